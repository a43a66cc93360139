"""A panel's notes and slope triangles, each in the first free place beside its curve.

All lengths are in typographic points.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phifd._util.arrays import Floats
from phifd.bench.report.model import Trace

_MARKER = 3.0  # the radius that a marker takes
_DIGIT = 0.64  # the width of a digit in ems, in the widest of the usual fonts
_CLEARLY = 1.3  # any other point is at least this many times as far from a note as its own
_SAME_SLOPE = 0.15  # a triangle describes a curve whose slope differs by at most this fraction
_AROUND = (  # the directions in which a note may lie from its point, best first
    *((0, 1), (0, -1), (1, 0), (-1, 0)),
    *((x * lean, y) for lean in (0.4, 0.85) for x in (1, -1) for y in (1, -1)),
)


@dataclass(frozen=True)
class Label:
    text: str
    centre: Floats


class Annotator:
    """Finds places on one panel, and remembers which are taken. A box is its two corners."""

    def __init__(
        self, traces: list[Trace], marks: list[Floats], bars: list[Floats], size: Floats, em: float
    ) -> None:
        self._traces, self._marks, self._bars, self._size, self._em = traces, marks, bars, size, em
        self._ours = [i for i, trace in enumerate(traces) if not trace.published]
        self._taken: list[Floats] = []

    @cached_property
    def _lines(self) -> list[Floats]:
        return list(map(_sampled, self._marks))

    @cached_property
    def _ink(self) -> Floats:
        return np.vstack([*self._lines, *map(_sampled, self._bars)])

    def notes(self, index: int) -> list[Label]:
        """A trace's notes, the two ends first. One with no unambiguous place is left out."""
        notes, found = self._traces[index].notes, []
        if not any(notes):
            return []
        marks = np.vstack(self._marks)
        for i in dict.fromkeys([0, len(notes) - 1, *range(len(notes))]):
            if not notes[i]:
                continue
            own, half = self._marks[index][i], self._half_size(notes[i])
            others = marks[np.linalg.norm(marks - own, axis=1) > 1]
            free = []
            for centre in own + (half + _MARKER + 0.6) * np.array(_AROUND):
                box = np.array([centre - half, centre + half])
                is_clear = self._is_free(box) and not len(_within(others, box, _MARKER))
                if is_clear and _gap(centre[None], others) > _CLEARLY * math.dist(centre, own):
                    free.append(box)
            if free:
                self._taken.append(min(free, key=lambda box: len(_within(self._ink, box))))
                found.append(Label(notes[i], self._taken[-1].mean(axis=0)))
        return found

    def triangles(self, steps: Mapping[float, Floats]) -> Iterator[tuple[Floats, Label]]:
        """A triangle for each slope that some curve has. `steps` gives each slope's direction."""
        described: dict[float, dict[int, Floats]] = {}
        for i in self._ours:
            if found := _finest_stretch(self._traces[i], list(steps)):
                described.setdefault(found[0], {})[i] = _sampled(self._marks[i][found[1]])
        for value, curves in sorted(described.items(), key=lambda item: len(item[1])):
            text, (run, rise) = f"{abs(value):.3g}", steps[value]
            width = min(0.17 * self._size[0], 0.2 * self._size[1] * abs(run / rise))
            places = _beside([*curves.values()], width / run * steps[value], self._half_size(text))
            places = (place for place in places if self._fits(*place))
            if first := next(places, None):
                # It should not seem to describe a curve of another slope.
                clear = (p for p in itertools.chain([first], places) if self._nearest(p) in curves)
                corners, label = next(clear, first)
                self._taken += [_bounding_box(corners), label]
                yield corners, Label(text, label.mean(axis=0))

    def _fits(self, corners: Floats, label: Floats) -> bool:
        """Whether a triangle and its label would touch nothing."""
        whole = _bounding_box(np.vstack([corners, label]))
        if not self._is_free(whole) or len(_within(self._ink, label, 2)):
            return False
        outline = _sampled(np.vstack([corners, corners[:1]]))
        return _gap(outline, _within(self._ink, whole, 6)) > _MARKER + 1

    def _nearest(self, place: tuple[Floats, Floats]) -> int:
        """The index of the trace that lies nearest to a triangle's hypotenuse."""
        middle = place[0][::2].mean(axis=0, keepdims=True)
        return min(self._ours, key=lambda i: _gap(middle, self._lines[i]))

    def _half_size(self, text: str) -> Floats:
        return np.array([_DIGIT * len(text), 1]) * self._em / 2 + 0.5

    def _is_free(self, box: Floats) -> bool:
        inside = (box[0] > 1.5).all() and (box[1] < self._size - 1.5).all()
        overlaps = (
            (box[0] < other[1]).all() and (other[0] < box[1]).all() for other in self._taken
        )
        return bool(inside) and not any(overlaps)


def _beside(stretches: list[Floats], step: Floats, half: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Places for a triangle, nearest first: its corners, and the box of its label.

    `step` is its hypotenuse, and `half` is half the size of the label.
    """
    normal = np.array([step[1], -step[0]]) / np.linalg.norm(step)  # downwards
    for gap, along, side, line in itertools.product(
        (5, 7.5, 11, 16), (0.6, 0.35, 0.1), (1, -1), stretches
    ):
        middle = line[int(along * len(line))] + side * gap * normal
        low, high = sorted([middle - step / 2, middle + step / 2], key=lambda end: end[1])
        near, far = (low, high) if side > 0 else (high, low)
        corner = np.array([far[0], near[1]])
        centre = corner[0] + np.sign(far[0] - near[0]) * (half[0] + 1.5), middle[1]
        yield np.array([near, corner, far]), np.array([centre - half, centre + half])


def _finest_stretch(trace: Trace, slopes: Sequence[float]) -> tuple[float, slice] | None:
    """One of the slopes, and the last three consecutive points that have it with no sharp bend."""
    if not slopes:
        return None
    x, y = np.log(trace.x), np.log(trace.y)
    for start in range(max(len(x) - 3, 0), -1, -1):
        end = min(start + 2, len(x) - 1)
        if x[start] not in (x[end], x[min(start + 1, end)]):
            first, whole = ((y[i] - y[start]) / (x[i] - x[start]) for i in (start + 1, end))
            nearest = slopes[int(np.argmin(np.abs(np.subtract(slopes, whole))))]
            if max(abs(whole - nearest), abs(first - whole) / 2) <= _SAME_SLOPE * abs(nearest):
                return nearest, slice(start, end + 1)
    return None


def _sampled(corners: Floats) -> Floats:
    """Samples along a polyline, at most 2 pt apart."""
    reach = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    at = np.linspace(0, reach[-1], int(reach[-1] / 2) + 2)
    return np.column_stack([np.interp(at, reach, coordinate) for coordinate in corners.T])


def _bounding_box(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _within(points: Floats, box: Floats, margin: float = 0) -> Floats:
    return points[((points > box[0] - margin) & (points < box[1] + margin)).all(axis=1)]


def _gap(these: Floats, those: Floats) -> float:
    return float(np.linalg.norm(these[:, None] - those, axis=2).min(initial=np.inf))
