"""Charts of the error: as the grid is refined, by region, and along the wavenumber."""

from statistics import geometric_mean

from phifd._util import text
from phifd.bench.analysis.curves import Curve, grouped, norms_of, true_norms_of
from phifd.bench.analysis.rankings import RANKED_NORMS, rankings
from phifd.bench.measure.errors.true_norms import TRUE_NORMS
from phifd.bench.report.model import Chart, Panel, Style, Trace
from phifd.bench.report.norms import ERROR_LABELS, absolute_norms
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.studies.traces import abscissa, traces

_BARS = "A point is a geometric mean, and its bar runs from the least to the greatest run."


def convergence(curves: list[Curve], palette: Palette) -> Chart:
    x, power = abscissa(curves)
    panels = []
    for norm in (*norms_of(curves), *absolute_norms(curves)):
        orders = _expected_orders(curves, norm.removeprefix("absolute_"))
        found = traces(curves, palette, x, norm, (None, norm))
        slopes = [order * power for order in reversed(orders)]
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
        fit = traces(curves, palette, x, lambda p: p["fit_l2"] and p["fit_l2"] / p["true_l2"])
        panels.append(Panel(x, "the fit's own L2 error over the true one", fit, key="fit"))
        caption += (
            " The true norms are integrals over the domain. For those, a method that gives values "
            "at the nodes only is fitted by polynomials, and the last panel shows what that adds."
        )
    return Chart(caption, panels, title="Convergence")


def regions(curves: list[Curve], palette: Palette) -> Chart:
    x, power = abscissa(curves)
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


def shifted_orders(curves: list[Curve], palette: Palette) -> Chart:
    styles, panels = palette.by_label(curves), []
    for norm in (*norms_of(curves), *true_norms_of(curves)):
        found = filter(None, (_means(curve, styles[curve.label], "h", norm) for curve in curves))
        slopes = _expected_orders(curves, norm)
        panels.append(Panel("h", ERROR_LABELS[norm], list(found), slopes=slopes, key=norm))
    caption = f"Errors over seeded shifts of each grid, by up to h/2 on each axis. {_BARS}"
    return Chart(caption, panels, title="Convergence over shifted grids")


def wavenumber(curves: list[Curve], palette: Palette) -> Chart:
    study, styles = curves[0].study, palette.by_label(curves)
    l2, ranked = study.key("l2"), [rank for rank in rankings(curves) if rank.wavenumber]
    errors = [_means(curve, styles[curve.label], "wavenumber", l2) for curve in curves]
    panels = [Panel("wavenumber", ERROR_LABELS[l2], list(filter(None, errors)), key="l2")]
    for norm in RANKED_NORMS:
        by_label = grouped((r for r in ranked if r.norm == norm), lambda rank: rank.curve.label)
        ratios = [
            Trace(
                label,
                styles[label],
                [rank.wavenumber for rank in own if rank.wavenumber],
                [rank.ratio for rank in own],
                spread=[(rank.ratio_min, rank.ratio_max) for rank in own],
                places=[f"wavenumber = {rank.wavenumber:g}" for rank in own],
            )
            for label, own in by_label.items()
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


def _expected_orders(curves: list[Curve], norm: str) -> list[float]:
    return sorted(set(filter(None, (curve.expected_order(norm) for curve in curves))))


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
