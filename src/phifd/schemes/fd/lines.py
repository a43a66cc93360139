"""Directed grid lines, on which a one-dimensional formula serves every axis and dimension."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError, unknown
from phifd.geometry import Domain
from phifd.geometry.field import describe
from phifd.geometry.roots import crossing
from phifd.schemes.fd.differences import interpolation

_EPSILON = np.finfo(float).eps

# A node of a line: k steps along it, or (k, i[, j]) with i and j steps along the following axes.
Place = int | tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Lines:
    """Directed grid lines, many at once. On each, node k lies k steps from node 0.

    Attributes
    ----------
    origin : for each line, the number of its node 0 in the grid
    axis, sign : for each line, its axis, and +1 or −1 for its direction on it
    """

    domain: Domain
    origin: Ints
    axis: Ints
    sign: Ints

    @classmethod
    def through(cls, domain: Domain, nodes: Ints) -> "Lines":
        """A line from each of `nodes` in the direction of each axis."""
        axis = np.repeat(np.arange(domain.grid.dim), len(nodes))
        return cls(domain, np.tile(nodes, domain.grid.dim), axis, np.ones_like(axis))

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, chosen: Bools | Ints) -> "Lines":
        lines = Lines(self.domain, self.origin[chosen], self.axis[chosen], self.sign[chosen])
        if "_steps" in vars(self):
            vars(lines)["_steps"] = tuple(part[chosen] for part in self._steps)
        return lines

    def reversed(self) -> "Lines":
        """The lines from the same node 0 in the opposite direction."""
        return Lines(self.domain, self.origin, self.axis, -self.sign)

    def advanced(self, steps: Ints | int) -> "Lines":
        """The same lines, with node 0 moved to what was node `steps`."""
        return Lines(self.domain, self.origin + self._steps[0] * steps, self.axis, self.sign)

    def once_per_axis(self) -> "Lines":
        """Cut edges, less the second of two that leave one node in opposite directions."""
        return self[(self.sign > 0) | self.inside(-1)]

    def node(self, k: Place) -> Ints:
        """The number of node k."""
        return self.nodes([k])[0]

    def nodes(self, places: Collection[Place]) -> Ints:
        """The numbers of several nodes, with a row for each."""
        ks = [k for k in places if not isinstance(k, tuple)]
        if len(ks) == len(places):
            nodes, on_grid = self._along(ks)
        else:
            nodes, on_grid = map(np.array, zip(*map(self._locate, places), strict=True))
        if np.count_nonzero(on_grid) < on_grid.size:
            raise InputError("a stencil reaches beyond the grid; enlarge the box")
        return nodes

    def inside(self, k: Place) -> Bools:
        """Whether node k is in the domain."""
        return self._is_inside(*self._locate(k))

    def run(self, most: int) -> Ints:
        """How many of the nodes 1 to `most` are inside, up to the first that is not."""
        return _leading(self._is_inside(*self._along(range(1, most + 1))))

    def ghosts(self, most: int) -> Ints:
        """Like `run`, for outside nodes that have an inside neighbour on a parallel line."""
        ks = range(1, most + 1)
        return _leading(~self._is_inside(*self._along(ks)) & self._beside(ks).any(axis=0))

    def beside(self, *ks: int) -> Bools:
        """Whether these nodes are all inside on one of the neighbouring parallel lines."""
        return self._beside(ks).all(axis=1).any(axis=0)

    def phi(self, *ks: Place) -> Floats:
        """φ at these nodes, a row for each, divided by its largest magnitude on the line.

        A formula that does not depend on the scale of φ then neither overflows nor underflows.
        """
        nodes = self.nodes(ks)
        values = self.domain.sample(self.domain.phi, nodes.ravel()).reshape(nodes.shape)
        return values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)

    def point(self, t: ArrayLike) -> tuple[Floats, ...]:
        """The coordinates at the fraction `t` of the way from node 0 to node 1."""
        t, (a, b) = np.asarray(t), self._edge()
        return tuple(
            np.where(t == 1, end, start + t * (end - start))
            for start, end in zip(a, b, strict=True)
        )

    def describe(self) -> str:
        """Where the first line's node 0 is, for a message."""
        return describe(self.domain.grid.points(self.origin[:1]))

    def crossing(self, kind: Literal["exact", "linear"] = "exact") -> Floats:
        """The fraction θ in (0, 1] of the edge from node 0 to node 1 that lies inside.

        Parameters
        ----------
        kind : "exact" finds the root of φ, and "linear" that of its linear interpolant
        """
        if kind not in ("exact", "linear"):
            raise unknown("crossing", kind, ("exact", "linear"))
        leaves = ~self.inside(1)
        theta, cut = np.ones(len(self)), self[leaves]
        if kind == "linear":
            near, far = cut.phi(0, 1)
            theta[leaves] = near / (near - far)
        else:
            theta[leaves] = crossing(self.domain.phi, *cut._edge())[0]
        return np.maximum(theta, _EPSILON)

    def polynomial_crossing(self, nodes: Sequence[int]) -> Floats:
        """θ of cut edges, from the polynomial through φ at `nodes`, which include 0 and 1."""

        def polynomial(t: Floats, *phi: Floats) -> Floats:
            return (np.array([*interpolation(nodes, t).values()]) * phi).sum(axis=0)

        # A line's values of φ go with it as further coordinates, which are the same at both ends.
        phi = self.phi(*nodes)
        inner, outer = (np.vstack([np.full(len(self), t), phi]) for t in (0.0, 1.0))
        return np.maximum(crossing(polynomial, inner, outer)[0], _EPSILON)

    def _edge(self) -> Floats:
        """The coordinates of nodes 0 and 1: [node, axis, line]."""
        return np.array(self.domain.grid.points(self.nodes((0, 1)))).swapaxes(0, 1)

    def _is_inside(self, nodes: Ints, on_grid: Bools) -> Bools:
        return self.domain.inside.ravel().take(nodes, mode="clip") & on_grid

    def _along(self, ks: Sequence[int]) -> tuple[Ints, Bools]:
        """`_locate` for several nodes on the lines themselves, with a row for each."""
        shift, on_grid = self._shift(np.array(ks, dtype=np.intp)[:, None])
        return self.origin + shift, on_grid

    def _beside(self, ks: Sequence[int]) -> Bools:
        """Whether these nodes are inside on each neighbouring parallel line: [side, node, line]."""
        nodes, on_grid = self._along(ks)
        sides = [across._shift(sign) for across in self._across for sign in (1, -1)]
        found = [self._is_inside(nodes + shift, on_grid & fits) for shift, fits in sides]
        return np.array(found, dtype=bool).reshape(len(sides), *nodes.shape)

    def _locate(self, place: Place) -> tuple[Ints, Bools]:
        """The number of a node, which means nothing unless it is on the grid; and whether it is."""
        k, *aside = place if isinstance(place, tuple) else (place,)
        if len(aside) >= self.domain.grid.dim:
            raise InputError(f"the node {place} has more steps than there are axes")
        shift, on_grid = self._shift(k)
        nodes = self.origin + shift
        for later, steps in enumerate(aside):
            if steps:
                shift, fits = self._across[later]._shift(steps)
                nodes, on_grid = nodes + shift, on_grid & fits
        return nodes, on_grid

    def _shift(self, k: int | Ints) -> tuple[Ints, Bools]:
        """What k steps add to a node's number, and whether they stay on the grid."""
        step, first, last = self._steps
        return k * step, (first <= k) & (k <= last)

    @cached_property
    def _across(self) -> list["Lines"]:
        """The lines from node 0 along each of the following axes."""
        dim, upwards = self.domain.grid.dim, abs(self.sign)
        return [
            Lines(self.domain, self.origin, (self.axis + later) % dim, upwards)
            for later in range(1, dim)
        ]

    @cached_property
    def _steps(self) -> tuple[Ints, Ints, Ints]:
        """The change of a node's number with each step, and the first and last k on the grid."""
        grid = self.domain.grid
        stride, size = np.array(grid.strides)[self.axis], np.array(grid.shape)[self.axis]
        index = self.origin // stride % size
        behind = np.where(self.sign > 0, index, size - 1 - index)
        return self.sign * stride, -behind, size - 1 - behind


def cut_edges(domain: Domain) -> Lines:
    """One line for each edge that the boundary cuts: node 0 is inside and node 1 outside."""
    return Lines(domain, *domain.cuts)


def groups(*keys: Ints | Bools, where: Bools | None = None) -> Iterator[tuple[list[int], Ints]]:
    """Group lines by their keys, so that those of a group can take the same nodes in a stencil.

    Parameters
    ----------
    *keys : arrays with an integer for each line
    where : a mask of the lines to consider; by default all

    Yields
    ------
    Each combination of keys that occurs, and the indices of the lines that have it.
    """
    chosen = np.arange(len(keys[0])) if where is None else np.flatnonzero(where)
    table = np.array(keys, dtype=np.intp)[:, chosen]
    digits = table - table.min(axis=1, initial=0, keepdims=True)
    codes = np.ravel_multi_index(tuple(digits), digits.max(axis=1, initial=0) + 1)
    for code in np.flatnonzero(np.bincount(codes)):
        members = np.flatnonzero(codes == code)
        yield table[:, members[0]].tolist(), chosen[members]


def _leading(flags: Bools) -> Ints:
    """For each line, how many of the flags hold before the first that does not."""
    return np.logical_and.accumulate(flags).sum(axis=0)
