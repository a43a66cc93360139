"""Which material lies where: regions in order of precedence, and functions that jump between them.

Points are arrays of shape (dim, count).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Box, Floats, Ints, flattened, freeze
from phifd.geometry.domain import CHUNK
from phifd.geometry.field import Field, Function
from phifd.geometry.grid import Grid

_SEAM = 1e-8  # the thickness below which a material is rounding, as a fraction of the box
_ACROSS = np.sqrt([[1 / 2], [1 / 3], [1 / 6]])  # a direction along which no seam is likely to run
_TINY = 1e-150  # its square is still a normal number


@dataclass(frozen=True, eq=False)
class Region:
    """Where a material is: {`level_set` < 0}, less the regions before it. The last has none.

    Predicates in its data make several regions of a material, whose `parent` is its name.
    """

    name: str
    level_set: Field | None
    parent: str


@dataclass(frozen=True, eq=False)
class Layout:
    """Regions that fill `box`. A point belongs to the first whose level set is negative at it."""

    regions: tuple[Region, ...]
    box: Box

    @property
    def size(self) -> float:
        """The longest side of the box."""
        return max(high - low for low, high in self.box)

    def index(self, points: Floats) -> Ints:
        """The index of each point's region.

        The seam between two regions that touch, as 0 < x < 1 and 1 < x < 2 do, lies in neither.
        It is given to one of them, and not to a third region that has no thickness there.
        """
        index = self._first_negative(points)
        if len(self.regions) > 2:
            step = _SEAM * self.size * _ACROSS[: len(points)]
            later = np.flatnonzero(index > 1)
            ahead = self._first_negative(points[:, later] + step)
            later, ahead = later[ahead < index[later]], ahead[ahead < index[later]]
            seam = self._first_negative(points[:, later] - step) < index[later]
            index[later[seam]] = ahead[seam]
        return index

    def labels(self, grid: Grid) -> Ints:
        """The index of each node's region, in the shape of `grid`."""
        if grid not in self._labels:
            labels: NDArray[Any] = np.empty(grid.size, dtype=np.int16)
            for start in range(0, grid.size, CHUNK):
                nodes = np.arange(start, min(start + CHUNK, grid.size))
                labels[nodes] = self.index(np.array(grid.points(nodes)))
            freeze(labels)
            self._labels[grid] = labels.reshape(grid.shape)
        return self._labels[grid]

    def level_set_of(self, k: int) -> Field:
        """A level set that is negative exactly where `index` is k."""
        return Field(f"where of {self.regions[k].name!r}", partial(self._level, k))

    def __getstate__(self) -> dict[str, object]:
        return {"regions": self.regions, "box": self.box}

    @cached_property
    def _labels(self) -> WeakKeyDictionary[Grid, Ints]:
        return WeakKeyDictionary()

    def _first_negative(self, points: Floats) -> Ints:
        index = np.full(points.shape[1], len(self.regions) - 1)
        unclaimed = np.arange(points.shape[1])
        for k, region in enumerate(self.regions):
            if region.level_set and unclaimed.size:
                holds = region.level_set(*points[:, unclaimed]) < 0
                index[unclaimed[holds]] = k
                unclaimed = unclaimed[~holds]
        return index

    def _level(self, k: int, *point: Floats) -> Floats:
        points, shape = flattened(point)
        level = np.full(points.shape[1], -np.inf)
        for j, region in enumerate(self.regions[: k + 1]):
            if region.level_set:
                values = region.level_set(*points)
                np.maximum(level, values if j == k else -values, out=level)
        holds = level <= 0 if k else level < 0
        if len(self.regions) > 2:  # There may be seams.
            holds = self.index(points) == k
        return np.where(holds, np.minimum(level, -_TINY), np.maximum(level, 0)).reshape(shape)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """The function that equals `branches[k]` in the region k of `layout`."""

    layout: Layout
    branches: tuple[Field, ...]

    def __call__(self, *point: Floats) -> Floats:
        points, shape = flattened(point)
        return by_index(self.branches, self.layout.index(points), points).reshape(shape)


@dataclass(frozen=True, eq=False)
class WithoutBranches:
    """A source that jumps or bends at the interfaces, but is known only at the nodes.

    It has no value for a material at a node that lies in another.
    """

    f: Field

    def __call__(self, *point: Floats) -> Floats:
        return self.f(*point)


def by_index(functions: Sequence[Function], index: Ints, points: Floats) -> Floats:
    """At each point, the value of the function that `index` names for it, or 1 if there is none."""
    values = np.ones(len(index))
    for k, function in enumerate(functions):
        own = index == k
        if own.any():
            values[own] = function(*points[:, own])
    return values
