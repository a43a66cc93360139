"""Where the materials lie, at points and along lines. Points are arrays (dim, count).

Everything is found by bisection on the index of the material, and nothing is interpolated. A
material's level set has kinks at its corners and where it ends on the boundary, but the index is
right there too.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays
from phifd.errors import InputError
from phifd.geometry import Domain, Field
from phifd.geometry.field import describe
from phifd.geometry.level_set import is_voxels, within_walls, without_walls
from phifd.geometry.masks import dilate
from phifd.geometry.piecewise.segments import dips
from phifd.geometry.roots import bisect, normal, project
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.problem.layout import by_index
from phifd.problem.materials import Jumps
from phifd.problem.problem import Problem

_BISECTIONS = 36
_MOST_CROSSINGS = 8  # between two samples of a line
# These lengths are in units of h.
_INSET = 1e-6  # how far inside the boundary the material at the boundary is taken
_CLEAR_OF_KINKS = 0.01  # and how far inside it an interface's normal is
_STEPS = (0.25, 0.5, 0.75, 1, 1.5)  # along the boundary, at which a material is sought
_BASE = 0.25  # of the difference with which data are continued from there
_REACH = 0.75  # a level set is followed this far from a node along each axis, to find its zeros


@dataclass(frozen=True, eq=False)
class LineCrossings(StructOfArrays):
    """The points at which lines cross interfaces, in order along each line.

    Attributes
    ----------
    line, t : which line, and the fraction of it that comes before the point
    before, after : the materials on the two sides
    """

    line: Ints
    t: Floats
    before: Ints
    after: Ints


class MaterialMap:
    """The materials of `problem`, continued beyond the boundary along its normal.

    Attributes
    ----------
    curved : whether the interfaces may come near a boundary other than walls and voxels
    open_phi : φ without the walls
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem, self.domain = problem, domain
        self._level_sets = [m.level_set for m in problem.materials if m.level_set]
        self.open_phi, self._box = without_walls(domain)
        self.curved = not is_voxels(domain)

    def near_interfaces(self) -> Bools:
        """A mask of the nodes whose cell an interface may cut, and of their neighbours."""
        grid = self.domain.grid
        axes = np.ix_(*(x.clip(*ends) for x, ends in zip(grid.axes, self._box, strict=True)))
        near = np.zeros(grid.shape, dtype=bool)
        for level_set in self._level_sets:
            values = np.broadcast_to(level_set(*axes), grid.shape)
            change = np.zeros(grid.shape)
            for axis in range(grid.dim):
                steps = np.abs(np.diff(values, axis=axis)).swapaxes(0, axis)
                steps = np.concatenate([steps[:1], steps, steps[-1:]])
                change.swapaxes(0, axis)[...] += np.maximum(steps[:-1], steps[1:])
            near |= np.abs(values) <= _REACH * change
        return dilate(dilate(near), diagonals=False)

    def at(self, points: Floats) -> Ints:
        """The index of the material at each point."""
        return self.problem.material_at(self._inward(points, _INSET))

    def continued_at(self, points: Floats) -> Ints:
        """Like `at`, but with interfaces that cross a curved boundary going on as they are."""
        material = self.at(points)
        if self.curved:
            outside = np.flatnonzero(self.open_phi(*points) >= 0)
            just_beyond = self._inward(points[:, outside], _INSET, beyond=_CLEAR_OF_KINKS)
            outside = outside[self.problem.material_at(just_beyond) == material[outside]]
            material[outside] = self.problem.material_at(self._clipped(points[:, outside], _INSET))
        return material

    def coefficient(self, material: Ints, points: Floats) -> Floats:
        """a of each `material`, or that at the point if it is not positive beyond the material."""
        fields = [each.a for each in self.problem.materials]
        a = by_index(fields, material, within_walls(self.domain.phi, points))
        beyond = a <= 0
        there = self._inward(points[:, beyond], _CLEAR_OF_KINKS)
        a[beyond] = by_index(fields, self.at(there), there)
        if a.min(initial=1) <= 0:
            where = describe(points[:, a.argmin()])
            raise InputError(f"a must be positive, but at {where} it is {a.min():.6g}")
        return a

    def boundary_data(
        self, conditions: BoundaryValues, material: Ints, foot: Floats, normal: Floats
    ) -> Floats:
        """β and g as two rows, continued linearly to each `foot` from the stretch of the boundary
        that its `material` has nearby. They are NaN if it has none.
        """
        data, h = np.full((2, len(material)), np.nan), self.domain.grid.h
        for step, sign, axis in itertools.product(_STEPS, (1, -1), range(len(foot))):
            tangent = sign * (np.eye(len(foot))[:, [axis]] - normal[axis] * normal)
            length = np.linalg.norm(tangent, axis=0)
            k = np.flatnonzero(np.isnan(data[0]) & (length > 0.5))
            if not k.size:
                continue
            stride = h * tangent[:, k] / length[k]
            points = np.array([foot[:, k] + s * stride for s in (step, step + _BASE)])
            found = self._lies_in(material[k], points[0]) & self._lies_in(material[k], points[1])
            k, points = k[found], points[..., found]
            at_points = (conditions[k].moved(x, normal[:, k]) for x in points)
            nearer, farther = (np.array([values.beta, values.g]) for values in at_points)
            data[:, k] = nearer + step / _BASE * (nearer - farther)
        return data

    def jumps(self, first: Ints, second: Ints, points: Floats) -> Jumps:
        """The conditions on the interfaces at which the points lie, or nearly."""
        near = self._inward(points, _CLEAR_OF_KINKS)
        return self.problem.jumps(first, second, near, self.domain.grid.h)

    def crossings(self, start: Floats, end: Floats) -> LineCrossings:
        """Where the lines from `start` to `end` cross interfaces, also those of thin layers."""
        every = np.arange(start.shape[1])
        samples = [(every, np.full(len(every), t)) for t in (0, 0.5, 1)]
        samples += [self._dips(level_set, start, end) for level_set in self._level_sets]
        line, t = map(np.concatenate, zip(*samples, strict=True))
        order = np.lexsort((t, line))
        line, t = line[order], t[order]
        material = self.at(along(start, end, line, t))

        # Between two samples that differ, follow one material after another to its end.
        k = np.flatnonzero((line[:-1] == line[1:]) & (material[:-1] != material[1:]))
        line, low, high, before, last = line[k], t[k], t[k + 1], material[k], material[k + 1]
        found = []
        for remaining in reversed(range(_MOST_CROSSINGS)):
            ends = along(start, end, line, low), along(start, end, line, high)
            fraction = leaving(self.at, *ends, before)[1]
            low = low + fraction * (high - low)
            beyond = self.at(ends[0] + fraction * (ends[1] - ends[0]))
            after = np.where((fraction < 1) & (remaining > 0), beyond, last)
            found.append((line, low, before, after))
            more = after != last
            if not more.any():
                break
            line, low, high, before, last = (x[more] for x in (line, low, high, after, last))
        crossings = LineCrossings(*map(np.concatenate, zip(*found, strict=True)))
        return crossings[np.lexsort((crossings.t, crossings.line))]

    def _lies_in(self, material: Ints, points: Floats) -> Bools:
        """Whether each point lies in its `material`, and not beyond a wall."""
        shift = np.abs(within_walls(self.domain.phi, points) - points).max(axis=0)
        return (self.at(points) == material) & (shift < _CLEAR_OF_KINKS * self.domain.grid.h)

    def _dips(self, level_set: Field, start: Floats, end: Floats) -> tuple[Ints, Floats]:
        """The lines on which `level_set` changes its sign twice, and a point between the two."""
        low, high = np.transpose(self._box)
        return dips(lambda *point: level_set(*map(np.clip, point, low, high)), start, end)

    def _inward(self, points: Floats, inset: float, beyond: float = 0) -> Floats:
        """`points`, of which those outside or on the boundary are put `inset` × h inside it.

        `beyond` moves them out again, across a curved boundary.
        """
        h, phi, points = self.domain.grid.h, self.open_phi, self._clipped(points, inset)
        if self.curved and points.size:
            outside = phi(*points) >= 0
            foot = project(phi, points[:, outside], h)
            if foot.size:
                points[:, outside] = foot + (beyond - inset) * h * normal(phi, foot, h)
        return points

    def _clipped(self, points: Floats, inset: float) -> Floats:
        low, high = np.transpose(self._box)[:, :, None]
        return points.clip(low + inset * self.domain.grid.h, high - inset * self.domain.grid.h)


def leaving(
    material_at: Callable[[Floats], Ints], start: Floats, end: Floats, material: Ints
) -> tuple[Floats, Floats]:
    """The fractions of each line just before and just after it leaves `material`, its first."""
    low, high, step = np.zeros(len(material)), np.ones(len(material)), end - start
    return bisect(lambda t: material_at(start + t * step) == material, low, high, _BISECTIONS)


def along(start: Floats, end: Floats, line: Ints, t: Floats | float) -> Floats:
    """The point at the fraction t of each `line`. It is exact at the ends and in the middle."""
    first, last = start[:, line], end[:, line]
    return np.where(first == last, first, (1 - t) * first + t * last)
