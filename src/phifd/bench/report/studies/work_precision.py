"""Work–precision diagrams of the methods: on one case, and summed up over classes of cases."""

import math
from dataclasses import replace

from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, grouped
from phifd.bench.analysis.overview import CaseClass, case_classes, profile, targets
from phifd.bench.analysis.paper.reproduction import published_value
from phifd.bench.report.model import MOST_CURVES, Chart, Panel, Style, Trace
from phifd.bench.report.norms import ERROR_LABELS
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.studies.traces import timed, traces, with_bounds


def timing(curves: list[Curve], palette: Palette) -> Chart:
    def panel(norm: str) -> Panel:
        published = (lambda point: published_value(point, norm, any_study=True)), "seconds"
        found = traces(curves, palette, norm, "seconds.total", published)
        return Panel(ERROR_LABELS[norm], "total seconds", found, key=norm)

    caption = "The time for sampling, meshing, assembly and the solve, against the error."
    l2, h1 = (panel(curves[0].study.key(norm)) for norm in ("l2", "h1"))
    errors = sorted({error for _, error in work_precision.targets(curves)})
    if len(curves) > 1 and errors:
        bounds: dict[str, list[tuple[float, float]]] = {}
        for error in errors:
            for time in work_precision.times_to_error(curves, error):
                if time.bound:
                    bounds.setdefault(time.curve.label, []).append((error, time.seconds))
        l2 = replace(with_bounds(l2, bounds), x_guides=errors)
        caption += " A dotted upright line marks an error at which the times are compared."
        if bounds:
            caption += (
                " An arrow marks an upper bound: even that method's fastest run was more accurate."
            )
    return timed(Chart(caption, [l2, h1], title="Work–precision diagram"), curves)


def costs(curves: list[Curve], palette: Palette) -> Chart:
    chart, l2 = timing(curves, palette), curves[0].error
    panels = [
        Panel(ERROR_LABELS[l2], label, traces(curves, palette, l2, key), key=key)
        for key, label in (("unknowns", "unknowns"), ("peak_mb", "peak memory in MB"))
    ]
    caption = f"{chart.caption} Beside it are the unknowns and the memory of the same runs."
    return replace(chart, caption=caption, panels=[chart.panels[0], *panels], title="Cost")


def overview(curves: list[Curve], palette: Palette) -> Chart:
    classes, ratios = list(case_classes(curves)), profile(curves)
    drawn = _worth_drawing(curves, classes, list(ratios))
    styles = dict(zip((c.method_label for c in drawn), palette.styles(drawn), strict=True))
    panels = [_class_panel(group, styles) for group in classes]
    panels.append(_profile_panel(ratios, styles))
    caption = (
        "The time to each target error, for sampling, meshing, assembly and the solve. It is a "
        "geometric mean over the panel's cases; a method that misses the error on any of them has "
        "no point, and an arrow marks an upper bound. The last panel is the performance profile: "
        "the fraction of all problems, each a case with a target error, on which a method is "
        "within a factor of the least time. A problem is left out for a method that other grids "
        "might make the fastest, and any other target that it misses is a loss."
    )
    if len(styles) < len(ratios):
        caption += f" Of {len(ratios)} methods, {len(styles)} are drawn; overview.csv has all."
    return timed(Chart(caption, panels, title="Which method to use", overview=True), curves)


def _worth_drawing(curves: list[Curve], classes: list[CaseClass], ranked: list[str]) -> list[Curve]:
    """Choose the user's methods, then any that is fastest somewhere, then each family's best.

    Any room that is left goes by `ranked`, the labels with the best performance profile first.
    """
    by_label = {curve.method_label: curve for curve in curves}
    families = grouped(ranked, lambda label: by_label[label].method.family).values()
    means = [group.mean_times(error) for group in classes for error in targets(curves)]
    wanted = [label for label in ranked if not by_label[label].method.built_in]
    wanted += [times[0].curve.method_label for times in means if times]
    wanted += [*(family[0] for family in families), *ranked]
    chosen = list(dict.fromkeys(wanted))[:MOST_CURVES]
    return [by_label[label] for label in ranked if label in chosen]


def _class_panel(group: CaseClass, styles: dict[str, Style]) -> Panel:
    def trace(label: str, own: list[tuple[float, work_precision.TimeToError]]) -> Trace:
        return Trace(
            label,
            styles[label],
            [error for error, _ in own],
            [time.seconds for _, time in own],
            spread=[time.spread for _, time in own],
            places=[f"error {error:g}" for error, _ in own],
            bounds=[(error, time.seconds) for error, time in own if time.bound],
        )

    errors = targets(group.curves)
    rows = [(error, time) for error in errors for time in group.mean_times(error)]
    by_label = grouped(rows, lambda row: row[1].curve.method_label)
    return Panel(
        ERROR_LABELS[group.curves[0].error],
        "total seconds",
        [trace(label, by_label[label]) for label in styles if label in by_label],
        f"{group.title}: {', '.join(group.cases)}",
        key="times",
        x_guides=errors,
    )


def _profile_panel(by_label: dict[str, list[float]], styles: dict[str, Style]) -> Panel:
    finite = {label: list(filter(math.isfinite, by_label[label])) for label in styles}
    end = 2 * max((ratio for ratios in finite.values() for ratio in ratios), default=1)
    stairs = []
    for label, ratios in finite.items():
        factors = sorted({1, *ratios, end})
        within = [sum(ratio <= factor for ratio in ratios) for factor in factors]
        percent = [100 * count / max(len(by_label[label]), 1) for count in within]
        stairs.append(Trace(label, styles[label], factors, percent, steps=True))
    x_label, y_label = "factor of the least time", "% of the problems within it"
    return Panel(x_label, y_label, stairs, "all cases", log_y=False, key="profile")
