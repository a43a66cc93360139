"""Checks as a table for the terminal, and as JUnit XML for a CI service."""

import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Sequence

from phifd._util import text
from phifd.bench.analysis.gate.checks import Check, Outcome

_JUNIT_TAGS = {
    Outcome.FAILED: "failure",
    **dict.fromkeys((Outcome.KNOWN, Outcome.UNCHECKED, Outcome.NOT_RUN), "skipped"),
}


def listing(checks: Sequence[Check]) -> str:
    """A line for each check, with the failures last, and then their count."""
    ordered = sorted(checks, key=lambda check: list(Outcome).index(check.outcome))
    rows = [(check.outcome, check.kind, check.subject, check.detail) for check in ordered]
    counts = Counter(check.outcome for check in checks)
    total = f"{counts[Outcome.OK]} checks hold, {counts[Outcome.FAILED]} do not"
    if known := counts[Outcome.KNOWN]:
        total += f", beside {text.counted(known, 'known shortfall')}"
    return "\n".join([text.columns(rows), "", total, *not_run(checks)])


def not_run(checks: Sequence[Check]) -> list[str]:
    """A line on the checks that this machine lacks the packages for, if there are any."""
    methods = [check.subject for check in checks if check.outcome is Outcome.NOT_RUN]
    if not methods:
        return []
    return [
        f"The checks on the skipped runs of {text.listed(methods)} were not run. To get them, "
        "install the packages that those runs name, and run the suite again."
    ]


def junit(name: str, checks: Sequence[Check]) -> str:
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
