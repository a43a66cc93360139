"""A chart as plain data, from which come the image, the interactive plot and the pgfplots table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Style:
    colour: str
    marker: str  # Matplotlib's letter
    variant: int = 0  # tells curves of one colour apart, by their dashes


@dataclass(frozen=True)
class Trace:
    label: str
    style: Style
    x: Sequence[float]
    y: Sequence[float]
    notes: Sequence[str] = ()  # written beside the points
    spread: Sequence[tuple[float, float]] = ()  # the least and the greatest y
    joined: bool = True
    published: bool = False


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    traces: list[Trace]
    title: str = ""
    slopes: Sequence[float] = ()
    log_x: bool = True
    log_y: bool = True
    categories: Sequence[str] = ()  # names for x = 0, 1, ...

    def triangles(self) -> Iterator[tuple[float, list[float], list[float]]]:
        """For each slope, the corners of a right triangle that lies just below the curves."""
        curves = [t for t in self.traces if len(set(t.x)) > 1]
        if not curves or not self.slopes:
            return
        logs = [np.log(sorted(zip(t.x, t.y, strict=True))).T for t in curves]
        left, right = min(x[0] for x, _ in logs), max(x[-1] for x, _ in logs)
        height = np.ptp(np.concatenate([y for _, y in logs]))
        for place, slope in enumerate(self.slopes):
            span = left + (right - left) * (0.12 + 0.27 * place + np.linspace(0, 0.17, 9))
            gap = min((np.interp(span, x, y) - slope * span).min() for x, y in logs)
            (x0, x1), (y0, y1) = span[[0, -1]], slope * span[[0, -1]] + gap - 0.05 * height
            corner = (x1, y0) if slope > 0 else (x0, y1)
            xs, ys = np.exp([(x0, y0), corner, (x1, y1), (x0, y0)]).T
            yield slope, xs.tolist(), ys.tolist()


@dataclass(frozen=True)
class Chart:
    caption: str
    panels: list[Panel] = field(default_factory=list)
    columns: int = 3
    published_label: str = "published"


def tick_steps(low: float, high: float) -> Sequence[float]:
    """Where a logarithmic axis has labels within each decade. A short one needs several."""
    by_span = {100: (1,), 25: (1, 3), 5: (1, 2, 5), 0: (1, 1.5, 2, 3, 4, 6, 8)}
    return next(steps for span, steps in by_span.items() if high / low >= span)
