"""The numbering of the unknowns, which gives each cell and each facet a row.

The rows come in this order:

1. the inside nodes, as in `domain.nodes`;
2. the outside nodes that have an unknown, ascending;
3. one row for each boundary part, which has no unknown and only collects the part's flux;
4. with materials, the ghosts, which `interfaces` appends.

A `GridSystem` keeps each unknown at a node, so that multigrid can place it. The constant of each
connected piece of a floating part therefore borrows an outside node, in the second group.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells
from phifd.geometry.field import describe
from phifd.geometry.grid import neighbour_offsets
from phifd.geometry.masks import label
from phifd.geometry.partition import partition_of
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fv.dirichlet import Elimination

_SLACK = 0.1  # an outside node that is this many h short of a facet still counts as beyond it
_TIE = 1e-3  # of nodes that are equally deep, this prefers the one straight ahead


@dataclass(frozen=True, eq=False)
class Numbering:
    """The rows of a finite volume system.

    Attributes
    ----------
    size : the number of unknowns
    outside : the outside nodes that have one
    cell_row : for each cut cell, its own row; that of its facet if it is eliminated; or else −1
    facet_row : for each facet, the row of its floating constant, or else that of its part
    floating_rows : for each floating part by name, the rows of its constants
    floating_places : likewise, the centroid of each constant's piece, (pieces, dim)
    """

    size: int
    outside: Ints
    cell_row: Ints
    facet_row: Ints
    floating_rows: dict[str, Ints]
    floating_places: dict[str, Floats]


def number_unknowns(
    domain: Domain,
    cells: CutCells,
    joined: Ints,
    conditions: BoundaryValues,
    elimination: Elimination,
) -> Numbering:
    """Number the rows. An outside node needs one if its cell is among those `joined` by a face."""
    has_face = np.zeros(len(cells.nodes), dtype=bool)
    has_face[joined] = True
    outside_unknown = has_face & ~cells.inside & ~elimination.eliminated
    outside = cells.nodes[outside_unknown]

    floating = {k: part for k, part in enumerate(conditions.parts) if part.floating}
    if floating and partition_of(domain).ranks.size > 1:
        raise InputError("floating parts cannot be spread over ranks; run without mpiexec")
    borrowed = np.full(len(conditions.part), -1)  # for each floating facet, its constant's node
    for k in floating:
        on_part = conditions.part == k
        taken = np.zeros(domain.grid.size, dtype=bool)
        taken[outside] = True
        borrowed[on_part] = _borrow_nodes(domain, cells, on_part, taken)
        outside = np.union1d(outside, borrowed[on_part])

    inside_count = len(domain.nodes)
    size = inside_count + len(outside)
    constant_row = inside_count + np.searchsorted(outside, borrowed)
    facet_row = np.where(borrowed >= 0, constant_row, size + conditions.part)

    cell_row = np.full(len(cells.nodes), -1, sparse.get_index_dtype(maxval=2 * domain.grid.size))
    cell_row[cells.inside] = np.searchsorted(domain.nodes, cells.nodes[cells.inside])
    cell_row[outside_unknown] = inside_count + outside.searchsorted(cells.nodes[outside_unknown])
    cell_row[elimination.eliminated] = facet_row[elimination.eliminated_by[elimination.eliminated]]

    floating_rows, places = {}, {}
    for k, part in floating.items():
        facets = cells.facets[conditions.part == k]
        rows, piece = np.unique(facet_row[conditions.part == k], return_inverse=True)
        moments = [np.bincount(piece, facets.area * x) for x in facets.centre]
        floating_rows[part.name] = rows
        places[part.name] = np.transpose(moments / np.bincount(piece, facets.area))
    return Numbering(size, outside, cell_row, facet_row, floating_rows, places)


def _borrow_nodes(domain: Domain, cells: CutCells, on_part: Bools, taken: Bools) -> Ints:
    """For each facet of a floating part, an outside node that is the same on each connected piece.

    The pieces are the connected components of the layer of outside nodes just beyond the facets,
    less those that lie right behind other parts. No node is chosen that is `taken` by another
    unknown.
    """
    grid, facets = domain.grid, cells.facets
    offsets = neighbour_offsets(grid.dim)
    # These have a row for each of the 3ᵈ nodes around a facet, and a column for each facet.
    around = (cells.nodes[facets.cell] + (offsets @ grid.strides)[:, None]).clip(0, grid.size - 1)
    depth = np.where(domain.inside.flat[around], -np.inf, offsets @ facets.normal - facets.distance)
    aside = np.square(offsets).sum(axis=1)[:, None] - (offsets @ facets.normal) ** 2  # squared
    deepest = np.take_along_axis(around, (depth - _TIE * aside).argmax(axis=0)[None], axis=0)[0]
    deepest, beyond = deepest[on_part], depth > -_SLACK
    layer = np.zeros(grid.shape, dtype=bool)
    layer.flat[around[beyond & on_part]] = True
    layer.flat[around[beyond & (aside < 0.5) & ~on_part]] = False
    layer.flat[around[beyond & (aside < 0.5) & on_part]] = layer.flat[deepest] = True
    piece, count = label(layer)

    available = np.flatnonzero(layer.ravel() & ~taken)
    node_of_piece = np.full(count + 1, -1)
    node_of_piece[piece.flat[available]] = available
    chosen = node_of_piece[piece.flat[deepest]]
    if (chosen < 0).any():
        where = describe(facets[on_part].centre[:, chosen.argmin()])
        raise InputError(f"the floating piece at {where} is smaller than a cell; raise n")
    return chosen
