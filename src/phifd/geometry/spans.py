"""Run-length encoded sets of nodes, over which compiled loops go span by span."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phifd._util import threads
from phifd._util.arrays import Bools, Ints

_CHUNK = 50_000  # numbers, few enough that temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Spans:
    """A set of nodes in run-length encoding: those with `starts[i] <= node < stops[i]`.

    The spans ascend, and each lies on one grid line along the last axis.
    """

    starts: Ints
    stops: Ints

    @classmethod
    def of(cls, nodes: Ints) -> "Spans":
        """The encoding of ascending `nodes`."""
        starts = np.diff(nodes, prepend=-2) > 1
        return cls(nodes[starts], nodes[np.roll(starts, -1)] + 1)

    @classmethod
    def where(cls, mask: Bools) -> "Spans":
        """The nodes at which `mask` holds. It must be false on the faces of its box."""
        before, after = mask.ravel()[:-1], mask.ravel()[1:]

        def changes_in(part: slice) -> Ints:
            return np.flatnonzero(before[part] != after[part]) + part.start + 1

        chunks = threads.partition(len(before), len(before) // (8 * _CHUNK) + 1)
        changes = np.concatenate(threads.over(changes_in, chunks))
        return cls(changes[::2].copy(), changes[1::2].copy())

    @cached_property
    def size(self) -> int:
        return int((self.stops - self.starts).sum())

    def nodes(self) -> Ints:
        """The numbers of the nodes, ascending."""
        if self.size <= 2 * _CHUNK:
            return self._listed()
        nodes = np.empty(self.size, np.intp)

        def fill(chunk: tuple[Spans, slice]) -> None:
            spans, place = chunk
            nodes[place] = spans._listed()

        threads.over(fill, self.chunks(self.size // _CHUNK))
        return nodes

    def _listed(self) -> Ints:
        lengths = self.stops - self.starts
        return np.repeat(self.stops - lengths.cumsum(), lengths) + np.arange(self.size)

    def chunks(self, count: int) -> list[tuple["Spans", slice]]:
        """`count` subsets of nearly equal size, each with its slice of `self.nodes()`."""
        before = np.append(0, (self.stops - self.starts).cumsum())
        cuts = np.searchsorted(before, np.arange(count + 1) * self.size // count)
        return [
            (Spans(self.starts[a:b], self.stops[a:b]), slice(before[a], before[b]))
            for a, b in itertools.pairwise(cuts)
        ]

    def count_before(self, nodes: Ints) -> Ints:
        """The positions of `nodes`, which must be in the set, in `self.nodes()`."""
        span = np.searchsorted(self.stops, nodes, "right")
        return nodes + ((self.stops - self.starts).cumsum() - self.stops)[span]

    def joined(self, other: "Spans") -> "Spans":
        """The union with a disjoint set."""
        starts, stops = _merged([self.starts, other.starts]), _merged([self.stops, other.stops])
        apart = starts != np.roll(stops, 1)
        return Spans(starts[apart], stops[np.roll(apart, -1)])

    def without(self, subset: "Spans") -> "Spans":
        """The set difference with a subset."""
        starts, stops = _merged([self.starts, subset.stops]), _merged([self.stops, subset.starts])
        return Spans(starts[starts < stops], stops[starts < stops])

    def eroded(self, strides: Sequence[int]) -> "Spans":
        """Binary erosion: the nodes whose neighbours along the axes are all in the set."""
        return self.overlap([0, *strides, *(-stride for stride in strides)])

    def overlap(self, shifts: Sequence[int]) -> "Spans":
        """The intersection of the set's translates by these shifts of the nodes' numbers."""
        starts = _merged([self.starts + shift for shift in shifts])[len(shifts) - 1 :]
        stops = _merged([self.stops + shift for shift in shifts])[: len(starts)]
        return Spans(starts[starts < stops], stops[starts < stops])


def _merged(ascending: Sequence[Ints]) -> Ints:
    return np.sort(np.concatenate(ascending), kind="stable")
