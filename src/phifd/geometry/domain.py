"""The domain {φ < 0} on a grid: its inside nodes and its cut edges."""

import math
import time
from functools import cached_property

import numpy as np

from phifd._util import compiler, threads
from phifd._util.arrays import Bools, Floats, Ints, chunks, freeze, non_finite
from phifd.errors import InputError
from phifd.expressions.formula import AXES, Formula
from phifd.expressions.intervals import Interval, enclose
from phifd.expressions.vm import Program
from phifd.geometry.components import Components
from phifd.geometry.field import Field
from phifd.geometry.grid import Grid
from phifd.geometry.spans import Spans

# Points per evaluation. Temporaries of this size stay in the cache, and no coordinate array of
# the whole box is ever made.
CHUNK = 16_000
COMPILED_FROM = 50_000  # points; for fewer, loading the compiled evaluator does not pay
_WINDOW_FROM = 200_000  # nodes; for fewer, bounding a formula by intervals does not pay


class Domain:
    """The nodes of `grid` at which `phi` is negative.

    An empty domain, or one that reaches the faces of the grid's box, raises an `InputError`.

    Parameters
    ----------
    phi : the level set function, of any scale
    grid : a grid whose box holds the domain

    Attributes
    ----------
    inside : boolean array of the grid's shape, false on the faces of the box
    nodes : the numbers of the inside nodes, ascending; "nodal values" come in this order
    """

    def __init__(self, phi: Field, grid: Grid) -> None:
        grid.require_memory()
        self.phi = phi
        self.grid = grid
        self.inside = negative(phi, grid)
        self._refuse_contact()
        self.nodes: Ints = self.spans.nodes()
        freeze(self.inside, self.nodes)
        if not self.nodes.size:
            raise self._empty_error(grid)

    def sample(self, field: Field, nodes: Ints | None = None, out: Floats | None = None) -> Floats:
        """`field` at `nodes`, by default the inside ones, written to `out` if that is given."""
        everywhere = nodes is None
        nodes = self.nodes if nodes is None else nodes
        values = np.empty(len(nodes)) if out is None else out
        if everywhere and len(nodes) >= COMPILED_FROM and self._sample_compiled(field, values):
            return values
        for chunk in chunks(len(nodes), CHUNK):
            values[chunk] = field(*self.grid.points(nodes[chunk]))
        return values

    def spread(self, values: Floats, fill: float = np.nan) -> Floats:
        """Nodal values as an array of the grid's shape, with `fill` outside."""
        array = np.full(self.grid.shape, fill)
        array[self.inside] = values
        return array

    def window(self, margin: int) -> tuple[slice, ...]:
        """`bounds` with `margin` more nodes on each side, as far as the grid has them."""
        return tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in self.bounds)

    def trimmed(self, margin: int) -> "Domain":
        """The same nodes, in the same order, on a grid that ends at most `margin` beyond them."""
        window = self.window(margin)
        if self.inside[window].size == self.inside.size:
            return self
        axes = tuple(x[kept] for x, kept in zip(self.grid.axes, window, strict=True))
        small = object.__new__(Domain)  # without evaluating φ again
        small.phi, small.grid = self.phi, Grid(axes, self.grid.h)
        small.inside = self.inside[window].copy()
        small.nodes = small.spans.nodes()
        return small

    def edges(self, axis: int) -> tuple[Bools, Bools]:
        """Masks over `nodes` that pick the lower and the upper ends of the inside edges.

        Both keep the order of the edges, so `v[upper] - v[lower]` is the difference along each.
        """
        if self._has_short_spans:
            inside, stride = self.inside.ravel(), self.grid.strides[axis]
            return inside[self.nodes + stride], inside[self.nodes - stride]
        lower, upper = np.ones((2, len(self.nodes)), dtype=bool)
        for mask, ends in zip((lower, upper), self._ends(axis), strict=True):
            mask[self.spans.count_before(ends)] = False
        return lower, upper

    @cached_property
    def cuts(self) -> tuple[Ints, Ints, Ints]:
        """The cut edges, which join an inside node to an outside one: (node, axis, sign).

        Each runs from the inside `node` along `axis`, in the direction `sign`, which is ±1.
        """
        inside, found = self.inside.ravel(), []
        for axis, stride in enumerate(self.grid.strides):
            if self._has_short_spans:
                lower = np.flatnonzero(inside[:-stride] != inside[stride:])
            else:
                last, first = self._ends(axis)
                lower = np.sort(np.concatenate([last, first - stride]), kind="stable")
            leaves = inside[lower]
            inner = np.where(leaves, lower, lower + stride)
            found.append((inner, np.full(len(lower), axis), np.where(leaves, 1, -1)))
        node, axes, sign = map(np.concatenate, zip(*found, strict=True))
        freeze(node, axes, sign)
        return node, axes, sign

    @cached_property
    def spans(self) -> Spans:
        """The inside nodes, in run-length encoding."""
        return Spans.where(self.inside)

    @cached_property
    def components(self) -> Components:
        """The connected components of the inside nodes."""
        return Components(self.inside, self.spans)

    @cached_property
    def bounds(self) -> tuple[slice, ...]:
        """The bounding box of the inside nodes, as a slice of each axis."""
        extent = self.grid.indices(self.cuts[0])
        return tuple(slice(int(index.min()), int(index.max()) + 1) for index in extent)

    @cached_property
    def convex(self) -> bool:
        """Whether no grid line enters the domain twice."""
        node, axes, sign = self.cuts
        index = self.grid.indices(node)
        for axis, stride in enumerate(self.grid.strides):
            lines = (node - index[axis] * stride)[(axes == axis) & (sign > 0)]
            if len(np.unique(lines)) < len(lines):
                return False
        return True

    @property
    def _has_short_spans(self) -> bool:
        """Whether the mask is quicker to work on than the spans, as for pores and small grids."""
        return len(self.nodes) < max(16 * len(self.spans.starts), CHUNK)

    def _ends(self, axis: int) -> list[Ints]:
        """The inside nodes whose upper neighbour on `axis` is outside; and likewise the lower."""
        spans, stride = self.spans, self.grid.strides[axis]
        return [spans.without(spans.overlap([0, shift])).nodes() for shift in (-stride, stride)]

    def _sample_compiled(self, field: Field, out: Floats) -> bool:
        """Sample a formula at the inside nodes in compiled code. False if that cannot be done."""
        if not isinstance(field.function, Formula):
            return False
        start = compiler.clock()
        program = Program.of(field.function)
        if program is None:
            return False

        def run(chunk: tuple[Spans, slice]) -> bool:
            spans, place = chunk
            corners = np.array(self.grid.indices(spans.starts))
            return program.run(self.grid.axes, corners, spans.stops - spans.starts, out[place])

        finite = threads.each(run, self.spans.chunks(threads.count()))
        singular = np.empty(0, np.intp) if all(finite) else non_finite(out)
        field.seconds += compiler.clock() - start
        out[singular] = self.sample(field, self.nodes[singular])  # which takes limits, or refuses
        return True

    @staticmethod
    def _empty_error(grid: Grid) -> InputError:
        return InputError(
            f"the domain is empty: φ < 0 at no node of the grid with n = {grid.n}; "
            "check the sign of φ and the box, or raise n"
        )

    def _refuse_contact(self) -> None:
        for axis, name in enumerate("xyz"[: self.grid.dim]):
            for end in (0, -1):
                if self.inside.take(end, axis).any():
                    raise InputError(
                        f"the domain reaches the box at {name} = {self.grid.axes[axis][end]:.6g}; "
                        "enlarge the box, or check that φ is negative inside and not outside"
                    )


def negative(phi: Field, grid: Grid) -> Bools:
    """The mask φ < 0 on the grid. The coordinates broadcast, so terms in x alone are cheap."""
    began = time.perf_counter() - phi.seconds
    inside, window = np.zeros(grid.shape, dtype=bool), _search_window(phi, grid)
    part = inside[window]
    planes = max(8 * CHUNK // math.prod(part.shape[1:]), 1)
    x, *rest = np.ix_(*(axis[kept] for axis, kept in zip(grid.axes, window, strict=True)))

    def fill(slab: slice) -> None:
        np.less(phi(x[slab], *rest), 0, out=part[slab])

    # A user's function may not be safe on several threads.
    over = threads.over if isinstance(phi.function, Formula) else map
    list(over(fill, chunks(len(x), planes)))
    phi.seconds = time.perf_counter() - began  # and not the sum of the threads' times
    return inside


def _search_window(phi: Field, grid: Grid) -> tuple[slice, ...]:
    """A box of nodes, beyond which interval arithmetic shows a formula to be clearly positive."""
    if not isinstance(phi.function, Formula) or grid.size < _WINDOW_FROM:
        return (slice(None),) * grid.dim
    phi(*np.ix_(*(x[::8] for x in grid.axes)))  # refuses a φ that is not finite out there
    # One interval box for each plane of nodes, across each axis in turn.
    across, position = np.repeat(range(grid.dim), grid.shape), np.concatenate(grid.axes)
    boxes = {
        name: Interval(*(np.where(across == axis, position, end) for end in ends))
        for axis, (name, ends) in enumerate(zip(AXES, grid.box, strict=False))
    }
    low, high = enclose(phi.function, boxes)[phi.function]
    doubtful = np.broadcast_to(~(low > 1e-9 * np.abs(high)), across.shape)  # with room for rounding
    found = (np.flatnonzero(doubtful[across == axis]) for axis in range(grid.dim))
    return tuple(slice(planes[0], planes[-1] + 1) if planes.size else slice(1) for planes in found)
