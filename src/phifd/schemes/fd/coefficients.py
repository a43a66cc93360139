"""The coefficient a of −∇·(a∇u), averaged for the flux along an edge of the grid.

Along the edge, materials conduct in series, so it takes their harmonic mean (Patankar, Numerical
Heat Transfer and Fluid Flow, 1980). Across the face that the edge passes through they conduct in
parallel, so it takes their arithmetic mean.
"""

import itertools
from functools import cached_property

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, chunks
from phifd.geometry import Domain, Grid, Nodal
from phifd.geometry.domain import CHUNK
from phifd.geometry.level_set import is_voxels, within_walls
from phifd.problem import Problem

_STEEP = 1.1  # two values of a that differ by more than this factor may have a jump between them
_HALVINGS = 12  # of an edge, in search of a jump


class EdgeCoefficients:
    """a on the edges of `domain`. If a is the same at all inside nodes, it counts as constant.

    Parameters
    ----------
    sharp : whether to leave out the mean across the face, so that an edge that runs beside an
        interface has the a of its own material

    Attributes
    ----------
    least : the smallest a at any inside node
    """

    def __init__(self, problem: Problem, domain: Domain, sharp: bool = False) -> None:
        self._domain, self._a, self._sharp = domain, problem.a, sharp
        self._nodal = problem.nodal_a(domain)
        self.least = float(np.min(self._nodal, initial=np.inf))
        self._cellwise = problem.a is not None and is_cellwise(problem.a.function, domain.grid)

    @cached_property
    def edges(self) -> float | Floats:
        """A number, or an array (dim, inside nodes) of a on each node's upper edges, 0 if cut."""
        domain, nodal = self._domain, self._nodal
        if isinstance(nodal, float):
            return nodal
        edges = np.zeros((domain.grid.dim, len(nodal)))
        if self._cellwise:  # The mean of the two ends is exact, and 0 if one is outside.
            around = domain.spread(nodal, fill=0.0).ravel()
            for some in chunks(len(nodal), CHUNK):
                for row, stride in zip(edges, domain.grid.strides, strict=True):
                    row[some] = _in_series(nodal[some], around[domain.nodes[some] + stride])
            return edges
        near_jump, ends = np.zeros(len(nodal), dtype=bool), []
        for axis, row in enumerate(edges):
            lower, upper = domain.edges(axis)
            first, second = nodal[lower], nodal[upper]
            row[lower] = _in_series(first, second)
            steep = _steep(first, second)
            if steep.any():
                low, high = (np.flatnonzero(end)[steep] for end in (lower, upper))
                start, end = self._points(domain.nodes[low]), self._points(domain.nodes[high])
                row[low] = self._harmonic_mean(start, end)
                near_jump[low] = near_jump[high] = True
            ends.append((lower, upper, steep))
        if self._sharp or not near_jump.any():
            return edges

        # An edge that runs beside a jump, and not across it, may have both materials on its face.
        for axis, (lower, upper, steep) in enumerate(ends):
            beside = np.flatnonzero(lower)[(near_jump[lower] | near_jump[upper]) & ~steep]
            nodes, stride = domain.nodes[beside], domain.grid.strides[axis]
            edges[axis, beside] = self.on_segments(
                self._points(nodes), self._points(nodes + stride)
            )
        return edges

    def on_edges(self, first: Ints, second: Ints, axis: Ints) -> Floats:
        """a on the edge between each two neighbouring nodes along `axis`, inside or not."""
        edges = self.edges
        if isinstance(edges, float):
            return np.full(len(first), edges)
        inside, values = self._domain.inside.ravel(), np.empty(len(first))
        whole = inside[first] & inside[second]
        lower, upper = np.minimum(first, second), np.maximum(first, second)
        values[whole] = edges[axis[whole], np.searchsorted(self._domain.nodes, lower[whole])]
        lower, upper = lower[~whole], upper[~whole]
        if self._cellwise and is_voxels(self._domain):  # Only the inner half is in the domain.
            inner = np.searchsorted(self._domain.nodes, np.where(inside[lower], lower, upper))
            values[~whole] = np.take(self._nodal, inner, mode="clip")
        else:
            values[~whole] = self.on_segments(self._points(lower), self._points(upper))
        return values

    def on_segments(self, start: Floats, end: Floats) -> Floats:
        """a for a flux along each segment, whose ends are arrays (dim, count).

        It is the harmonic mean along it. Beside a jump, that is averaged over parallel segments.
        """
        a, dim = self._harmonic_mean(start, end), len(start)
        if isinstance(self._nodal, float) or dim == 1 or self._sharp:
            return a
        # The parallel segments pass through the quarters of the face across the main axis.
        axis = np.abs(end - start).argmax(axis=0)
        shifts = []
        for steps in itertools.product((-0.25, 0.25), repeat=dim - 1):
            by_axis = np.array([np.roll([0, *steps], k) for k in range(dim)])
            shifts.append(self._domain.grid.h * by_axis[axis].T)
        samples = np.array([self._at((start + end) / 2 + shift) for shift in shifts])
        jumps = _steep(samples.min(axis=0), samples.max(axis=0))
        if jumps.any():
            ends = (((start + shift)[:, jumps], (end + shift)[:, jumps]) for shift in shifts)
            a[jumps] = np.mean([self._harmonic_mean(*pair) for pair in ends], axis=0)
        return a

    def _harmonic_mean(self, start: Floats, end: Floats) -> Floats:
        """The harmonic mean on each segment, by the adaptive trapezoidal rule for 1/a.

        Outside the domain a need not be positive. Such a stretch is left out.
        """
        count = start.shape[1]
        if isinstance(self._nodal, float):
            return np.full(count, self._nodal)
        length, resistance, segment = np.zeros(count), np.zeros(count), np.arange(count)
        first, last = self._at(start), self._at(end)
        for depth in range(_HALVINGS + 1):
            middle = (start + end) / 2
            if depth == _HALVINGS:
                first = last = self._at(middle)
            steep = _steep(first, last) & (np.maximum(first, last) > 0)
            done = ~steep & (first > 0)
            np.add.at(length, segment[done], 0.5**depth)
            resistivity = (1 / first[done] + 1 / last[done]) / 2
            np.add.at(resistance, segment[done], 0.5**depth * resistivity)
            if not steep.any():
                break
            middle, segment = middle[:, steep], np.tile(segment[steep], 2)
            start, end = np.hstack([start[:, steep], middle]), np.hstack([middle, end[:, steep]])
            centre = self._at(middle)
            first, last = np.hstack([first[steep], centre]), np.hstack([centre, last[steep]])
        return np.divide(length, resistance, out=np.full(count, self.least), where=length > 0)

    def _at(self, points: Floats) -> Floats:
        assert self._a
        return self._a(*within_walls(self._domain.phi, points))

    def _points(self, nodes: Ints) -> Floats:
        return np.array(self._domain.grid.points(nodes))


def is_cellwise(a: object, grid: Grid) -> bool:
    """Whether a is constant on the cell around each node: an array, or the phases of an image."""
    if isinstance(a, Nodal):
        shifts = (np.array(a.grid.box) - grid.box)[:, 0] / grid.h
        return a.degree == 0 and a.grid.h == grid.h and np.allclose(shifts, np.rint(shifts))
    return hasattr(a, "is_constant_on_cells") and a.is_constant_on_cells(grid)


def _in_series(first: Floats, second: Floats) -> Floats:
    return 2 * first * (second / (first + second))


def _steep(first: Floats, second: Floats) -> Bools:
    """Whether there may be a jump of a between these values."""
    return np.maximum(first, second) > _STEEP * np.minimum(first, second)
