"""Charts of what can go wrong: the errors over a family of cases, and the eigenvalues."""

import numpy as np

from phifd.bench.analysis.curves import Curve, grouped
from phifd.bench.analysis.robustness import FAR_OFF
from phifd.bench.analysis.stability import eigenvalues
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.norms import ERROR_LABELS
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.studies.traces import jittered

_RESOLUTION = 50  # marks for each decade of |λ|; nearer eigenvalues are drawn as one


def robustness(curves: list[Curve], palette: Palette) -> Chart:
    """A column of points for each method, with the runs that warn apart from those that do not."""
    styles = palette.styles(curves)
    grids = [sorted({point.setup.run.n for point in curve.points}) for curve in curves]
    panels = []
    for level in range(max(map(len, grids))):
        sizes = [own[level] if level < len(own) else None for own in grids]
        title = "n = " + " or ".join(map(str, sorted(set(filter(None, sizes)))))
        for key, words in (("unwarned", "no warning"), ("warned", "with a warning")):
            traces = []
            for column, (curve, n) in enumerate(zip(curves, sizes, strict=True)):
                on_grid = [point for point in curve.having("linf") if point["n"] == n]
                by_key = grouped(on_grid, lambda p: "warned" if p["warnings"] else "unwarned")
                if points := by_key.get(key):
                    x = [jittered(column, p["member"], p.series.samples) for p in points]
                    y = [point["linf"] for point in points]
                    places = [f"n = {n}, member {point['member'] or 0}" for point in points]
                    traces.append(
                        Trace(curve.label, styles[column], x, y, joined=False, places=places)
                    )
            panels.append(
                Panel(
                    "",
                    ERROR_LABELS["linf"],
                    traces,
                    f"{title}, {words}",
                    log_x=False,
                    categories=[curve.label for curve in curves],
                    key=key,
                    y_guides=[FAR_OFF],
                )
            )
    caption = (
        "One point for each member of the family. A run above the dotted line is far off, which "
        "is a fault if it has no warning. A run that gave no result has no point."
    )
    return Chart(caption, panels, 2, title="Robustness")


def spectrum(curves: list[Curve], palette: Palette) -> Chart:
    """The eigenvalues as angle against log |λ|, so that small ones show as well as large ones."""
    panels = []
    for key, title, modulus, power in (
        ("eigenvalues", "the operator", "|λ| h²", 2),
        ("eigenvalues_scaled", "rows divided by their diagonal", "|λ|", 0),
    ):
        traces = []
        for curve, style in zip(curves, palette.styles(curves), strict=True):
            own = [eigenvalues(p, key) * p["h"] ** power for p in curve.points]
            values = np.concatenate(own)
            values = np.append(values[values != 0], values[values.imag > 0].conj())
            x, y = np.abs(values), np.angle(values, deg=True)
            marks = np.rint([_RESOLUTION * np.log10(x), y])
            shown = np.unique(marks, axis=1, return_index=True)[1]
            if shown.size:
                traces.append(
                    Trace(curve.label, style, x[shown].tolist(), y[shown].tolist(), joined=False)
                )
        label = "angle of λ in degrees"
        guides = [-90, 90]
        panels.append(Panel(modulus, label, traces, title, log_y=False, key=key, y_guides=guides))
    caption = (
        "The eigenvalues on all shifts of the grid. Between the dotted lines their real part is "
        "positive. The operator's solve Av = λMv, where M is the factor of c in the method's "
        "matrix for −Δu + cu; a method that takes no c has none. Neither set depends on the "
        "scale or the sign of a row."
    )
    return Chart(caption, panels, 2, title="Eigenvalues")
