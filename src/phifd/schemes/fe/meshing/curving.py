"""Curving the cells of a fitted mesh onto the boundary, for isoparametric elements."""

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import warn
from phifd.geometry.simplex import lagrange
from phifd.schemes.fe.meshing.corners import Corners
from phifd.schemes.fe.meshing.region import ScaledDomain, normalised

_REACH = 0.5  # mesh sizes that a node may move
_LEAST_VOLUME = 0.02  # the least ratio of a curved cell's Jacobian determinant to the straight one


def curved(
    region: ScaledDomain, vertices: Floats, straight: Ints, degree: int, corners: Corners
) -> tuple[Floats, Ints]:
    """The points and cells of the isoparametric mesh, whose boundary nodes are moved to φ = 0.

    A node moves along its facet's normal, or the mean of two. Following ∇φ would tangle cells.
    """
    dim = vertices.shape[1]
    straight = np.sort(straight, axis=1)
    index = lagrange.indices(dim, degree)
    # A node is the mean of `degree` vertices, which identify it in every cell that has it.
    parents = straight[:, [np.arange(dim + 1).repeat(counts) for counts in index]]
    first, cells = _distinct(parents, len(vertices))
    points = vertices[parents.reshape(-1, degree)[first]].mean(axis=1)

    cell, opposite = _boundary_facets(straight, len(vertices))
    ends = vertices[straight[cell]]
    slopes = np.linalg.solve(ends[:, 1:] - ends[:, :1], lagrange.basis(1, np.eye(dim + 1))[1])
    outwards = -normalised(slopes[np.arange(len(cell)), :, opposite])
    facet, node = np.nonzero((index.T[opposite] == 0) & (index.max(axis=1) < degree))
    normals = np.zeros_like(points)
    np.add.at(normals, cells[cell[facet], node], outwards[facet])

    moves, shifts = normals.any(axis=1), np.zeros_like(points)
    steps = corners.size(points[moves])[:, None] * normalised(normals[moves])
    shifts[moves] = region.shift(points[moves], steps, _REACH)
    bent = cells[moves[cells].any(axis=1)]
    _blend(shifts, bent, index, moves)
    tangled = _tangled(points, shifts, bent, degree)
    if tangled.any():
        where = region.describe(points[bent[tangled][0, 0]])
        warn(f"the mesh is too coarse to be curved in full near {where}; raise n or lower size")
    while tangled.any():
        shifts[bent[tangled]] *= 0.7
        tangled = _tangled(points, shifts, bent, degree)
    return points + shifts, cells


def _distinct(tuples: Ints, count: int) -> tuple[Ints, Ints]:
    """Where each distinct tuple first occurs, and each one's number. Entries are below `count`."""
    numbers = tuples[..., 0]
    for entries in np.moveaxis(tuples, -1, 0)[1:]:
        _, first, numbers = np.unique(
            numbers * count + entries, return_index=True, return_inverse=True
        )
    return first, numbers


def _boundary_facets(cells: Ints, count: int) -> tuple[Ints, ...]:
    """The cell and the opposite corner of each facet that only one cell has."""
    corners = np.arange(cells.shape[1])
    _, facets = _distinct(cells[:, [np.delete(corners, corner) for corner in corners]], count)
    return np.nonzero(np.bincount(facets.ravel())[facets] == 1)


def _blend(shifts: Floats, cells: Ints, index: Ints, fixed: Bools) -> None:
    """Move the centres of cubic triangles as a quadratic map would, or half an order is lost."""
    support = index > 0
    for centre in np.flatnonzero(support.sum(axis=1) == 3):
        around = (support.sum(axis=1) == 2) & (support <= support[centre]).all(axis=1)
        free = cells[~fixed[cells[:, centre]]]
        shifts[free[:, centre]] = shifts[free[:, around]].sum(axis=1) / 4


def _tangled(points: Floats, shifts: Floats, cells: Ints, degree: int) -> Bools:
    """Whether the shifts nearly turn some part of each cell inside out."""
    samples = lagrange.indices(points.shape[1], degree + 1) / (degree + 1)
    slopes = lagrange.basis(degree, samples)[1]
    before = np.linalg.det(slopes[0] @ points[cells])
    after = np.linalg.det(slopes @ (points + shifts)[cells][:, None])
    return (after / before[:, None]).min(axis=1) < _LEAST_VOLUME
