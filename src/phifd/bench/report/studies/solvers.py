"""Charts that compare linear solvers: time against error, residual histories, and scaling."""

from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, by_problem
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.norms import ERROR_LABELS
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.studies.traces import Quantity, abscissa, timed, traces, with_bounds
from phifd.bench.suite.plan import Point


def solvers(curves: list[Curve], palette: Palette) -> Chart:
    def coarse(point: Point) -> str:
        return str(point.n_coarse or "")

    panels = []
    for (_, problem), group in by_problem(curves).items():
        found = traces(group, palette, "l2", "seconds.total", ("l2", "seconds"), coarse)
        too_far = {row["solver"] for row in work_precision.solver_costs(group) if row["bound"]}
        bounds = {t.label: [(t.x[-1], t.y[-1])] for t in found if t.label in too_far}
        panel = Panel(
            ERROR_LABELS["l2"],
            "total seconds",
            found,
            _title(problem, group),
            key=group[0].case.name,
        )
        panels.append(with_bounds(panel, bounds))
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
    for (_, problem), group in by_problem(curves).items():
        found = []
        for curve, style in zip(group, palette.styles(group), strict=True):
            for point in curve.points:
                if history := [step for step in point["history"] or [] if step[1] > 0]:
                    steps, sizes = zip(*history, strict=True)
                    places = [f"n = {point['n']}, iteration {step}" for step in steps]
                    found.append(Trace(curve.label, style, steps, sizes, places=places))
        title, key = _title(problem, group), group[0].case.name
        panels.append(Panel("iteration", "relative residual", found, title, log_x=False, key=key))
    return Chart("The residual as each solver iterates.", panels, title="Residual histories")


def scaling(curves: list[Curve], palette: Palette) -> Chart:
    def each(key: str, unit: float) -> Quantity:
        return lambda point: point[key] and unit * point[key] / point["unknowns"]

    def bandwidth(point: Point) -> float:
        return 100 * (point["bandwidth_share"] or 0)

    x, _ = abscissa(curves, "unknowns")
    views = {
        "time": ("ns per unknown in the solver", each("seconds.solve", 1e9)),
        "memory": ("bytes per unknown in the solver", each("solver_mb", 1e6)),
        "bandwidth": ("% of the memory bandwidth", bandwidth),
    }
    panels = [
        Panel(x, label, traces(curves, palette, x, y), log_y=y is not bandwidth, key=key)
        for key, (label, y) in views.items()
    ]
    caption = (
        "The cost of the solver's set-up and solve, without sampling and assembly. The fraction "
        "of the bandwidth is the solver's least memory traffic per second, over the streaming rate "
        "measured in the same run."
    )
    return timed(Chart(caption, panels, title="Scaling"), curves)


def _title(problem: str, group: list[Curve]) -> str:
    n = max(point["score_n"] or point["n"] for curve in group for point in curve.points)
    return f"{problem}, n = {n}"
