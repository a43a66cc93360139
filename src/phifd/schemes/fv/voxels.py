"""The boundary of a domain made of voxels, whose facets are the faces on the cut edges.

A porous sample has about as many of those as unknowns. Most are insulated and add no term, so the
scheme does not measure them.
"""

import numpy as np

from phifd._util.arrays import Floats, Ints, chunks
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, Facets, voxel_faces
from phifd.geometry.domain import CHUNK
from phifd.geometry.level_set import is_voxels
from phifd.problem import Problem
from phifd.schemes.fv.patches import has_free_outlines


def may_skip_insulated(problem: Problem, domain: Domain) -> bool:
    """Whether the domain is voxels, and their insulated faces may be left out.

    They may not if an interface or a patch's outline can divide them, or if floating pieces must be
    told apart.
    """
    needs_all_facets = problem.materials or problem.has_floating_part or has_free_outlines(problem)
    return is_voxels(domain) and not needs_all_facets


def parts_of_faces(problem: Problem, domain: Domain) -> Ints:
    """For the face on each of `domain.cuts`, its index into `problem.parts`."""
    batches = chunks(len(domain.cuts[0]), CHUNK)
    return np.concatenate([problem.part_at(voxel_faces(domain, some)[0]) for some in batches])


def conducting_cells(problem: Problem, domain: Domain) -> tuple[CutCells, Floats]:
    """The cells with the facets that carry a flux, and for each part the area that is left out.

    An insulated part keeps one facet, which shows that it is not empty.
    """
    part, grid = parts_of_faces(problem, domain), domain.grid
    kept = np.zeros(len(part), dtype=bool)
    for k, own in enumerate(problem.parts):
        on_part = part == k
        kept[on_part.argmax() if own.insulates else on_part] = True
    centre, normal = voxel_faces(domain, kept)
    nodes, cell = np.unique(domain.cuts[0][kept], return_inverse=True)
    facets = Facets(cell, np.ones(len(cell)), np.full(len(cell), 0.5), centre, normal)
    whole, no_faces = np.ones(len(nodes)), np.zeros((grid.dim, len(nodes)))
    left_out = np.bincount(part, ~kept, len(problem.parts))
    return CutCells(grid, nodes, whole > 0, whole, no_faces, facets), left_out
