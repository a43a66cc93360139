"""g as boundary data: where it jumps at the boundary, its value on the outside is meant.

The φ methods read g at the nodes of each cut edge's grid line, inside ones too. So g is examined on
those lines, and if it jumps or is NaN on one, it is continued from the outside across the boundary.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError, warn
from phifd.geometry import Domain, Field, Nodal
from phifd.geometry.field import describe
from phifd.schemes import fd

_CONTRAST = 4  # a jump is this many times as large as the differences on one side of it
_ROUNDING = 1e-12
_BEYOND = 4  # outside nodes on a line: a cell of the estimate's coarsest grid


class BoundaryData:
    """Reads any g on the lines of one domain, for a method that reads `depth` nodes inside."""

    def __init__(self, domain: Domain, depth: int) -> None:
        self._domain, self._depth = domain, depth
        self._lines = _Lines(domain, depth + 2, 3)

    def continued(self, given: Field, applies: Callable[[Floats], Bools]) -> tuple[Field, Floats]:
        """g as the methods may read it, and its values at the outside ends of the cut edges.

        `given` may be NaN on one side of the boundary, and on both where it does not apply.
        """
        name, g = given.name, given.function
        values = self._lines.sample(g)
        rough = self._rough(values)
        if not rough.any():
            return given, values[self._lines.row(1)]
        lines = _Lines(self._domain, _BEYOND * self._depth, _BEYOND)
        values = lines.sample(g)
        rough &= np.isfinite(values[lines.row(1)])
        values[:, rough] = _from_outside(lines, values)[:, rough]
        ends = np.where(np.isnan(values[lines.row(1)]), *values[lines.row(0) : lines.row(2)])
        unknown = fd.cut_edges(self._domain)[np.isnan(ends)]
        bad = np.array(unknown.point(unknown.crossing()))
        if bad.size and (bad := bad[:, applies(bad)]).size:
            where = describe(bad[:, 0])
            raise InputError(f"{name} is not finite on either side of the boundary at {where}")
        nodal = lines.spread(values)
        self._warn_of_conflict(lines, nodal, values, rough)
        return Field(name, Nodal(nodal, self._domain.grid, degree=1)), ends

    def _rough(self, values: Floats) -> Bools:
        """The lines on which g jumps, or is missing, where a method reads it."""
        lines, rough = self._lines, np.zeros(values.shape[1], dtype=bool)
        for k in range(1 - self._depth, 1):
            row = lines.row(k)
            broken = ~np.isfinite(values[row]) | _jumps(values[row - 2 : row + 4])
            rough |= lines.same_side[row] & broken
        return rough | lines.unpainted(values)

    def _warn_of_conflict(
        self, lines: "_Lines", nodal: Floats, meant: Floats, rough: Bools
    ) -> None:
        """Both sides of a thin part read the same nodes, which can hold only one side's value."""
        read = slice(lines.row(1 - self._depth), lines.row(2))
        missed = np.abs(nodal.ravel()[lines.nodes[read]] - meant[read])
        worst = missed.max(axis=0, where=lines.same_side[read], initial=0)
        thin = ~lines.same_side[lines.row(1 - 2 * self._depth)]
        clash = rough & thin & (worst > 0.1 * np.ptp(meant[lines.row(1)])) & (worst > 0)
        if clash.mean() > 0.05:
            where = describe(self._domain.grid.points(lines.nodes[lines.row(0), clash][:1]))
            warn(
                f"g jumps at the boundary, and near {where} its two values are fewer than "
                f"{2 * self._depth} nodes apart; raise n, or give a g that is smooth between them"
            )


class _Lines:
    """The nodes 1 − `inside`, …, `outside` of each cut edge's line, a row for each."""

    def __init__(self, domain: Domain, inside: int, outside: int) -> None:
        self.domain, self.ks = domain, np.arange(1 - inside, outside + 1)
        cut, grid = fd.cut_edges(domain), domain.grid
        index = np.choose(cut.axis, grid.indices(cut.origin))
        wanted = index + self.ks[:, None] * cut.sign
        reached = wanted.clip(0, np.array(grid.shape)[cut.axis] - 1)
        self.nodes: Ints = cut.origin + (reached - index) * np.array(grid.strides)[cut.axis]
        self._on_grid = reached == wanted
        # Whether the line has not crossed the boundary again on its way to the node.
        same = (domain.inside.ravel()[self.nodes] == (self.ks[:, None] <= 0)) & self._on_grid
        halves = np.minimum.accumulate(same[inside - 1 :: -1])[::-1], same[inside:]
        self.same_side: Bools = np.vstack([halves[0], np.minimum.accumulate(halves[1])])

    def row(self, k: int) -> int:
        return int(k - self.ks[0])

    def sample(self, g: Callable[..., ArrayLike]) -> Floats:
        values = np.empty(self.nodes.shape)
        with np.errstate(all="ignore"):
            for k, row, nodes in zip(self.ks, values, self.nodes, strict=True):
                try:
                    row[:] = g(*self.domain.grid.points(nodes))
                except Exception:  # g need not be defined where the method does not read it
                    if k == 0:
                        raise
                    row[:] = np.nan
        return np.where(self._on_grid & np.isfinite(values), values, np.nan)

    def unpainted(self, values: Floats) -> Bools:
        """The lines whose node 1 lies on the boundary itself, and was left like those inside."""
        inner, end, outer = np.nan_to_num(values[self.row(0) : self.row(3)])
        found = (inner == 0) & (end == 0) & (outer != 0) & self.same_side[self.row(2)]
        found &= ~(np.abs(values[self.row(3)] - outer) > np.abs(outer) / 2)
        found[found] = self.domain.sample(self.domain.phi, self.nodes[self.row(1), found]) == 0
        return found

    def spread(self, values: Floats) -> Floats:
        """An array in which each node has the mean value of the lines that reach it soonest.

        The nodes on no line take the value of the nearest that is on one.
        """
        from scipy import ndimage

        grid = self.domain.grid
        nodal = np.full(grid.size, np.nan)
        for row in np.argsort(np.abs(self.ks - 0.5)):
            nodes = self.nodes[row]
            new = self.same_side[row] & np.isfinite(values[row]) & np.isnan(nodal[nodes])
            distinct, places = np.unique(nodes[new], return_inverse=True)
            nodal[distinct] = np.bincount(places, values[row, new]) / np.bincount(places)
        missing = np.isnan(nodal).reshape(grid.shape)
        nearest = ndimage.distance_transform_edt(
            missing, return_distances=False, return_indices=True
        )
        return nodal.reshape(grid.shape)[tuple(nearest)]


def _jumps(values: Floats) -> Bools:
    """Whether g jumps between the middle two of six rows.

    It does if it is level on one side, and does not go on rising on the other. No smooth function
    that the grid resolves is like that.
    """
    rises = np.diff(values, axis=0)
    rises *= np.sign(rises[2])
    jump = rises[2]
    level, rising = _CONTRAST * np.abs(rises) < jump, rises >= jump / 2
    from_inside, from_outside = level[0] & level[1] & ~rising[3], level[4] & level[3] & ~rising[1]
    return (from_inside | from_outside) & (jump > _ROUNDING * np.abs(values[2]))


def _from_outside(lines: _Lines, values: Floats) -> Floats:
    """On each line, the straight continuation of the first outside value.

    Its slope is the lesser of the next two, and 0 if they disagree, as behind a thin coat of paint.
    """
    first = lines.row(1) + lines.unpainted(values)
    known = np.where(lines.same_side, values, np.nan)
    start, *beyond = np.take_along_axis(known, first + np.arange(3)[:, None], axis=0)
    near, far = np.nan_to_num(np.diff([start, *beyond], axis=0))
    slope = np.median([near, far, np.zeros(len(near))], axis=0)
    return start + slope * (lines.ks[:, None] - lines.ks[first])
