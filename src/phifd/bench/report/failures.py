"""The runs that gave no result or a warning, grouped by their cause."""

from dataclasses import dataclass

from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.store import Store


@dataclass(frozen=True)
class Failure:
    """Runs that gave no result, or gave one with a warning, for one cause."""

    status: str
    method: str
    cause: str
    count: int
    where: str  # the log of the first of them


def failures(plan: Plan, points: list[Point], store: Store) -> list[Failure]:
    groups: dict[tuple[str, str, str], dict[str, Point]] = {}
    for point in points:
        causes = [("warning", cause) for cause in point["warnings"]]
        causes += [(point["status"], point["message"])] * (point["status"] != "ok")
        for status, cause in causes:
            groups.setdefault((status, point["method"], cause), {})[point.setup.run.key] = point
    return [Failure("failed", name, cause, 0, "") for name, cause in plan.broken.items()] + [
        Failure(*key, len(group), str(store.log(next(iter(group.values())).setup)))
        for key, group in sorted(groups.items())
    ]
