"""What a suite found, in sentences that are computed from its records."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from phifd import text
from phifd.analysis import races, reproduction
from phifd.analysis.curves import curves
from phifd.analysis.gate import order_checks
from phifd.study.plan import Plan, Point
from phifd.study.store import Store


@dataclass(frozen=True)
class Mishap:
    """Runs that gave no result, or gave one with a warning, for one cause."""

    status: str
    method: str
    cause: str
    count: int
    where: str  # the log of the first of them


def mishaps(plan: Plan, points: list[Point], store: Store) -> list[Mishap]:
    groups: dict[tuple[str, str, str], dict[str, Point]] = {}
    for point in points:
        causes = [("warning", cause) for cause in point["warnings"]]
        causes += [(point["status"], point["message"])] * (point["status"] != "ok")
        for status, cause in causes:
            groups.setdefault((status, point["method"], cause), {})[point.setup.run.key] = point
    return [Mishap("failed", name, cause, 0, "") for name, cause in plan.broken.items()] + [
        Mishap(*key, len(group), str(store.log(next(iter(group.values())).setup)))
        for key, group in sorted(groups.items())
    ]


def findings(points: list[Point]) -> list[str]:
    parts = (_runs, _reproduced, _most_accurate, _fastest, _solvers, _short_of_theory)
    return [sentence for part in parts for sentence in part(points)]


def _runs(points: list[Point]) -> Iterator[str]:
    statuses = Counter({point.setup.run.key: point["status"] for point in points}.values())
    yield "Runs: " + (", ".join(f"{n} {status}" for status, n in statuses.items()) or "none") + "."


def _reproduced(points: list[Point]) -> Iterator[str]:
    if found := reproduction.compare(points):
        match, differ, other = reproduction.tally(found).values()
        yield (
            f"Of the paper's {len(found)} values, {match} match, {differ} differ and "
            f"{other} are not comparable."
        )


def _most_accurate(points: list[Point]) -> Iterator[str]:
    winners: dict[tuple[str, str], list[str]] = {}
    for (study, _), rivals in races.by_case(curves(points, "convergence")).items():
        if len(finalists := races.on_finest_grid(rivals)) > 1:
            for norm in ("l2", "h1"):
                best = min(finalists, key=lambda entry: entry[1][norm] or float("inf"))
                winners.setdefault((study, norm), []).append(best[0].label)
    for (study, norm), labels in winners.items():
        yield f"Smallest {text.NORM_NAMES[norm]} error, finest grid ({study}): {_wins(labels)}."


def _fastest(points: list[Point]) -> Iterator[str]:
    winners: dict[str, list[str]] = {}
    for row in races.method_rows(points):
        if row["ratio"] == 1:
            winners.setdefault(row["study"], []).append(row["method"])
    for study, labels in winners.items():
        yield f"First to the smallest L2 error that all reach ({study}): {_wins(labels)}."


def _solvers(points: list[Point]) -> Iterator[str]:
    fields: dict[tuple[str, str], list[tuple[float, str]]] = {}
    for row in races.solver_rows(points):
        if ratio := row["seconds_to_residual_ratio"]:
            fields.setdefault((row["study"], row["case"]), []).append((ratio, row["solver"]))
    for (study, case), field in fields.items():
        (_, first), *rest = sorted(field)
        if rest:
            behind = ", ".join(f"{label} takes {ratio:.3g} times as long" for ratio, label in rest)
            yield f"To a residual of 1e-10 on {case} ({study}), {first} is first; {behind}."


def _short_of_theory(points: list[Point]) -> Iterator[str]:
    short: dict[str, dict[str, None]] = {}
    for curve in curves(points, "convergence"):
        if curve.has_defaults and len(curve.having("l2")) > 1:
            for norm, check in zip(curve.method.orders, order_checks(curve), strict=True):
                if not check.passed:
                    order = text.figure(curve.order(norm), ".2f")
                    entry = f"{curve.case.name} ({text.NORM_NAMES[norm]} {order})"
                    short.setdefault(curve.method.label, {})[entry] = None
    for label, entries in short.items():
        yield f"{label} falls more than 0.2 short of its declared order on {', '.join(entries)}."


def _wins(labels: list[str]) -> str:
    if len(labels) == 1:
        return labels[0]
    counts = Counter(labels).most_common()
    return ", ".join(f"{label} on {count}" for label, count in counts) + f" of {len(labels)} cases"
