"""The chart that each kind of study makes of its curves."""

from dataclasses import replace

from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, by_case, swept
from phifd.bench.analysis.paper.reproduction import published_value
from phifd.bench.measure.true_norms import TRUE_NORMS
from phifd.bench.report.chart import Chart, Panel, Trace
from phifd.bench.report.comparisons import overview, shifted_orders, wavenumber
from phifd.bench.report.style import Palette
from phifd.bench.report.traces import ERROR_LABELS, Quantity, timed, traces
from phifd.bench.suite.plan import Point
from phifd.problem.case import NORMS

_GREEK = {"sigma": "σ", "gamma": "γ"}
_CUT_PANELS = {  # two rows of three, with each panel above its partner
    "l2": ERROR_LABELS["l2"],
    "cond": "condition number",
    "krylov_plain": "BiCGStab steps",
    "h1": ERROR_LABELS["h1"],
    "cond_scaled": "condition number, rows scaled",
    "krylov_scaled": "BiCGStab steps, rows scaled",
}
_KRYLOV = "Steps are those to a residual of 1e-8; a run that needs over 5,000 has no point."
_TOTAL = "total seconds"


def convergence(curves: list[Curve], palette: Palette) -> Chart:
    x, power = _abscissa(curves)
    panels = []
    for norm in NORMS:
        orders = {order for curve in curves if (order := curve.expected_order(norm))}
        found = traces(curves, palette, x, norm, (None, norm))
        slopes = [order * power for order in sorted(orders, reverse=True)]
        panels.append(Panel(x, ERROR_LABELS[norm], found, slopes=slopes, key=norm))
    caption = "Errors at the inside nodes, as the grid is refined."
    fluxes = traces(curves, palette, x, "flux")
    if fluxes or "flux" in curves[0].study.figure.panels:
        panels.append(
            Panel(x, "relative error of the fluxes", fluxes, slopes=[2 * power], key="flux")
        )
        caption += " That of the fluxes is summed over the parts of the boundary."
    if curves[0].study.true_norms:
        for norm in TRUE_NORMS:
            panels.append(Panel(x, ERROR_LABELS[norm], traces(curves, palette, x, norm), key=norm))
        shares = traces(curves, palette, x, lambda p: p["fit_l2"] and p["fit_l2"] / p["true_l2"])
        panels.append(Panel(x, "the fit's own L2 error over the true one", shares, key="fit"))
        caption += (
            " The true norms are integrals over the domain. For those, a method that gives values "
            "at the nodes only is fitted by polynomials, and the last panel shows what that adds."
        )
    return Chart(caption, panels, title="Convergence")


def conditioning(curves: list[Curve], palette: Palette) -> Chart:
    x, power = _abscissa(curves)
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


def timing(curves: list[Curve], palette: Palette) -> Chart:
    def panel(norm: str) -> Panel:
        published = (lambda point: published_value(point, norm, any_study=True)), "seconds"
        found = traces(curves, palette, norm, "seconds.total", published)
        return Panel(ERROR_LABELS[norm], _TOTAL, found, key=norm)

    caption = "The time for sampling, meshing, assembly and the solve, against the error."
    study = curves[0].study
    raced, targets = panel(study.key("l2")), sorted(set(work_precision.targets(curves).values()))
    if len(curves) > 1 and (targets := study.targets or targets):
        bounds: dict[str, list[tuple[float, float]]] = {}
        for error in targets:
            for arrival in work_precision.race(curves, error):
                if arrival.bound:
                    bounds.setdefault(arrival.curve.label, []).append((error, arrival.seconds))
        raced = replace(_with_bounds(raced, bounds), x_guides=targets)
        caption += " A dotted upright line marks an error to which the methods are raced."
        caption += bool(bounds) * (
            " An arrow marks an upper bound: even that method's fastest run was more accurate."
        )
    panels = [raced, panel(study.key("h1"))]
    return timed(Chart(caption, panels, title="Time against error"), curves)


def costs(curves: list[Curve], palette: Palette) -> Chart:
    chart, l2 = timing(curves, palette), curves[0].error
    panels = [
        Panel(ERROR_LABELS[l2], label, traces(curves, palette, l2, key), key=key)
        for key, label in (("unknowns", "unknowns"), ("peak_mb", "peak memory in MB"))
    ]
    caption = f"{chart.caption} Beside it are the unknowns and the memory of the same runs."
    return replace(chart, caption=caption, panels=[chart.panels[0], *panels], title="Cost")


def sweep(curves: list[Curve], palette: Palette) -> Chart:
    name = _GREEK.get(name := swept(curves[0].points[0])[0], name)
    panels = []
    for method in dict.fromkeys(curve.method for curve in curves):
        own = [curve for curve in curves if curve.method is method]
        on_the_box = any(curve.having("cond_box") for curve in own)
        cond, where = ("cond_box", "whole box") if on_the_box else ("cond", "unknowns")
        for key, y, label in (
            ("l2", "l2", ERROR_LABELS["l2"]),
            ("cond", cond, f"condition number, {where}"),
        ):
            found = traces(own, palette, _along, y, (None, y))
            panels.append(Panel(name, label, found, method.label, key=key))
    return Chart(
        f"Each curve is one grid, on which only {name} changes.",
        panels,
        2,
        title=f"The effect of {name}",
    )


def cut(curves: list[Curve], palette: Palette) -> Chart:
    name = swept(curves[0].points[0])[0]
    panels = [
        Panel(name, label, traces(curves, palette, _along, key), key=key)
        for key, label in _CUT_PANELS.items()
    ]
    caption = f"The boundary comes ever closer to a node. {_KRYLOV}"
    return Chart(caption, panels, title="Small cuts")


def shifts(curves: list[Curve], palette: Palette) -> Chart:
    columns = {point: column for column, curve in enumerate(curves) for point in curve.points}

    def place(point: Point) -> float:
        """The curve's column, and across it the shift's number."""
        return columns[point] + 0.6 * ((point["shift"] or 0) / (point.series.shifts or 1) - 0.5)

    panels = [
        Panel(
            "",
            label,
            [replace(trace, joined=False) for trace in traces(curves, palette, place, key)],
            log_x=False,
            categories=[curve.label for curve in curves],
            key=key,
        )
        for key, label in _CUT_PANELS.items()
    ]
    caption = f"One point for each seeded shift of the grid, by up to h/2 on each axis. {_KRYLOV}"
    return Chart(caption, panels, title="Shifts of the grid")


def regions(curves: list[Curve], palette: Palette) -> Chart:
    x, power = _abscissa(curves)
    panels = [
        Panel(
            x,
            f"largest error of the {what}",
            traces(curves, palette, x, f"{what}_{region}"),
            title,
            slopes=[order * power for order in range(6, 0, -1)],
            key=f"{what}_{region}",
        )
        for what in ("value", "gradient")
        for region, title in (("boundary", "near the boundary"), ("interior", "in the interior"))
    ]
    return Chart(
        "Relative errors within 2h of an outside node, and beyond half the greatest depth. "
        "The gradient is the difference along inside edges.",
        panels,
        columns=2,
        title="Errors by region",
    )


def solvers(curves: list[Curve], palette: Palette) -> Chart:
    def coarse(point: Point) -> str:
        return str(point.n_coarse or "")

    panels = []
    for (_, case), group in by_case(curves).items():
        found = traces(group, palette, "l2", "seconds.total", ("l2", "seconds"), coarse)
        too_far = {row["solver"] for row in work_precision.solver_race(group) if row["bound"]}
        bounds = {t.label: [(t.x[-1], t.y[-1])] for t in found if t.label in too_far}
        panel = Panel(ERROR_LABELS["l2"], _TOTAL, found, _size(group), key=case)
        panels.append(_with_bounds(panel, bounds))
    drawn = [trace for panel in panels for trace in panel.traces]
    caption = "The time for sampling, assembly and the solve, against the error."
    if any(any(trace.notes) for trace in drawn):
        caption += " A number beside a point is the n of the coarser grid that it comes from."
    if any(trace.bounds for trace in drawn):
        caption += (
            " An arrow marks an upper bound: that solver went on after its error had settled."
        )
    return timed(Chart(caption, panels, title="Solvers"), curves)


def residuals(curves: list[Curve], palette: Palette) -> Chart:
    panels = []
    for (_, case), group in by_case(curves).items():
        found = []
        for curve, style in zip(group, palette.styles(group), strict=True):
            for point in curve.points:
                if history := [step for step in point["history"] or [] if step[1] > 0]:
                    steps, sizes = zip(*history, strict=True)
                    places = [f"n = {point['n']}, iteration {step}" for step in steps]
                    found.append(Trace(curve.label, style, steps, sizes, places=places))
        title = _size(group)
        panels.append(Panel("iteration", "relative residual", found, title, log_x=False, key=case))
    return Chart("The residual as each solver iterates.", panels, title="Residual histories")


def scaling(curves: list[Curve], palette: Palette) -> Chart:
    def each(key: str, unit: float) -> Quantity:
        return lambda point: point[key] and unit * point[key] / point["unknowns"]

    def share(point: Point) -> float:
        return 100 * (point["bandwidth_share"] or 0)

    x, _ = _abscissa(curves, "unknowns")
    views = {
        "time": ("ns per unknown in the solver", each("seconds.solve", 1e9)),
        "memory": ("bytes per unknown in the solver", each("solver_mb", 1e6)),
        "bandwidth": ("% of the memory bandwidth", share),
    }
    panels = [
        Panel(x, label, traces(curves, palette, x, y), log_y=y is not share, key=key)
        for key, (label, y) in views.items()
    ]
    caption = (
        "The cost of the solver's set-up and solve, without sampling and assembly. The share of "
        "the bandwidth is the solver's least memory traffic per second, over the streaming rate "
        "measured in the same run."
    )
    return timed(Chart(caption, panels, title="Scaling"), curves)


def _abscissa(curves: list[Curve], default: str = "h") -> tuple[str, float]:
    """The x that the suite has chosen, and the power of it that h is."""
    x = curves[0].study.figure.x or default
    return x, {"h": 1, "n": -1, "unknowns": -1 / curves[0].case.dim}[x]


def _along(point: Point) -> float | None:
    """The swept value, where it has a place on a logarithmic axis."""
    try:
        return max(float(swept(point)[1]), 0) or None
    except ValueError:
        return None


def _size(group: list[Curve]) -> str:
    n = max(point["score_n"] or point["n"] for curve in group for point in curve.points)
    return f"{group[0].case.name}, n = {n}"


def _with_bounds(panel: Panel, bounds: dict[str, list[tuple[float, float]]]) -> Panel:
    marked = [
        t if t.published else replace(t, bounds=bounds.get(t.label, ())) for t in panel.traces
    ]
    return replace(panel, traces=marked)


_ALL = (
    *(convergence, conditioning, sweep, cut, shifts, shifted_orders, wavenumber, regions),
    *(timing, costs, overview, solvers, residuals, scaling),
)
CHARTS = {chart.__name__: chart for chart in _ALL}
