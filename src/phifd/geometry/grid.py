"""The Cartesian grid."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phifd._util import machine
from phifd._util.arrays import Box, Floats, Ints, freeze
from phifd.errors import InputError

MAX_CELLS = 10_000_000  # on one side
BYTES_PER_NODE = 24  # the least that a solve on a domain that fills much of its box takes


@dataclass(frozen=True, eq=False)
class Grid:
    """A uniform Cartesian grid. A node's number is its index in C order.

    Parameters
    ----------
    axes : the coordinates of the nodes along each axis
    h : the spacing, which is the same on all axes
    """

    axes: tuple[Floats, ...]
    h: float

    def __post_init__(self) -> None:
        freeze(*self.axes)

    @classmethod
    def over(cls, box: Box, n: int) -> "Grid":
        """The grid over `box`, a (low, high) for each axis, with `n` cells on its longest side.

        A shorter side grows at its high end to a whole number of cells.
        """
        if not 2 <= n <= MAX_CELLS:
            raise InputError(f"n must be between 2 and {MAX_CELLS:,}, got {n}")
        h = max(high - low for low, high in box) / n
        axes = []
        for low, high in box:
            cells = max(math.ceil((high - low) / h - 1e-6), 1)
            fits = abs(cells - (high - low) / h) < 1e-6
            axes.append(np.linspace(low, high if fits else low + cells * h, cells + 1))
        return cls(tuple(axes), h)

    @property
    def dim(self) -> int:
        return len(self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def n(self) -> int:
        """The number of cells on the longest side."""
        return max(self.shape) - 1

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """How far apart the numbers of two neighbours are, on each axis."""
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(self.dim))

    @property
    def box(self) -> Box:
        return [(float(axis[0]), float(axis[-1])) for axis in self.axes]

    def indices(self, nodes: Ints) -> tuple[Ints, ...]:
        """The index of `nodes` on each axis: `np.unravel_index`, several times faster."""
        indices = []
        for stride in self.strides[:-1]:
            indices.append(nodes // stride)
            nodes = nodes - indices[-1] * stride
        return (*indices, nodes)

    def points(self, nodes: Ints) -> tuple[Floats, ...]:
        """The coordinates of `nodes`, one array per axis."""
        return tuple(axis[i] for axis, i in zip(self.axes, self.indices(nodes), strict=True))

    def distinct(self, groups: Iterable[Ints]) -> Ints:
        """The nodes that occur in `groups`, ascending: `np.unique`, several times faster."""
        occurs = np.zeros(self.size, dtype=bool)
        for nodes in groups:
            occurs[nodes] = True
        return np.flatnonzero(occurs)

    def require_memory(self) -> None:
        """Refuse a grid that cannot fit, before the system has to kill the process."""
        subject = f"a grid of {' × '.join(map(str, self.shape))} nodes"
        machine.require_memory(self.size * BYTES_PER_NODE, subject, "lower n")


def cell_corners(dim: int) -> Ints:
    """The offsets of a cell's corners, (2ᵈ, dim). The last axis is the lowest bit of a row."""
    return np.array(list(itertools.product((0, 1), repeat=dim)))


def neighbour_offsets(dim: int) -> Ints:
    """The offsets of a node itself and of its neighbours, diagonal ones too, (3ᵈ, dim)."""
    return np.array(list(itertools.product((-1, 0, 1), repeat=dim)))
