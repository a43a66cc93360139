"""The domain of a shape on a grid. A shape that reaches its box is clipped to it, or *closed*."""

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from phifd._util.arrays import Box, Floats
from phifd.errors import warn
from phifd.expressions.formula import AXES
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.field import Function
from phifd.geometry.level_set import LevelSet
from phifd.problem import Problem
from phifd.problem.boundary_conditions import part_at
from phifd.shapes.shape import Shape

_PADDING = 2  # nodes
_ROUNDING = 1e-9  # of a cell: a node that is this near the boundary lies on it
_REACH = 10  # cells from the box within which closing changes φ; far more than a stencil spans


@dataclass(frozen=True, eq=False)
class Padded(Grid):
    """A grid with `margin` more nodes on every side than the one that was asked for."""

    margin: int

    @classmethod
    def around(cls, grid: Grid, margin: int) -> "Padded":
        steps = grid.h * np.arange(1, margin + 1)
        axes = (np.concatenate([x[0] - steps[::-1], x, x[-1] + steps]) for x in grid.axes)
        return cls(tuple(axes), grid.h, margin)

    @property
    def n(self) -> int:
        return super().n - 2 * self.margin


def locate(shape: Shape, grid: Grid) -> Domain:
    """The domain on `grid` or, if the shape has to be closed, on a padded one."""
    grid.require_memory()
    phi = Field("φ", shape.level_set(grid))
    voxels = shape.is_voxels_on(grid)
    if shape.voxels and shape.voxels.unsmoothed and not (voxels or shape.voxels.inside.all()):
        own = shape.native
        exact = f", such as {max(own.shape)}" if own and shape.is_voxels_on(own) else ""
        warn(
            f"with n = {grid.n} the voxels are not made of whole cells, so their corners are "
            "rounded off and thin parts may change; choose an n that divides each voxel "
            f"evenly{exact}"
        )
    sign = Field("φ", shape.voxels.sign) if voxels and shape.voxels else None
    if _sides_reached(sign or phi, shape.box, grid):
        bounds = np.hstack([shape.box, grid.box])
        first, last = bounds.min(axis=1), bounds.max(axis=1)  # φ need not be defined beyond these
        open_phi = Field("φ", lambda *point: phi(*map(np.clip, point, first, last)))
        closed = _intersection_with_box(open_phi, shape.box, grid, first, last)
        level_set = LevelSet(closed, (open_phi, shape.box), voxels)
        grid = Padded.around(grid, _PADDING)
    else:
        level_set = LevelSet(phi.function, voxels=voxels)
    domain = _of_voxels(level_set, sign, shape.box, grid) if sign else _snapped(level_set, grid)
    cast(LevelSet, domain.phi).exact = shape.exact
    return domain


def _of_voxels(phi: LevelSet, sign: Field, box: Box, grid: Grid) -> Domain:
    """The domain of voxels that are made of whole cells, from their `sign` alone."""

    def closed(*point: Floats) -> Floats:
        values = sign(*point)
        for x, (low, high) in zip(point, box, strict=True):
            np.copyto(values, 1, where=(x < low) | (x > high))
        return values

    domain = Domain(Field("φ", closed), grid)
    domain.phi = phi
    return domain


def warn_of_closing(problem: Problem, grid: Grid, own: Box | None = None) -> None:
    """Warn of the sides of the box that close the shape, unless a part of the boundary is there.

    Sides of `own`, the shape's bounding box, cut nothing off and are not named.
    """
    if not (isinstance(problem.phi, LevelSet) and problem.phi.walls):
        return
    if any(part.where is None for part in problem.boundary):
        return
    ends = [_side(axis, end) for axis, pair in enumerate(own or []) for end in pair]
    sides = [
        side
        for side, points in _sides_reached(*problem.phi.walls, grid).items()
        if side not in ends and (part_at(problem.boundary, points) < 0).any()
    ]
    if sides:
        warn(
            f"the shape reaches the edge of its box at {', '.join(sides)} and is closed there, "
            "with u = g; if that is not meant, enlarge the box or check the sign"
        )


def _snapped(phi: LevelSet, grid: Grid) -> Domain:
    """The domain, less the nodes that lie on its boundary up to rounding.

    Rounding puts some of those inside and some outside, and one that is left alone inside puts no
    condition on its neighbours, so that the matrix of φ-FD is singular.
    """
    domain = Domain(phi, grid)
    nodes = grid.distinct([domain.cuts[0]])
    around = nodes + np.outer([1, -1], grid.strides).reshape(-1, 1)
    depth = -domain.sample(phi, nodes)
    slope = np.abs(domain.sample(phi, around.ravel())).reshape(around.shape).max(axis=0)
    tolerance = max(_ROUNDING, 8 * np.finfo(float).eps * np.abs(grid.box).max() / grid.h)
    on_boundary = depth < tolerance * slope
    if not on_boundary.any():
        return domain
    noise = min(8 * depth[on_boundary].max(), 2 * tolerance * slope[on_boundary].max())

    def snapped(level_set: Field, *point: Floats) -> Floats:
        values = level_set(*point)
        return np.where(np.abs(values) <= noise, 0, values)

    walls = phi.walls and (Field("φ", partial(snapped, phi.walls[0])), phi.walls[1])
    return Domain(LevelSet(partial(snapped, phi), walls), grid)


def _sides_reached(phi: Field, box: Box, grid: Grid) -> dict[str, Floats]:
    """For each side of the box that is reached, the points with φ < 0 on it or the grid's face."""
    sides = {}
    for axis in range(grid.dim):
        for side, face in zip(box[axis], grid.box[axis], strict=True):
            planes = [*grid.axes[:axis], np.array([side, face]), *grid.axes[axis + 1 :]]
            found = (phi(*np.ix_(*planes)) < 0).any(axis, keepdims=True)
            if found.any():
                points = [x[i] for x, i in zip(planes, np.nonzero(found), strict=True)]
                sides[_side(axis, side)] = np.clip(points, *np.transpose(box)[..., None])
    return sides


def _side(axis: int, position: float) -> str:
    return f"{AXES[axis]} = {position:.6g}"


def _intersection_with_box(
    phi: Field, box: Box, grid: Grid, first: Floats, last: Floats
) -> Function:
    """max(φ, s·ψ), with ψ the signed distance to the box and s about the slope of φ.

    A plain max(φ, ψ) would misplace the boundary by O(h) unless φ happened to be a distance.
    With s ≥ |φ|/reach, the result is φ itself farther than `reach` from the box.
    """
    reach = _REACH * grid.h

    def closed(*point: Floats) -> Floats:
        within = [x.clip(*ends) for x, *ends in zip(point, first, last, strict=True)]
        values = np.array(phi(*within))
        psi = np.full(values.shape, -np.inf)
        for x, (low, high) in zip(point, box, strict=True):
            np.maximum(psi, np.maximum(low - x, x - high), out=psi)
        near = psi > -reach
        there = np.transpose([np.broadcast_to(x, near.shape)[near] for x in within])
        slope = np.abs(values[near]) / reach
        for axis, step in enumerate(grid.h * np.eye(grid.dim)):
            back, ahead = np.maximum(there - step, first).T, np.minimum(there + step, last).T
            slope = np.hypot(slope, (phi(*ahead) - phi(*back)) / (ahead - back)[axis])
        values[near] = np.maximum(values[near], slope * psi[near])
        return values

    return closed
