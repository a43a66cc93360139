"""The control volumes around the nodes, as a level set cuts them."""

from phifd.geometry.cut_cells.cells import (
    CutCells,
    Facets,
    cut_cells,
    distance_to_boundary,
    on_walls,
    open_level_set,
    voxel_faces,
)

__all__ = [
    "CutCells",
    "Facets",
    "cut_cells",
    "distance_to_boundary",
    "on_walls",
    "open_level_set",
    "voxel_faces",
]
