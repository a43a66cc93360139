"""Charts of the condition number: against h, a parameter, a contrast, a cut and shifts."""

from dataclasses import replace

from phifd.bench.analysis.curves import Curve, grouped, norms_of, swept
from phifd.bench.measure.conditioning import MOST_KRYLOV_STEPS
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.norms import ERROR_LABELS
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.studies.traces import Quantity, abscissa, jittered, traces
from phifd.bench.suite.plan import Point

_GREEK = {"sigma": "σ", "gamma": "γ"}
_CUT_PANELS = {  # two rows of three: L2 above H1, and unscaled above scaled
    "l2": ERROR_LABELS["l2"],
    "cond": "condition number",
    "krylov_plain": "BiCGStab steps",
    "h1": ERROR_LABELS["h1"],
    "cond_scaled": "condition number, rows scaled",
    "krylov_scaled": "BiCGStab steps, rows scaled",
}
_KRYLOV = (
    "Steps are those to a residual of 1e-8. A run that breaks down or needs over "
    f"{MOST_KRYLOV_STEPS:,} is marked in a grey band at the top."
)


def conditioning(curves: list[Curve], palette: Palette) -> Chart:
    x, power = abscissa(curves)
    titles = {
        "cond_box": "on the whole box",
        "cond": "on the unknowns",
        "cond_scaled": "rows divided by their diagonal",
    }
    panels = []
    for key, title in titles.items():
        found = traces(curves, palette, x, key, (None, key))
        panels.append(Panel(x, "condition number", found, title, [-2 * power], key=key))
    return Chart(
        "Condition numbers in the 2-norm. The matrix on the whole box has a unit row for each "
        "unused node, and only finite differences have one. The paper plots that number for "
        "finite differences, and the one on the unknowns for finite elements.",
        panels,
        title="Conditioning",
    )


def sweep(curves: list[Curve], palette: Palette) -> Chart:
    parameter = swept(curves[0].points[0])[0]
    name = _GREEK.get(parameter, parameter)
    panels = []
    for method, own in grouped(curves, lambda curve: curve.method).items():
        on_the_box = any(curve.having("cond_box") for curve in own)
        cond, where = ("cond_box", "whole box") if on_the_box else ("cond", "unknowns")
        for key, y, label in (
            ("l2", "l2", ERROR_LABELS["l2"]),
            ("cond", cond, f"condition number, {where}"),
        ):
            found = traces(own, palette, _swept_value, y, (None, y))
            panels.append(Panel(name, label, found, method.label, key=key))
    return Chart(
        f"Each curve is one grid, on which only {name} changes.",
        panels,
        2,
        title=f"The effect of {name}",
    )


def contrast(curves: list[Curve], palette: Palette) -> Chart:
    name = swept(curves[0].points[0])[0]
    labels = {norm: ERROR_LABELS[norm] for norm in norms_of(curves)}
    labels |= {key: _CUT_PANELS[key] for key in ("cond", "cond_scaled")}
    panels = [
        Panel(name, label, traces(curves, palette, _swept_value, key), key=key)
        for key, label in labels.items()
    ]
    caption = f"Each curve is one method on one grid, as the contrast {name} changes."
    return Chart(caption, panels, title="Error against contrast")


def cut(curves: list[Curve], palette: Palette) -> Chart:
    name = swept(curves[0].points[0])[0]
    panels = [
        Panel(name, label, _with_unconverged(curves, palette, _swept_value, key), key=key)
        for key, label in _CUT_PANELS.items()
    ]
    caption = f"The boundary comes ever closer to a node. {_KRYLOV}"
    return Chart(caption, panels, title="Small cuts")


def shifts(curves: list[Curve], palette: Palette) -> Chart:
    styles = palette.by_label(curves)
    curves = sorted(curves, key=lambda curve: styles[curve.label].legend_index)
    columns = {point: column for column, curve in enumerate(curves) for point in curve.points}

    def x(point: Point) -> float:
        return jittered(columns[point], point["shift"], point.series.shifts)

    panels = [
        Panel(
            "",
            label,
            [replace(t, joined=False) for t in _with_unconverged(curves, palette, x, key)],
            log_x=False,
            categories=[curve.label for curve in curves],
            key=key,
        )
        for key, label in _CUT_PANELS.items()
    ]
    caption = f"One point for each seeded shift of the grid, by up to h/2 on each axis. {_KRYLOV}"
    return Chart(caption, panels, title="Shifts of the grid")


def _with_unconverged(curves: list[Curve], palette: Palette, x: Quantity, key: str) -> list[Trace]:
    """The traces of `key`; for a count of Krylov steps, also those of the runs that gave up."""

    def gave_up(point: Point) -> int | None:
        # A method that solves by itself has no system, and so neither a count nor a κ.
        return MOST_KRYLOV_STEPS if point[key] is None and point["cond"] else None

    failed = traces(curves, palette, x, gave_up) if key.startswith("krylov") else []
    marked = [replace(trace, joined=False, unconverged=True) for trace in failed]
    return traces(curves, palette, x, key) + marked


def _swept_value(point: Point) -> float | None:
    """The swept value, where it has a place on a logarithmic axis."""
    try:
        return max(float(swept(point)[1]), 0) or None
    except ValueError:
        return None
