"""A panel's notes and slope triangles, each in the first free place beside its curve.

All lengths here are in points on the paper.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox

from phifd._util.arrays import Floats
from phifd.bench.analysis.curves import slope
from phifd.bench.report.model import Trace

_MARKER = 3.0  # the radius that a marker takes
_SAME_SLOPE = 0.15  # a triangle describes a curve whose slope differs by at most this fraction
_AROUND = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (-1, 1), (1, -1))


class Annotator:
    """Writes on one panel, and remembers which places are taken."""

    def __init__(self, axes: Axes, traces: Sequence[Trace]) -> None:
        self.axes, self.traces = axes, traces
        self._from_pixels = Affine2D().scale(72 / axes.figure.dpi)
        self._from_data = axes.transData + self._from_pixels
        self._frame = axes.bbox.transformed(self._from_pixels).padded(-1.5)
        self._taken: list[Bbox] = []
        self.marks = [self._from_data.transform(np.column_stack([t.x, t.y])) for t in traces]
        self._lines = [_sampled(marks) for marks in self.marks]
        self._bars = [
            _sampled(self._from_data.transform([(x, low), (x, high)]))
            for trace in traces
            for x, (low, high) in zip(trace.x, trace.spread, strict=False)
        ]

    def notes(self, index: int) -> list[Text]:
        """Write a trace's notes, the two ends first. One that finds no room is left out."""
        trace, written = self.traces[index], []
        if not any(trace.notes):
            return []
        ours = [i for i, other in enumerate(self.traces) if not other.published]
        marks = np.vstack([self.marks[i] for i in ours])
        lines = np.vstack([*(self._lines[i] for i in ours), *self._bars])
        for i in dict.fromkeys([0, len(trace.notes) - 1, *range(len(trace.notes))]):
            text, half = self._text(trace.notes[i], trace.style.colour)
            own = self.marks[index][i]
            centres = [own + (half + _MARKER + 0.6) * way for way in _AROUND]
            free = [
                box
                for box in (Bbox([centre - half, centre + half]) for centre in centres)
                if self._is_free(box) and not box.padded(_MARKER).count_contains(marks)
            ]
            if free:
                self._put(text, min(free, key=lambda box: box.count_contains(lines)))
                written.append(text)
            else:
                text.remove()
        return written

    def triangles(self, slopes: Sequence[float]) -> None:
        """Draw a triangle for each of the slopes that some curve has."""
        described: dict[float, dict[int, Floats]] = {}
        for i, trace in enumerate(self.traces):
            if not trace.published and (found := _finest_stretch(trace, slopes)):
                value, stretch = found
                described.setdefault(value, {})[i] = _sampled(self.marks[i][stretch])
        for value, curves in sorted(described.items(), key=lambda item: len(item[1])):
            self._triangle(value, curves)

    def _triangle(self, value: float, curves: dict[int, Floats]) -> None:
        text, half = self._text(f"{abs(value):.3g}", "0.25")
        run, rise = np.diff(self._from_data.transform([(1, 1), (2, 2**value)]), axis=0)[0]
        width = min(0.17 * self._frame.width, 0.2 * self._frame.height * abs(run / rise))
        step = np.array([width, width * rise / run])
        places = (place for place in _beside([*curves.values()], step, half) if self._fits(*place))
        first = next(places, None)
        if first is None:
            text.remove()
            return
        # It should not seem to describe a curve of another slope.
        clear = (p for p in itertools.chain([first], places) if self._nearest(p[0]) in curves)
        corners, label = next(clear, first)
        x, y = self._from_data.inverted().transform(corners).T
        self.axes.fill(x, y, fill=False, edgecolor="0.35", linewidth=0.6, label=text.get_text())
        self._taken.append(_around(corners))
        self._put(text, label)

    def _fits(self, corners: Floats, label: Bbox) -> bool:
        """Whether a triangle and its label would touch nothing."""
        whole = Bbox.union([label, _around(corners)])
        if not self._is_free(whole):
            return False
        lines = np.vstack([*self._lines, *self._bars])
        near = lines[((lines > whole.p0 - 6) & (lines < whole.p1 + 6)).all(axis=1)]
        outline = _sampled(np.vstack([corners, corners[:1]]))
        return _gap(outline, near) > _MARKER + 1 and not label.padded(2).count_contains(near)

    def _nearest(self, corners: Floats) -> int:
        """The index of the trace that lies nearest to a triangle's hypotenuse."""
        middle = corners[::2].mean(axis=0, keepdims=True)
        ours = [i for i, trace in enumerate(self.traces) if not trace.published]
        return min(ours, key=lambda i: _gap(middle, self._lines[i]))

    def _text(self, words: str, colour: str) -> tuple[Text, Floats]:
        """A text that is yet to be put somewhere, and half its size."""
        x, y = self.axes.viewLim.p0
        text = self.axes.text(x, y, words, color=colour, size="small", ha="center", va="center")
        box = text.get_window_extent().transformed(self._from_pixels)
        return text, np.array(box.size) / 2 + 0.5

    def _put(self, text: Text, box: Bbox) -> None:
        text.set_position(tuple(self._from_data.inverted().transform((box.p0 + box.p1) / 2)))
        self._taken.append(box)

    def _is_free(self, box: Bbox) -> bool:
        inside = self._frame.contains(*box.p0) and self._frame.contains(*box.p1)
        return inside and not any(map(box.overlaps, self._taken))


def _beside(stretches: list[Floats], step: Floats, half: Floats) -> Iterator[tuple[Floats, Bbox]]:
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
        yield np.array([near, corner, far]), Bbox([centre - half, centre + half])


def _finest_stretch(trace: Trace, slopes: Sequence[float]) -> tuple[float, slice] | None:
    """The last three points in a row that have one of the slopes, with no sharp bend between."""
    for start in range(max(len(trace.x) - 3, 0), -1, -1) if slopes else ():
        stretch = slice(start, start + 3)
        x, y = trace.x[stretch], trace.y[stretch]
        whole = slope(x, y)
        if whole is not None:
            nearest = slopes[int(np.argmin(np.abs(np.subtract(slopes, whole))))]
            bend = (slope(x[:2], y[:2]) or 0) - whole
            if max(abs(whole - nearest), abs(bend) / 2) <= _SAME_SLOPE * abs(nearest):
                return nearest, stretch
    return None


def _sampled(corners: Floats) -> Floats:
    """Points along a broken line, two points apart."""
    reach = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    at = np.linspace(0, reach[-1], int(reach[-1] / 2) + 2)
    return np.column_stack([np.interp(at, reach, coordinate) for coordinate in corners.T])


def _around(points: Floats) -> Bbox:
    return Bbox([points.min(axis=0), points.max(axis=0)])


def _gap(these: Floats, those: Floats) -> float:
    return float(np.linalg.norm(these[:, None] - those, axis=2).min(initial=np.inf))
