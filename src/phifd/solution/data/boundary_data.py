"""Extend boundary data that jump at the boundary, or are NaN inside, from the outside inwards.

A user may paint g onto an electrode and leave it 0 in the domain. But φ-FD and φ-FEM also read g at
inside nodes, on the grid line of each cut edge. So g is examined on those lines, and where it jumps
or is NaN, it is extrapolated linearly from the outside across the boundary.

On each line, node 0 is the inside end of the cut edge and node 1 the outside end.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Bools, Floats, Ints, nearest_known
from phifd.errors import InputError, warn
from phifd.expressions.formula import Formula
from phifd.geometry import Domain, Field, Nodal
from phifd.geometry.field import describe
from phifd.schemes import fd
from phifd.shapes.phases import BoundaryPerPhase

_CONTRAST = 4  # a jump is this many times as large as the differences on one side of it
_ROUNDING = 1e-12  # a jump below this fraction of g is rounding
_BESIDE = 0.01  # cells beyond the boundary
_SELDOM = 0.05  # of the cut edges: on so few, the outline of a patch may lie beside the boundary
_BEYOND = 4  # outside nodes on a line: a cell of the estimate's coarsest grid


class BoundaryData:
    """Extends any g on one domain, for a method whose stencils reach `depth` nodes inside."""

    def __init__(self, domain: Domain, depth: int) -> None:
        self._domain, self._depth = domain, depth

    @cached_property
    def _lines(self) -> "_CutLines":
        return _CutLines(self._domain, self._depth + 2, 3)

    def extended(self, given: Field, applies: Callable[[Floats], Bools]) -> tuple[Field, Floats]:
        """Extend g across the boundary wherever it is discontinuous there.

        Parameters
        ----------
        given
            The data. They may be NaN on one side of the boundary, and on both where they do not
            apply.
        applies
            The mask of the boundary points, of shape (dim, count), at which the data apply.

        Returns
        -------
        The extended g, which is `given` itself if that is continuous, and its values at the
        outside ends of the cut edges.
        """
        g = given.function
        if isinstance(g, BoundaryPerPhase):  # It is the same on both sides already.
            cut = fd.cut_edges(self._domain)
            ends = g(*cut.point(cut.crossing()))
            self._refuse(np.isnan(ends), applies, f"{given.name} has no value for the phase")
            return Field(given.name, lambda *point: np.nan_to_num(g(*point))), ends
        values = self._lines.sample(g)
        discontinuous = self._discontinuous(values)
        if not discontinuous.any():
            return given, values[self._lines.row(1)]
        lines = _CutLines(self._domain, _BEYOND * self._depth, _BEYOND)
        values = lines.sample(g)
        discontinuous &= np.isfinite(values[lines.row(1)])
        values[:, discontinuous] = _extrapolated(lines, values)[:, discontinuous]
        inner, outer = values[lines.row(0)], values[lines.row(1)]
        ends = np.where(np.isnan(outer), inner, outer)
        self._refuse(np.isnan(ends), applies, f"{given.name} is not finite")
        nodal = lines.to_grid(values)
        self._warn_of_conflict(lines, nodal, values, discontinuous)
        return Field(given.name, Nodal(nodal, self._domain.grid, degree=1)), ends

    def are_patch_outlines(self, jumps: list[Formula]) -> bool:
        """Whether these subexpressions jump along the boundary, and not on leaving it.

        Such data need no extension, which would blur the outlines of their patches.
        """
        if not jumps:
            return False
        cut = fd.cut_edges(self._domain)
        with np.errstate(all="ignore"):
            on, beside = (
                np.array([jump.without_limits(*cut.point(cut.crossing() + step)) for jump in jumps])
                for step in (0, _BESIDE)
            )
        return bool((on != beside).mean(axis=1).max() < _SELDOM and np.ptp(on, axis=1).any())

    def _refuse(self, unknown: Bools, applies: Callable[[Floats], Bools], fault: str) -> None:
        """Refuse data that are unknown on a cut edge to which they apply."""
        edges = fd.cut_edges(self._domain)[unknown]
        bad = np.array(edges.point(edges.crossing()))
        if bad.size:
            bad = bad[:, applies(bad)]
        if bad.size:
            raise InputError(f"{fault} on either side of the boundary at {describe(bad[:, 0])}")

    def _discontinuous(self, values: Floats) -> Bools:
        """The mask of the lines on which g jumps, or is NaN, where a method reads it."""
        lines = self._lines
        discontinuous = np.zeros(values.shape[1], dtype=bool)
        for k in range(1 - self._depth, 1):
            row = lines.row(k)
            broken = ~np.isfinite(values[row]) | _jumps(values[row - 2 : row + 4])
            discontinuous |= lines.same_side[row] & broken
        return discontinuous | lines.jumps_after_boundary_node(values)

    def _warn_of_conflict(
        self, lines: "_CutLines", nodal: Floats, meant: Floats, discontinuous: Bools
    ) -> None:
        """Warn of a thin domain whose two sides need different values of g at the same nodes."""
        read = slice(lines.row(1 - self._depth), lines.row(2))
        missed = np.abs(nodal.ravel()[lines.nodes[read]] - meant[read])
        worst = missed.max(axis=0, where=lines.same_side[read], initial=0)
        thin = ~lines.same_side[lines.row(1 - 2 * self._depth)]
        clash = discontinuous & thin & (worst > 0.1 * np.ptp(meant[lines.row(1)])) & (worst > 0)
        if clash.mean() > 0.05:
            where = describe(self._domain.grid.points(lines.nodes[lines.row(0), clash][:1]))
            warn(
                f"g jumps at the boundary, and near {where} its two values are fewer than "
                f"{2 * self._depth} nodes apart; raise n, or give a g that is smooth between them"
            )


class _CutLines:
    """The nodes 1 − `inside`, …, `outside` of each cut edge's line, a row for each."""

    def __init__(self, domain: Domain, inside: int, outside: int) -> None:
        self.domain = domain
        self.offsets = np.arange(1 - inside, outside + 1)
        cut, grid = fd.cut_edges(domain), domain.grid
        index = np.choose(cut.axis, grid.indices(cut.origin))
        wanted = index + self.offsets[:, None] * cut.sign
        reached = wanted.clip(0, np.array(grid.shape)[cut.axis] - 1)
        self.nodes: Ints = cut.origin + (reached - index) * np.array(grid.strides)[cut.axis]
        self._on_grid = reached == wanted
        # Whether the line has not crossed the boundary again on its way to the node.
        same = (domain.inside.ravel()[self.nodes] == (self.offsets[:, None] <= 0)) & self._on_grid
        inwards = np.minimum.accumulate(same[inside - 1 :: -1])[::-1]
        outwards = np.minimum.accumulate(same[inside:])
        self.same_side: Bools = np.vstack([inwards, outwards])

    def row(self, k: int) -> int:
        """The row of node k."""
        return int(k - self.offsets[0])

    def sample(self, g: Callable[..., ArrayLike]) -> Floats:
        """g at the nodes. It is NaN beyond the grid, and wherever g has no finite value."""
        values = np.empty(self.nodes.shape)
        with np.errstate(all="ignore"):
            for k, row, nodes in zip(self.offsets, values, self.nodes, strict=True):
                try:
                    row[:] = g(*self.domain.grid.points(nodes))
                except Exception:  # g need not be defined where the method does not read it
                    if k == 0:
                        raise
                    row[:] = np.nan
        return np.where(self._on_grid & np.isfinite(values), values, np.nan)

    def jumps_after_boundary_node(self, values: Floats) -> Bools:
        """The mask of the lines whose node 1 has φ = 0 and g = 0, while node 2 has g ≠ 0.

        There g is read from node 2, since a test such as φ > 0 has missed the boundary's own node.
        """
        inner, end, outer = np.nan_to_num(values[self.row(0) : self.row(3)])
        found = (inner == 0) & (end == 0) & (outer != 0) & self.same_side[self.row(2)]
        found &= ~(np.abs(values[self.row(3)] - outer) > np.abs(outer) / 2)
        found[found] = self.domain.sample(self.domain.phi, self.nodes[self.row(1), found]) == 0
        return found

    def to_grid(self, values: Floats) -> Floats:
        """A nodal array in which each node has the mean value of the lines that reach it soonest.

        The nodes on no line take the value of the nearest that is on one.
        """
        grid = self.domain.grid
        nodal = np.full(grid.size, np.nan)
        for row in np.argsort(np.abs(self.offsets - 0.5)):
            nodes = self.nodes[row]
            new = self.same_side[row] & np.isfinite(values[row]) & np.isnan(nodal[nodes])
            distinct, places = np.unique(nodes[new], return_inverse=True)
            nodal[distinct] = np.bincount(places, values[row, new]) / np.bincount(places)
        known = nodal.reshape(grid.shape)
        return known[nearest_known(np.isnan(known))]


def _jumps(values: Floats) -> Bools:
    """Whether g jumps between the middle two of six rows.

    It does if it is nearly constant on one side, and does not go on rising on the other. No
    smooth function that the grid resolves is like that.
    """
    rises = np.diff(values, axis=0)
    rises *= np.sign(rises[2])
    jump = rises[2]
    flat = _CONTRAST * np.abs(rises) < jump
    rising = rises >= jump / 2
    from_inside = flat[0] & flat[1] & ~rising[3]
    from_outside = flat[4] & flat[3] & ~rising[1]
    return (from_inside | from_outside) & (jump > _ROUNDING * np.abs(values[2]))


def _extrapolated(lines: _CutLines, values: Floats) -> Floats:
    """On each line, the linear extrapolation of g from its first outside value.

    The slope is the minmod of the next two: the smaller one, or 0 if their signs differ.
    """
    first = np.where(lines.jumps_after_boundary_node(values), lines.row(2), lines.row(1))
    known = np.where(lines.same_side, values, np.nan)
    start, *beyond = np.take_along_axis(known, first + np.arange(3)[:, None], axis=0)
    near, far = np.nan_to_num(np.diff([start, *beyond], axis=0))
    slope = np.median([near, far, np.zeros(len(near))], axis=0)
    return start + slope * (lines.offsets[:, None] - lines.offsets[first])
