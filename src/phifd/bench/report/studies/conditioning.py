"""Charts of the condition number: against h, a parameter, a contrast, a cut and shifts."""

from contextlib import suppress
from dataclasses import replace

from phifd._util import text
from phifd.bench.analysis.curves import Curve, grouped, norms_of, swept
from phifd.bench.measure.conditioning import MOST_KRYLOV_STEPS
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.norms import ERROR_LABELS
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.studies.traces import Quantity, abscissa, jittered, traces
from phifd.bench.suite.plan import Point
from phifd.bench.suite.schema import positive
from phifd.bench.suite.suite import Study
from phifd.errors import InputError

_GREEK = {"sigma": "σ", "gamma": "γ"}
_LABELS = {
    "cond": "condition number",
    "cond_scaled": "condition number, rows scaled",
    "krylov_plain": "BiCGStab steps",
    "krylov_scaled": "BiCGStab steps, rows scaled",
}
# Two rows of three: L2 above H1, and unscaled above scaled.
_CUT_PANELS = ("l2", "cond", "krylov_plain", "h1", "cond_scaled", "krylov_scaled")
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
    panels = []
    for (method, name), own in grouped(curves, lambda c: (c.method, _swept_name(c))).items():
        on_the_box = any(curve.having("cond_box") for curve in own)
        cond, where = ("cond_box", "whole box") if on_the_box else ("cond", "unknowns")
        x, axis = _swept_axis(own)
        axis, l2 = replace(axis, x_label=name, title=method.label), own[0].error
        for key, y, label in (
            ("l2", l2, ERROR_LABELS[l2]),
            ("cond", cond, f"condition number, {where}"),
        ):
            found = traces(own, palette, x, y, (None, y))
            panels.append(replace(axis, y_label=label, traces=found, key=key))
    name = text.listed(dict.fromkeys(map(_swept_name, curves)), "or")
    return Chart(
        f"Each curve is one grid, on which only {name} changes.",
        panels,
        2,
        title=f"The effect of {name}",
    )


def contrast(curves: list[Curve], palette: Palette) -> Chart:
    (x, axis), study = _swept_axis(curves), curves[0].study
    panels = []
    for key in (*norms_of(curves), "cond", "cond_scaled"):
        y, label = _quantity(study, key)
        panels.append(replace(axis, y_label=label, traces=traces(curves, palette, x, y), key=key))
    caption = f"Each curve is one method on one grid, as the contrast {axis.x_label} changes."
    return Chart(caption, panels, title="Error against contrast")


def cut(curves: list[Curve], palette: Palette) -> Chart:
    panels = _cut_panels(curves, palette, *_swept_axis(curves))
    caption = f"The boundary comes ever closer to a node. {_KRYLOV}"
    return Chart(caption, panels, title="Small cuts")


def shifts(curves: list[Curve], palette: Palette) -> Chart:
    styles = palette.by_label(curves)
    curves = sorted(curves, key=lambda curve: styles[curve.label].legend_index)
    columns = {point: column for column, curve in enumerate(curves) for point in curve.points}

    def x(point: Point) -> float:
        return jittered(columns[point], point["shift"], point.series.shifts)

    axis = Panel("", "", [], log_x=False, categories=[curve.label for curve in curves])
    panels = [
        replace(panel, traces=[replace(trace, joined=False) for trace in panel.traces])
        for panel in _cut_panels(curves, palette, x, axis)
    ]
    caption = f"One point for each seeded shift of the grid, by up to h/2 on each axis. {_KRYLOV}"
    return Chart(caption, panels, title="Shifts of the grid")


def _cut_panels(curves: list[Curve], palette: Palette, x: Quantity, axis: Panel) -> list[Panel]:
    panels = []
    for key in _CUT_PANELS:
        y, label = _quantity(curves[0].study, key)
        found = _with_unconverged(curves, palette, x, y)
        panels.append(replace(axis, y_label=label, traces=found, key=key))
    return panels


def _quantity(study: Study, key: str) -> tuple[str, str]:
    """The field of the records that a panel shows, and its label. A study may take true norms."""
    field = study.key(key) if key in ("l2", "h1") else key
    return field, (ERROR_LABELS | _LABELS)[field]


def _with_unconverged(curves: list[Curve], palette: Palette, x: Quantity, key: str) -> list[Trace]:
    """The traces of `key`; for a count of Krylov steps, also those of the runs that gave up."""

    def gave_up(point: Point) -> int | None:
        # A method that solves by itself has no system, and so neither a count nor a κ.
        return MOST_KRYLOV_STEPS if point[key] is None and point["cond"] else None

    failed = traces(curves, palette, x, gave_up) if key.startswith("krylov") else []
    marked = [replace(trace, joined=False, unconverged=True) for trace in failed]
    return traces(curves, palette, x, key) + marked


def _swept_name(curve: Curve) -> str:
    name = swept(curve.points[0])[0]
    return _GREEK.get(name, name)


def _swept_axis(curves: list[Curve]) -> tuple[Quantity, Panel]:
    """The x of a point, and an empty panel with that axis.

    It is logarithmic if all the swept values are positive numbers, and else has a column for each.
    """
    values = list(dict.fromkeys(swept(point)[1] for curve in curves for point in curve.points))
    axis = Panel(swept(curves[0].points[0])[0], "", [])
    with suppress(InputError):
        numbers = {value: positive(value) for value in values}
        return lambda point: numbers[swept(point)[1]], axis
    names = [text.settings({"": value}).removeprefix("=") for value in values]
    return lambda point: values.index(swept(point)[1]), replace(axis, log_x=False, categories=names)
