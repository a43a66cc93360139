"""The red-black storage of a level's values.

Every side of a lattice has an odd number of nodes, so all strides are odd and the parity of a
node's number is its red-black colour. An array holds the even nodes, then the odd ones: a sweep
over one colour reads and writes consecutive memory. A node's index in such an array is its place.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from phifd._util.arrays import Ints
from phifd.geometry.spans import Spans
from phifd.solvers.multigrid import huge_pages
from phifd.solvers.multigrid.kernels.simd import WIDTH


@dataclass(frozen=True)
class Lattice:
    """A box of nodes, numbered in C order. Its node I + `margin` lies on a finer one's 2I."""

    shape: tuple[int, ...]
    margin: int = 0

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))

    @cached_property
    def planes(self) -> Ints:
        """The first node of each plane across the first axis, and then the number of nodes."""
        return np.arange(self.shape[0] + 1) * self.strides[0]

    @cached_property
    def coarser(self) -> "Lattice":
        """The lattice with twice the spacing."""
        return Lattice(tuple((side + 1) // 2 | 1 for side in self.shape))

    @cached_property
    def frame(self) -> tuple[int, ...]:
        """The strides but the last, which is 1; then the node that lies on a finer lattice's 0."""
        return *self.strides[:-1], self.margin * sum(self.strides)

    @cached_property
    def half(self) -> int:
        """The entries for one colour. The loops read whole vectors, and so beyond the last node."""
        return math.prod(self.shape) // 2 + 2 * WIDTH

    def zeros(self, dtype: DTypeLike = float) -> np.ndarray:
        """An array with a 0 for each node."""
        return huge_pages.zeros(2 * self.half, dtype)

    def number(self, index: Sequence[Ints | int]) -> Ints:
        """The numbers of the nodes with these indices along the axes."""
        return np.asarray(sum(i * stride for i, stride in zip(index, self.strides, strict=True)))

    def index(self, nodes: Ints) -> tuple[Ints, ...]:
        """The indices of `nodes` along each axis."""
        return np.unravel_index(nodes, self.shape)

    def place(self, nodes: Ints) -> Ints:
        """The indices of the values at `nodes` in an array."""
        return (nodes >> 1) + (nodes & 1) * self.half

    def coarsen(self, spans: Spans) -> Spans:
        """The nodes of `coarser` that lie on `spans`."""
        *line, first = self.index(spans.starts)
        start, stop = (first + 1) // 2, (first + spans.stops - spans.starts + 1) // 2
        kept = (start < stop) & (np.bitwise_or.reduce(line) % 2 == 0)
        origin = self.coarser.number([*(i // 2 for i in line), 0 * first])
        return Spans((origin + start)[kept], (origin + stop)[kept])
