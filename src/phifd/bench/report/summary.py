"""How a suite ended: its closing lines, its failed runs, and its checks as text and JUnit XML."""

import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from phifd._util import text
from phifd.bench.analysis.gate import gate
from phifd.bench.analysis.gate.checks import Check, CheckOutcome, by_outcome
from phifd.bench.report.findings import findings
from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.store import Store

_JUNIT_TAGS = {
    CheckOutcome.FAILED: "failure",
    **dict.fromkeys((CheckOutcome.KNOWN, CheckOutcome.UNCHECKED, CheckOutcome.NOT_RUN), "skipped"),
}


@dataclass(frozen=True)
class FailureGroup:
    """Runs that gave no result, or gave one with a warning, for one cause."""

    status: str
    method: str
    cause: str
    count: int
    log: str  # the path of the log of the first of them


def summarise(plan: Plan, points: list[Point], store: Store) -> tuple[str, bool]:
    """The lines with which the workflow ends, and whether all went as the suite declares."""
    statuses = Counter({point.setup.run.key: point["status"] for point in points}.values())
    lines = [f"Runs: {', '.join(f'{n} {status}' for status, n in statuses.items()) or 'none'}."]
    for finding in (finding for finding in findings(points) if finding.headline):
        lines += [finding.text, *(f"- {item}" for item in finding.items)]
    checks = by_outcome(gate.checks(plan, points))
    lines += [f"Known shortfall in {c.name}: {c.detail}" for c in checks[CheckOutcome.KNOWN]]
    unchecked = [c for c in checks[CheckOutcome.UNCHECKED] if c.kind == "published"]
    lines += [f"In {check.subject}, {check.detail}." for check in unchecked]
    if failed := len(checks[CheckOutcome.FAILED]):
        lines.append(
            f"The gate fails on {text.counted(failed, 'check')}; `phifd check` lists them."
        )
    lines += _not_run(checks[CheckOutcome.NOT_RUN])

    for failure in (one for one in failures(plan, points, store) if one.status != "warning"):
        runs = f", {text.counted(failure.count, 'run')}" if failure.count else ""
        lines.append(f"{failure.status}: {failure.method}{runs}: {failure.cause}")
        if failure.status == "failed" and failure.log:
            lines.append(f"  log: {failure.log}")
    if warned := {p.setup.run.key for p in points if p["warnings"]}:
        lines.append(f"The report lists the warnings of {text.counted(len(warned), 'run')}.")
    body = "".join(f"  {line}\n" for line in lines)
    where = f"Figures: {store.figures}/   Tables and report.html: {store.results}/"
    passed = not (plan.broken or statuses["missing"] or gate.undeclared_failures(plan, points))
    return f"Suite {store.name}\n{body}{where}\n", passed


def failures(plan: Plan, points: list[Point], store: Store) -> list[FailureGroup]:
    """The methods that could not be loaded, and the runs with no result or a warning, by cause."""
    groups: dict[tuple[str, str, str], dict[str, Point]] = {}
    for point in points:
        causes = [("warning", cause) for cause in point["warnings"]]
        if point["status"] != "ok":
            causes.append((point["status"], point["message"]))
        for status, cause in causes:
            groups.setdefault((status, point["method"], cause), {})[point.setup.run.key] = point
    broken = [FailureGroup("failed", name, cause, 0, "") for name, cause in plan.broken.items()]
    return broken + [
        FailureGroup(*key, len(group), str(store.log(next(iter(group.values())).setup)))
        for key, group in sorted(groups.items())
    ]


def listing(checks: Sequence[Check]) -> str:
    """A line for each check, with the failures last, and then their count."""
    found = by_outcome(checks)
    rows = [(c.outcome, c.kind, c.subject, c.detail) for own in found.values() for c in own]
    total = f"{len(found[CheckOutcome.OK])} checks hold, {len(found[CheckOutcome.FAILED])} do not"
    if known := len(found[CheckOutcome.KNOWN]):
        total += f", beside {text.counted(known, 'known shortfall')}"
    return "\n".join([text.columns(rows), "", total, *_not_run(found[CheckOutcome.NOT_RUN])])


def _not_run(checks: Sequence[Check]) -> list[str]:
    """A line about the checks that were not run for lack of packages, if there are any."""
    if not checks:
        return []
    methods = text.listed(check.subject for check in checks)
    return [
        f"The checks on the skipped runs of {methods} were not run. To get them, "
        "install the packages that those runs name, and run the suite again."
    ]


def junit(name: str, checks: Sequence[Check]) -> str:
    """The checks as JUnit XML, for a CI service."""
    tags = Counter(_JUNIT_TAGS.get(check.outcome) for check in checks)
    counts = {"tests": len(checks), "failures": tags["failure"], "skipped": tags["skipped"]}
    suite = ET.Element("testsuite", {"name": name} | {k: str(n) for k, n in counts.items()})
    for check in checks:
        case = ET.SubElement(suite, "testcase", classname=check.kind, name=_xml(check.subject))
        if tag := _JUNIT_TAGS.get(check.outcome):
            ET.SubElement(case, tag, message=_xml(check.detail))
    ET.indent(suite)
    return ET.tostring(suite, encoding="unicode", xml_declaration=True) + "\n"


def _xml(value: str) -> str:
    return "".join(c if c.isprintable() else " " for c in value)
