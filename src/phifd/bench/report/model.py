"""A chart as plain data, from which come the image, the page's plots and the pgfplots table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure as Canvas

from phifd._util.arrays import Floats
from phifd.schemes.method import Method

MOST_CURVES = 8  # that one panel can show legibly


@dataclass(frozen=True)
class Style:
    """The colour, marker and dashes of a curve."""

    colour: str
    marker: str  # Matplotlib's letter
    dashes: tuple[float, ...] = ()  # strokes and gaps, in units of the line's width
    hollow: bool = False
    legend_index: int = 0
    method: Method | None = None  # by which a crowded chart is split; None for a solver


@dataclass(frozen=True)
class Trace:
    """One curve of a panel, or one cloud of points."""

    label: str
    style: Style
    x: Sequence[float]
    y: Sequence[float]
    notes: Sequence[str] = ()  # written beside the points, where there is room
    spread: Sequence[tuple[float, float]] = ()  # the least and the greatest y, drawn as a bar
    joined: bool = True
    published: bool = False
    # Where each point was taken, such as "n = 40". Hovering lists the points of one place.
    places: Sequence[str] = ()
    bounds: Sequence[tuple[float, float]] = ()  # at each x, a y that is only an upper bound
    steps: bool = False  # a staircase with no markers, each y holding up to the next x
    unconverged: bool = False  # runs that did not converge, drawn in a band at the panel's top


@dataclass(frozen=True)
class Panel:
    """One pair of axes with its traces."""

    x_label: str
    y_label: str
    traces: list[Trace]
    title: str = ""
    slopes: Sequence[float] = ()  # each gets a triangle, beside a curve that has that slope
    log_x: bool = True
    log_y: bool = True
    categories: Sequence[str] = ()  # names for x = 0, 1, ...
    key: str = ""  # by which a suite's `figure.panels` chooses it
    x_guides: Sequence[float] = ()  # values to mark with a dotted line, such as targets
    y_guides: Sequence[float] = ()
    group: str = ""  # panels of one group share a heading and a legend


@dataclass(frozen=True)
class Chart:
    """The panels and the caption of one figure."""

    caption: str
    panels: list[Panel] = field(default_factory=list)
    columns: int = 3
    published_label: str = "published"
    title: str = ""  # such as "Convergence"; the report adds the number and the case
    overview: bool = False  # the report opens with it

    @property
    def headings(self) -> list[str]:
        """What goes before each panel's title: "(a)", "(b)" and so on, if there are several."""
        count = len(self.panels)
        return [f"({letter(i)})" for i in range(count)] if count > 1 else [""]


@dataclass(frozen=True)
class Picture:
    """A figure without curves, such as a map of the error, which Matplotlib draws directly."""

    title: str
    caption: str
    canvas: Canvas
    data: dict[str, Floats]  # columns of the pgfplots table


def letter(index: int) -> str:
    """A panel's letter, in the figure and in its data. After z come aa, bb and so on."""
    return chr(ord("a") + index % 26) * (1 + index // 26)


def legend_of(panels: Iterable[Panel]) -> dict[str, Style]:
    """The styles of the measured curves by their labels, in the order that all legends have."""
    traces = [trace for panel in panels for trace in panel.traces if not trace.published]
    return {t.label: t.style for t in sorted(traces, key=lambda trace: trace.style.legend_index)}
