"""The lines with which the workflow ends."""

from collections import Counter

from phifd._util import text
from phifd.bench.analysis.gate import gate
from phifd.bench.analysis.gate.checks import Outcome
from phifd.bench.report.checks import not_run
from phifd.bench.report.failures import failures
from phifd.bench.report.findings import findings
from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.store import Store


def summarise(plan: Plan, points: list[Point], store: Store) -> tuple[str, bool]:
    """The text, and whether every run either succeeded or was skipped."""
    statuses = Counter({point.setup.run.key: point["status"] for point in points}.values())
    lines = [f"Runs: {', '.join(f'{n} {status}' for status, n in statuses.items()) or 'none'}."]
    lines += [finding.text for finding in findings(points) if finding.headline]
    checks = gate.checks(plan, points)
    lines += [
        f"Known shortfall in {c.name}: {c.detail}" for c in checks if c.outcome is Outcome.KNOWN
    ]
    if failed := sum(not check.passed for check in checks):
        lines.append(
            f"The gate fails on {text.counted(failed, 'check')}; `phifd check` lists them."
        )
    lines += not_run(checks)

    trouble = failures(plan, points, store)
    for failure in (failure for failure in trouble if failure.status != "warning"):
        runs = f", {text.counted(failure.count, 'run')}" * (failure.count > 0)
        lines.append(f"{failure.status}: {failure.method}{runs}: {failure.cause}")
        if failure.status == "failed" and failure.where:
            lines.append(f"  log: {failure.where}")
    if warned := {p.setup.run.key for p in points if p["warnings"]}:
        lines.append(f"The report lists the warnings of {text.counted(len(warned), 'run')}.")
    body = "".join(f"  {line}\n" for line in lines)
    where = f"Figures: {store.figures}/   Tables and report.html: {store.results}/"
    passed = all(failure.status in ("warning", "skipped") for failure in trouble)
    return f"Suite {store.name}\n{body}{where}\n", passed
