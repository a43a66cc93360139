"""What lies inside a panel's frame, as lines, markers and labels that any backend can paint.

All lengths are in points, from the frame's lower left corner.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Floats
from phifd.bench.report.model import Panel, Trace
from phifd.bench.report.render.annotations import Annotator, Label
from phifd.bench.report.render.scales import Scale, band_rows

SMALL = 0.833  # the size of the labels inside a panel, as a fraction of the others'
MARKER_SIZES = {"*": 1.5, "P": 1.2, "X": 1.2, "p": 1.15, "D": 0.85, "s": 0.92}  # to look as large
_COINCIDE = 2.0  # a marker this near another would be hidden by it
_RIM = 1.1  # how far a covered marker is widened, to show around the one on top
_ARROW = np.array([(0, 0), (0, -11), (-2.4, -7.5), (0, -11), (2.4, -7.5)])


@dataclass(frozen=True)
class Layer:
    """All that is drawn for one trace."""

    trace: Trace
    marks: Floats  # its points
    line: Floats
    size: float  # of its markers, as a fraction of the usual
    rim: float  # by which its markers are widened, to show under those of other traces
    strokes: list[Floats]  # thin lines: bars and arrows
    guides: list[Floats]  # dotted lines
    notes: list[Label]


@dataclass(frozen=True)
class Layout:
    """All that is drawn inside one panel's frame."""

    layers: list[Layer]
    guides: list[Floats]
    triangles: list[tuple[Floats, Label]]
    band: float  # the height of the shaded band at the top, which holds the unconverged runs
    headings: list[Label]


def lay_out(panel: Panel, scales: tuple[Scale, Scale], size: Floats, em: float) -> Layout:
    """Place a panel's contents in a frame of that size, with labels of the font size `em`."""

    def place(x: ArrayLike, y: ArrayLike) -> Floats:
        return np.column_stack([scales[0].fraction(x), scales[1].fraction(y)]) * size

    traces, (across, up) = panel.traces, scales
    if not traces:
        return Layout([], [], [], 0, [Label("no results", size / 2)])
    marks = [place(trace.x, trace.y) for trace in traces]
    band, rows = up.band * size[1], band_rows(panel)
    headings = []
    if rows:
        headings = [Label("did not converge", np.array([size[0] / 2, size[1] - 0.75 * em]))]
        pitch = (band - 1.4 * em) / (1 + max(rows.values()))
        for i, row in rows.items():
            marks[i][:, 1] = size[1] - 1.3 * em - (row + 0.5) * pitch
    bars = [
        [place([x, x], bar) for x, bar in zip(trace.x, trace.spread, strict=False)]
        for trace in traces
    ]
    annotator = Annotator(traces, marks, [bar for own in bars for bar in own], size, em)
    layers = []
    for i, trace in enumerate(traces):
        leaders = list(_leader_lines(trace, place))
        arrows = [leader[1] + _ARROW for leader in leaders]
        line = _staircase(marks[i]) if trace.steps else marks[i]
        scale = 1 if trace.joined or trace.unconverged else 0.65
        rim = _RIM * _covering(i, traces, marks) ** 0.7
        layers.append(
            Layer(trace, marks[i], line, scale, rim, bars[i] + arrows, leaders, annotator.notes(i))
        )
    guides = [place([x, x], [up.low, up.high]) for x in panel.x_guides]
    guides += [place([across.low, across.high], [y, y]) for y in panel.y_guides]
    steps = {slope: np.diff(place([1, 2], [1, 2**slope]), axis=0)[0] for slope in panel.slopes}
    return Layout(layers, guides, list(annotator.triangles(steps)), band, headings)


def _leader_lines(
    trace: Trace, place: Callable[[ArrayLike, ArrayLike], Floats]
) -> Iterator[Floats]:
    """For each upper bound, the line to it from the run that gave it."""
    for x, y in trace.bounds:
        source = trace.x[int(np.argmin(np.abs(np.subtract(trace.y, y))))]
        yield place([source, x], [y, y])


def _staircase(corners: Floats) -> Floats:
    doubled = np.repeat(corners, 2, axis=0)
    return np.column_stack([doubled[1:, 0], doubled[:-1, 1]])


def _covering(index: int, traces: list[Trace], marks: list[Floats]) -> int:
    """The number of later curves that hide this one: at more points than a crossing would."""
    count = 0
    for other, theirs in zip(traces[index + 1 :], marks[index + 1 :], strict=True):
        if traces[index].joined and other.joined and not other.published:
            gaps = np.linalg.norm(marks[index][:, None] - theirs, axis=2)
            points = min(gaps.shape)
            if np.sum(gaps < _COINCIDE) >= max(min(2, points), points / 3):
                count += 1
    return count
