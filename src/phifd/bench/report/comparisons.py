"""The charts that compare methods over many solutions, shifts of the grid, and cases."""

import math
from statistics import geometric_mean

from phifd._util import text
from phifd.bench.analysis import overview as summing
from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, grouped
from phifd.bench.analysis.overview import Heat
from phifd.bench.analysis.rankings import RANKED_NORMS, rankings
from phifd.bench.report.chart import Chart, Panel, Style, Trace
from phifd.bench.report.style import Palette
from phifd.bench.report.traces import ERROR_LABELS, timed
from phifd.problem.case import NORMS

MOST_CURVES = 8
_BARS = "A point is a geometric mean, and its bar runs from the least to the greatest run."


def wavenumber(curves: list[Curve], palette: Palette) -> Chart:
    study, styles = curves[0].study, _styles(curves, palette)
    l2, ranked = study.key("l2"), [found for found in rankings(curves) if found.wavenumber]
    errors = [_means(curve, styles[curve.label], "wavenumber", l2) for curve in curves]
    panels = [Panel("wavenumber", ERROR_LABELS[l2], list(filter(None, errors)), key="l2")]
    for norm in RANKED_NORMS:
        rows = [(r.wavenumber, entry) for r in ranked if r.norm == norm for entry in r.entries]
        ratios = [
            Trace(
                label,
                styles[label],
                [k for k, _ in own if k],
                [entry.ratio for _, entry in own],
                spread=[entry.spread for _, entry in own],
                places=[f"wavenumber = {k:g}" for k, _ in own],
            )
            for label, own in grouped(rows, lambda row: row[1].curve.label).items()
        ]
        y_label = f"{text.NORM_NAMES[norm]} error over the best of its order"
        panels.append(Panel("wavenumber", y_label, ratios, key=f"{norm}_ratio"))
    return Chart(
        "The exact solution is a seeded sum of three plane waves, with boundary data that do not "
        f"depend on the scale of φ. {_BARS} Ratios are taken run by run, to the method with the "
        "smallest mean error among those of the same order.",
        panels,
        title="Error along the wavenumber",
    )


def shifted_orders(curves: list[Curve], palette: Palette) -> Chart:
    styles, panels = _styles(curves, palette), []
    for norm in NORMS:
        found = filter(None, (_means(curve, styles[curve.label], "h", norm) for curve in curves))
        slopes = sorted({order for curve in curves if (order := curve.expected_order(norm))})
        panels.append(Panel("h", ERROR_LABELS[norm], list(found), slopes=slopes, key=norm))
    caption = f"Errors over seeded shifts of each grid, by up to h/2 on each axis. {_BARS}"
    return Chart(caption, panels, title="Convergence over shifted grids")


def overview(curves: list[Curve], palette: Palette) -> Chart:
    heats, profile = list(summing.heats(curves)), summing.profile(curves)
    styles = _styles(_foremost(curves, heats, list(profile)), palette)
    classes = grouped(heats, lambda heat: heat.title).values()
    panels = [_class_panel(own, styles, ERROR_LABELS[curves[0].error]) for own in classes]
    panels.append(_profile_panel(profile, styles))
    caption = (
        "The time to a coarse, a middling and a fine error, for sampling, meshing, assembly and "
        "the solve. It is a geometric mean over the panel's cases; a method that misses the error "
        "on any of them has no point, and an arrow marks an upper bound. The last panel is the "
        "performance profile: the share of all races, each a case with an error, in which a method "
        "is within a factor of the winner's time."
    )
    if len(styles) < len(profile):
        caption += f" Of {len(profile)} methods, {len(styles)} are drawn; overview.csv has all."
    return timed(Chart(caption, panels, title="Which method to use", overview=True), curves)


def _foremost(curves: list[Curve], heats: list[Heat], by_merit: list[str]) -> list[Curve]:
    """The user's own methods, every winner and each family's best; then the next by merit."""
    by_label = {curve.label: curve for curve in curves}
    families = grouped(by_merit, lambda label: by_label[label].method.family).values()
    wanted = [label for label in by_merit if not by_label[label].method.built_in]
    wanted += [heat.arrivals[0].curve.label for heat in heats if heat.arrivals]
    wanted += [*(family[0] for family in families), *by_merit]
    chosen = list(dict.fromkeys(wanted))[:MOST_CURVES]
    return [by_label[label] for label in by_merit if label in chosen]


def _class_panel(heats: list[Heat], styles: dict[str, Style], x_label: str) -> Panel:
    def trace(label: str, own: list[tuple[float, work_precision.Arrival]]) -> Trace:
        return Trace(
            label,
            styles[label],
            [error for error, _ in own],
            [found.seconds for _, found in own],
            spread=[found.spread for _, found in own],
            places=[f"error {error:.0e}" for error, _ in own],
            bounds=[(error, found.seconds) for error, found in own if found.bound],
        )

    rows = [(heat.error, found) for heat in heats for found in heat.arrivals]
    by_label = grouped(rows, lambda row: row[1].curve.label)
    return Panel(
        x_label,
        "total seconds",
        [trace(label, by_label[label]) for label in styles if label in by_label],
        f"{heats[0].title}: {', '.join(heats[0].cases)}",
        key="times",
        x_guides=[heat.error for heat in heats],
    )


def _profile_panel(profile: dict[str, list[float]], styles: dict[str, Style]) -> Panel:
    finite = {label: list(filter(math.isfinite, profile[label])) for label in styles}
    end = 2 * max((ratio for ratios in finite.values() for ratio in ratios), default=1)
    stairs = []
    for label, ratios in finite.items():
        factors = sorted({1, *ratios, end})
        within = [sum(ratio <= factor for ratio in ratios) for factor in factors]
        shares = [100 * count / max(len(profile[label]), 1) for count in within]
        stairs.append(Trace(label, styles[label], factors, shares, steps=True))
    x_label, y_label = "factor of the winner's time", "% of the races within it"
    return Panel(x_label, y_label, stairs, "all cases", log_y=False, key="profile")


def _means(curve: Curve, style: Style, x: str, y: str) -> Trace | None:
    """At each `x`, the geometric mean and the range of `y` over the seeds and shifts."""
    samples = grouped(curve.having(x, y), lambda point: point[x])
    values = [[point[y] for point in sample] for sample in samples.values()]
    trace = Trace(
        curve.label,
        style,
        list(samples),
        list(map(geometric_mean, values)),
        spread=[(min(sample), max(sample)) for sample in values],
        places=[f"{x} = {value:.3g}" for value in samples],
    )
    return trace if samples else None


def _styles(curves: list[Curve], palette: Palette) -> dict[str, Style]:
    return dict(zip((curve.label for curve in curves), palette.styles(curves), strict=True))
