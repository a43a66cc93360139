"""Sets of nodes as runs along the last axis, which is how compiled loops go through them."""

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
    """The nodes `starts[i] <= node < stops[i]`, ascending. No run leaves its grid line."""

    starts: Ints
    stops: Ints

    @classmethod
    def of(cls, nodes: Ints) -> "Spans":
        """The runs of ascending `nodes`."""
        starts = np.diff(nodes, prepend=-2) > 1
        return cls(nodes[starts], nodes[np.roll(starts, -1)] + 1)

    @classmethod
    def where(cls, mask: Bools) -> "Spans":
        """The runs on which `mask` holds. It must be false on the faces of its box."""
        before, after = mask.ravel()[:-1], mask.ravel()[1:]

        def changes_in(part: slice) -> Ints:
            return np.flatnonzero(before[part] != after[part]) + part.start + 1

        chunks = threads.shares(len(before), len(before) // (8 * _CHUNK) + 1)
        changes = np.concatenate(threads.over(changes_in, chunks))
        return cls(changes[::2].copy(), changes[1::2].copy())

    @cached_property
    def size(self) -> int:
        return int((self.stops - self.starts).sum())

    def nodes(self) -> Ints:
        if self.size > 2 * _CHUNK:
            nodes, shares = np.empty(self.size, np.intp), self.shares(self.size // _CHUNK)
            threads.over(lambda share: np.copyto(nodes[share[1]], share[0]._listed()), shares)
            return nodes
        return self._listed()

    def _listed(self) -> Ints:
        lengths = self.stops - self.starts
        return np.repeat(self.stops - lengths.cumsum(), lengths) + np.arange(self.size)

    def shares(self, parts: int) -> list[tuple["Spans", slice]]:
        """Nearly equal stretches, each with where its nodes stand in `self.nodes()`."""
        before = np.append(0, (self.stops - self.starts).cumsum())
        cuts = np.searchsorted(before, np.arange(parts + 1) * self.size // parts)
        return [
            (Spans(self.starts[a:b], self.stops[a:b]), slice(before[a], before[b]))
            for a, b in itertools.pairwise(cuts)
        ]

    def count_before(self, nodes: Ints) -> Ints:
        """Where `nodes`, which must be in the set, stand in `self.nodes()`."""
        run = np.searchsorted(self.stops, nodes, "right")
        return nodes + ((self.stops - self.starts).cumsum() - self.stops)[run]

    def joined(self, other: "Spans") -> "Spans":
        """The union with a disjoint set."""
        starts, stops = _merged([self.starts, other.starts]), _merged([self.stops, other.stops])
        apart = starts != np.roll(stops, 1)
        return Spans(starts[apart], stops[np.roll(apart, -1)])

    def without(self, subset: "Spans") -> "Spans":
        starts, stops = _merged([self.starts, subset.stops]), _merged([self.stops, subset.starts])
        return Spans(starts[starts < stops], stops[starts < stops])

    def eroded(self, strides: Sequence[int]) -> "Spans":
        """The nodes whose neighbours are all in the set."""
        return self.overlap([0, *strides, *(-stride for stride in strides)])

    def overlap(self, shifts: Sequence[int]) -> "Spans":
        """The nodes that are in all the copies of the set that these shifts make."""
        starts = _merged([self.starts + shift for shift in shifts])[len(shifts) - 1 :]
        stops = _merged([self.stops + shift for shift in shifts])[: len(starts)]
        return Spans(starts[starts < stops], stops[starts < stops])


def _merged(ascending: Sequence[Ints]) -> Ints:
    return np.sort(np.concatenate(ascending), kind="stable")
