"""Gauss rules on boxes that follow the breaks of a piecewise smooth function.

An integral over a box is taken one axis after another. Each line is split at the zeros of the
switches, and each outer axis wherever they cross the box's faces, so that every rule sees a smooth
integrand. This is the method of Saye, High-order quadrature methods for implicitly defined surfaces
and volumes in hyperrectangles, SIAM J. Sci. Comput. 37 (2015). Boxes are first halved until the
breaks in them are nearly flat.

`reconstruction.cut_boxes` is the same method for one level set, which it replaces by a polynomial
in each box. That is faster and of any order, but cannot see a layer between its samples.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays, chunks, joined
from phifd.expressions.formula import Formula, apply, number
from phifd.geometry.field import Function
from phifd.geometry.grid import cell_corners
from phifd.geometry.piecewise.function import Boxes, Switched
from phifd.geometry.reconstruction.cut_boxes import bisected

_DEPTH = 24  # halvings of a box
_BUDGET = 60_000  # boxes that halving may add; an eighth of it where breaks meet
_CHUNK = 5_000  # boxes
_GAUSS = {1: np.array([0.5]), 2: 0.5 + np.array([-1, 1]) / np.sqrt(12)}
_DIFFERENCE = 1e-3  # the step for a normal, in units of the box's size


@dataclass(frozen=True, eq=False)
class BoxRule(StructOfArrays):
    """Points and weights, each with the index of the box that it lies in."""

    box: Ints
    points: Floats
    weights: Floats


@dataclass(frozen=True)
class Fineness:
    """How fine a rule is.

    Attributes
    ----------
    order : the number of points between two breaks, on each axis
    curved : a box is halved while a switch departs from linear by this fraction of its range
    meeting, halvings : it is also halved where `meeting` breaks may meet, up to `halvings` times
    probed : how many boxes halving may add for a `Probed` function, in up to `halvings` rounds
    """

    order: int = 2
    curved: float = 0.04
    meeting: int = 2
    halvings: int = 10
    probed: int = 8000


_ACCURATE, _ON_SURFACES = Fineness(), Fineness(probed=1000)


def volume_rule(
    function: Switched, low: Floats, high: Floats, fineness: Fineness = _ACCURATE
) -> Iterator[BoxRule]:
    """The quadrature rule on the boxes, in batches.

    An axis along which no box extends is left out, which gives a rule for rectangles in space.
    """
    axes = np.flatnonzero((high > low).any(axis=1)).tolist()
    for boxes, parent, innermost in _halved(function, low, high, fineness):
        rule = _iterated(function, boxes, _with_last(axes, innermost), fineness.order)
        yield BoxRule(parent[rule.box], rule.points, rule.weights)


def surface_rule(
    function: Switched, phi: Formula, low: Floats, high: Floats
) -> tuple[BoxRule, Floats]:
    """A rule for {φ = 0} in the boxes, and the outward normals at its points.

    `function` must depend on `is_negative(phi)`. The lines along the axis k take the fraction nₖ²
    of each element of the surface, which is |nₖ| times the area of its projection along them.
    """
    dim = len(low)
    order = 1 if function.probed_in(phi) and dim == 3 else 2
    rules, normals = [BoxRule(np.zeros(0, int), low[:, :0], np.zeros(0))], [low[:, :0]]
    for boxes, parent, _ in _halved(function, low, high, _ON_SURFACES, is_negative(phi)):
        for axis in range(dim):
            lines = _iterated(function, boxes, _with_last(range(dim), axis), order, stop=-1)
            line, first, last = _segments(function, boxes, lines, axis, [])
            points = lines.points[:, line]
            points[axis] = (first + last) / 2
            inside = function.value(phi, *points) < 0
            found = np.flatnonzero((inside[:-1] != inside[1:]) & (line[:-1] == line[1:]))
            roots = lines[line[found]]
            roots.points[axis] = last[found]
            sizes = (boxes.high - boxes.low).max(axis=0)[roots.box]
            normal = _polish(partial(function.value, phi), roots.points, axis, sizes)
            weights = roots.weights * abs(normal[axis])
            rules.append(BoxRule(parent[roots.box], roots.points, weights))
            normals.append(normal)
    return joined(rules), np.hstack(normals)


def is_negative(phi: Formula) -> Formula:
    """The condition φ < 0."""
    return apply("lt", phi, number(0))


def _halved(
    function: Switched,
    low: Floats,
    high: Floats,
    fineness: Fineness,
    comparison: Formula | None = None,
) -> Iterator[tuple[Boxes, Ints, int]]:
    """Batches of boxes in which the breaks are flat.

    Each batch comes with its boxes' parents among those given, and the axis that is most nearly
    normal to its breaks. With `comparison`, only boxes in which that may go either way are kept.
    """
    parent, done, parents, best_axes = np.arange(low.shape[1]), [], [], []
    is_probed = function.probed_in(function.formula)
    budget, deepest = (fineness.probed, fineness.halvings) if is_probed else (_BUDGET, _DEPTH)
    added = 0
    for depth in range(deepest + 1):
        boxes = function.examine(low, high)
        if comparison is not None:
            undecided = function.acts(comparison, boxes)
            boxes, parent = boxes[undecided], parent[undecided]
        across, meeting, alignment = function.bends(boxes, fineness.curved)
        meeting &= (boxes.breaks >= fineness.meeting) & (depth < fineness.halvings)
        if added + _boxes_added(across | meeting) <= min(budget, _BUDGET // 8):
            across |= meeting
        added += _boxes_added(across)
        halve = across.any(axis=0) & (added <= budget) & (depth < deepest)
        done.append(boxes[~halve])
        parents.append(parent[~halve])
        best_axes.append(alignment.argmax(axis=0)[~halve])
        if not halve.any():
            break
        (low, high), halved = bisected(np.array([boxes.low, boxes.high]), across & halve)
        parent = parent[halved]
    boxes, parent = joined(done), np.hstack(parents)
    for axis in range(len(low)):
        chosen = np.flatnonzero(np.hstack(best_axes) == axis)
        for chunk in chunks(len(chosen), _CHUNK):
            yield boxes[chosen[chunk]], parent[chosen[chunk]], axis


def _with_last(axes: Iterable[int], last: int) -> list[int]:
    return sorted(axes, key=lambda axis: axis == last)


def _boxes_added(across: Bools) -> int:
    """How many boxes halving across these axes adds."""
    return int((2 ** across.sum(axis=0) - 1).sum())


def _iterated(
    function: Switched, boxes: Boxes, axes: list[int], order: int, stop: int | None = None
) -> BoxRule:
    """The iterated Gauss rule over `axes[:stop]`, of which the first is the outermost."""
    count = boxes.low.shape[1]
    rule = BoxRule(np.arange(count), boxes.low.copy(), np.ones(count))
    for level, axis in enumerate(axes[:stop], 1):
        line, first, last = _segments(function, boxes, rule, axis, axes[level:])
        real = last > first
        line, first, length = line[real], first[real], (last - first)[real]
        rule = rule[line.repeat(order)]
        rule.points[axis] = (first[:, None] + length[:, None] * _GAUSS[order]).ravel()
        rule.weights[:] *= length.repeat(order) / order
    return rule


def _segments(
    function: Switched, boxes: Boxes, rule: BoxRule, axis: int, inner: list[int]
) -> tuple[Ints, Floats, Floats]:
    """Split the line along `axis` through each point: each segment's line and ends, in order.

    It is split wherever a break crosses it, or its copies on the faces across the `inner` axes.
    """
    count, own = len(rule.box), boxes[rule.box]
    lines, fractions = [np.arange(count)], [np.zeros(count)]
    for corner in cell_corners(len(inner)):
        start, end = rule.points.copy(), rule.points.copy()
        start[inner] = end[inner] = np.where(corner[:, None], own.high[inner], own.low[inner])
        start[axis], end[axis] = own.low[axis], own.high[axis]
        line, fraction = function.split(start, end, own.active)
        lines.append(line)
        fractions.append(fraction)
    line, first = np.hstack(lines), np.hstack(fractions)
    order = np.argsort(line + first / 2, kind="stable")
    line, first = line[order], first[order]
    last = np.where(np.diff(line, append=-1) == 0, np.roll(first, -1), 1)
    low, high = own.low[axis, line], own.high[axis, line]
    return line, low + first * (high - low), low + last * (high - low)


def _polish(phi: Function, points: Floats, axis: int, sizes: Floats) -> Floats:
    """Move roots onto φ = 0 by a Newton step along `axis`, and return the unit normals there."""
    steps = _DIFFERENCE * sizes
    moves = np.eye(len(points))[..., None] * steps
    slope = np.array([phi(*points + move) - phi(*points - move) for move in moves]) / (2 * steps)
    with np.errstate(all="ignore"):
        step = phi(*points) / slope[axis]
        points[axis] -= np.where(np.abs(step) < steps / 2, step, 0)
        return np.nan_to_num(slope / np.hypot.reduce(np.abs(slope)))
