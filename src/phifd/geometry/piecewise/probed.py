"""Black-box functions as variables of a formula, with bounds that are estimated by sampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Bools, Box, Floats, Ints
from phifd.expressions.formula import Formula, variable
from phifd.expressions.intervals import Interval
from phifd.geometry.domain import Domain
from phifd.geometry.level_set import LevelSet, without_walls

STEEP = 4.0  # beyond this `Boxes.steepness`, the value at a box's centre does not stand for the box
_PROBES = 2**19  # in the whole box, unless the grid has more nodes
_FINEST = 8  # probes along a cell
_LEVEL_SET_PROBES = {1: 512, 2: 128, 3: 32}  # along the box; few, as its bending reveals a dip
_ROUGH = 0.05  # the fourth difference that counts as `STEEP`, relative to the largest value
_OPPOSITE = -0.4  # two gradients are opposed if the cosine between them is below this
_BENT = 0.1  # a level set is steep where a second difference exceeds this fraction of its range


def lattice(low: Floats, high: Floats, count: int) -> list[Floats]:
    """The coordinates of countᵈ evenly spaced points in each box, with the boxes on a last axis."""
    fractions = np.ix_(*[np.linspace(0, 1, count)] * len(low))
    return [a + t[..., None] * (b - a) for a, b, t in zip(low, high, fractions, strict=True)]


@dataclass(eq=False)
class Probed:
    """A black-box function on `box`, sampled at *probes* that are `spacing` apart or closer.

    Only the zero of a level set matters. Any other function may jump anywhere.
    """

    function: Callable[..., ArrayLike]
    is_level_set: bool
    box: Box
    spacing: float
    is_stepped: bool = False  # whether it has few values, so that only a probe in a piece shows it
    largest: float = 0.0  # of the absolute values that have been seen

    def __call__(self, *point: Floats) -> Floats:
        point = np.broadcast_arrays(*map(np.clip, point, *np.transpose(self.box)))
        if not point[0].size:
            return np.empty(point[0].shape)
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(*(x.ravel() for x in point)), dtype=float)
        return np.broadcast_to(values, point[0].size).reshape(point[0].shape)

    def count(self, size: float) -> int:
        """The number of probes along a box of this size."""
        return max(int(np.ceil(size / self.spacing - 1e-6)) + 1, 3 if self.is_level_set else 5)

    def enclose(self, low: Floats, high: Floats) -> tuple[Interval, Floats]:
        """Likely bounds on each box, and the steepness there."""
        values = self(*lattice(low, high, self.count((high - low).max())))
        axes = tuple(range(len(low)))
        least, most = np.fmin.reduce(values, axes), np.fmax.reduce(values, axes)
        with np.errstate(all="ignore"):
            differences = (np.diff(values, 2 if self.is_level_set else 4, k) for k in axes)
            bend = np.nan_to_num(sum(np.fmax.reduce(np.abs(d), axes) for d in differences))
            if self.is_level_set:  # Between the probes it dips by less than its second difference.
                steepness = np.where(bend > 1e-9 * (most - least), 1.0, 0.0)
                steepness[bend > _BENT * (most - least)] = np.inf
                return Interval(least - bend, most + bend), steepness
            sizes = np.abs([least, most])
            self.largest = sizes.max(initial=self.largest, where=np.isfinite(sizes))
            roughness = bend / (_ROUGH * self.largest or 1)
            return Interval(least, most), STEEP * np.power(roughness, 0.25)

    def folds(self, low: Floats, high: Floats) -> Bools:
        """Whether each box holds opposed gradients, as across a thin plate but not at a crease."""
        dim, values = len(low), self(*lattice(low, high, 3))
        slopes = []
        for k in range(dim):
            slope = np.diff(values, axis=k)
            for j in set(range(dim)) - {k}:
                slope = slope.take([0, 1], j) + slope.take([1, 2], j)
            slopes.append(slope.reshape(2**dim, -1))
        with np.errstate(all="ignore"):
            normals = slopes / np.linalg.norm(slopes, axis=0)
            return (np.einsum("kin,kjn->ijn", normals, normals) < _OPPOSITE).any(axis=(0, 1))


class Probes(dict[str, Probed]):
    """The `Probed` functions on a domain, by the names of the variables that stand for them.

    `cells` is the number of the grid's cells that will be probed, if not all.
    """

    def __init__(self, domain: Domain, cells: int | None = None) -> None:
        self.domain, self.grid = domain, domain.grid
        self.box = without_walls(domain)[1]
        self._cells = cells or domain.grid.size

    @cached_property
    def phi(self) -> Formula:
        """The shape's level set, exact if that is known, and not clipped to the box."""
        phi, _ = without_walls(self.domain)
        exact = self.domain.phi.exact if isinstance(self.domain.phi, LevelSet) else phi.function
        return self.formula(exact or phi.function, is_level_set=True)

    def cell_boxes(self, nodes: Ints) -> tuple[Floats, Floats]:
        """The low and the high corners of the nodes' cells, clipped to the box."""
        points, walls = np.array(self.grid.points(nodes)), np.transpose(self.box)[..., None]
        return (points - self.grid.h / 2).clip(*walls), (points + self.grid.h / 2).clip(*walls)

    def formula(self, function: Callable[..., ArrayLike], *, is_level_set: bool = False) -> Formula:
        """`function` itself if it is a formula, and else a new variable that stands for it."""
        if isinstance(function, Formula):
            return function
        grid = self.grid
        per_cell = np.clip(int((_PROBES / self._cells) ** (1 / grid.dim)), 1, _FINEST)
        probed = Probed(function, is_level_set, self.box, grid.h / per_cell)
        low, high = np.transpose(self.box)[..., None]
        if is_level_set:
            points = low + (high - low) * np.random.default_rng(0).random((grid.dim, 32))
            probed.is_stepped = len(np.unique(probed(*points))) <= 8
        if is_level_set and not probed.is_stepped:
            coarse = np.ptp(self.box, axis=1).max() / _LEVEL_SET_PROBES[grid.dim]
            probed.spacing = max(coarse, grid.h * 2.0 ** (grid.dim - 2))
        name = f"probed {len(self)}"
        self[name] = probed
        return variable(name)
