"""The two axes of a panel: their limits and their ticks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from phifd._util.arrays import Floats
from phifd.bench.report.model import Panel

_BAND_ROW = 0.042  # the height, as a fraction of the panel's, of a row of unconverged runs
_PLAIN = 0.04, 2e4  # a logarithmic axis within these limits needs no powers of ten


@dataclass(frozen=True)
class Tick:
    value: float
    text: str  # with an exponent, the part before that: "3×10"
    exponent: str = ""


@dataclass(frozen=True)
class Scale:
    """One axis."""

    low: float
    high: float
    log: bool = False
    powers: bool = False  # its ticks are written as powers of ten
    band: float = 0.0  # the fraction at its top that stands for no value, and has no ticks

    def fraction(self, values: ArrayLike) -> Floats:
        """How far along the axis the values lie, from 0 to 1."""
        low, high, values = self.low, self.high, np.asarray(values, dtype=float)
        if self.log:
            return np.log(np.maximum(values, 1e-300) / low) / math.log(high / low)
        return (values - low) / (high - low)

    def ticks(self, room: float) -> list[Tick]:
        """Ticks at round values, on an axis that is long enough for `room` labels."""
        low, high = self.low, self.high
        if not self.log:
            locator = MaxNLocator(min(max(int(room), 2), 6), steps=[1, 2, 5, 10])
            inside = (value for value in locator.tick_values(low, high) if self._has(value))
            return [Tick(value, f"{value:g}".replace("-", "−")) for value in inside]
        for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 4, 6, 8)):
            values = self.multiples(steps)
            if len(values) > 2 or (len(values) == 2 and room < 4):
                break
        kept = values[:1]
        for value in values:
            if math.log(value / kept[-1]) >= math.log(high / low) / max(room, 2):
                kept.append(value)
        return [_power_tick(value) if self.powers else Tick(value, f"{value:g}") for value in kept]

    def multiples(self, steps: Sequence[float]) -> list[float]:
        """The values on the axis that are one of `steps` times a power of ten."""
        powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)))
        values = (step * 10.0**power for power in powers for step in steps)
        return [value for value in values if self._has(value)]

    def _has(self, value: float) -> bool:
        return bool(0 <= self.fraction(value) <= 1 - self.band)


def scales_of(panels: Sequence[Panel]) -> list[tuple[Scale, Scale]]:
    """The x and y scales of each panel. Axes with the same label write their ticks alike."""
    scaled = [(panel, *_scales(panel)) for panel in panels]
    x_powers = {panel.x_label for panel, x, _ in scaled if x.powers}
    y_powers = {panel.y_label for panel, _, y in scaled if y.powers}
    return [
        (replace(x, powers=panel.x_label in x_powers), replace(y, powers=panel.y_label in y_powers))
        for panel, x, y in scaled
    ]


def band_rows(panel: Panel) -> dict[int, int]:
    """For each trace of unconverged runs, by its index, its row in the band at the panel's top."""
    found = [i for i, trace in enumerate(panel.traces) if trace.unconverged]
    return {i: 0 if panel.categories else row for row, i in enumerate(found)}


def _scales(panel: Panel) -> tuple[Scale, Scale]:
    columns = Scale(-0.6, len(panel.categories) - 0.4)
    if not panel.traces:
        return columns, Scale(0, 1)
    xs, ys = [*panel.x_guides], [*panel.y_guides]
    for trace in panel.traces:
        xs += trace.x
        if not trace.unconverged:
            ys += [*trace.y, *(end for bar in trace.spread for end in bar)]
    ys = ys or [*panel.traces[0].y]
    pad = 0.1 if any(any(t.notes) or t.bounds for t in panel.traces) else 0.06
    x = columns if panel.categories else _scale(xs, panel.log_x, pad, pad)
    rows = band_rows(panel).values()
    band = min(0.1 + _BAND_ROW * (1 + max(rows)), 0.55) if rows else 0.0
    below = (0.12 if panel.slopes else pad) if panel.log_y or min(ys) < 0 else 0
    above = (1 + below + pad) / (1 - band) - 1 - below
    return x, replace(_scale(ys if panel.log_y else [0, *ys], panel.log_y, below, above), band=band)


def _scale(values: Sequence[float], log: bool, below: float, above: float) -> Scale:
    """An axis that holds the values, with these fractions of their range to spare."""
    scaled = np.log10([value for value in values if value > 0] or [1]) if log else np.array(values)
    low, high = float(scaled.min()), float(scaled.max())
    lack = (0.3 if log else 1e-9) - (high - low)
    if lack > 0:  # flat curves should look flat
        low, high = low - lack / 2, high + lack / 2
    low, high = low - below * (high - low), high + above * (high - low)
    if log:
        return Scale(10**low, 10**high, log, powers=10**low < _PLAIN[0] or 10**high > _PLAIN[1])
    return Scale(low, high)


def _power_tick(value: float) -> Tick:
    mantissa, exponent = f"{value:.1e}".split("e")
    factor = "" if mantissa == "1.0" else f"{float(mantissa):g}×"
    return Tick(value, f"{factor}10", str(int(exponent)).replace("-", "−"))
