"""Known shortfalls: checks that a suite declares to fail, each with its size and its reason."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

from phifd.bench.analysis.gate.checks import Check, CheckOutcome
from phifd.bench.suite.suite import Shortfall

SLACK = 0.01  # a declared value has three digits, so a relative change this small is no growth


def excuse(checks: Sequence[Check], declared: Sequence[Shortfall]) -> list[Check]:
    """Pass the declared failures that have not grown, and note declarations that match no check."""
    by_name = {shortfall.check: shortfall for shortfall in declared}
    found = [_judge(c, by_name[c.name]) if c.name in by_name else c for c in checks]
    names = {check.name for check in checks}
    absent = "it is declared, but this suite made no check of that name"
    return found + [
        Check("shortfall", shortfall.check, True, absent, caveat=CheckOutcome.UNCHECKED)
        for shortfall in declared
        if shortfall.check not in names and not shortfall.inherited
    ]


def entries(checks: Sequence[Check]) -> Iterator[str]:
    """For each failure that can be declared, the lines to paste into the suite's file."""
    for check in checks:
        if not check.passed and check.measured is not None:
            name = json.dumps(check.name, ensure_ascii=False)  # a JSON string is a TOML string
            yield f'[shortfall.{name}]\nmeasured = {check.measured:.3g}\nreason = ""\n'


def _judge(check: Check, shortfall: Shortfall) -> Check:
    if check.passed:
        return replace(check, detail=f"{check.detail}; its declared shortfall does not occur here")
    if check.measured is None:
        return check
    declared = f"{shortfall.measured:g}"
    # The measured value has failed, so its side of the limit is the bad one.
    worse = 1 if check.measured > check.limit else -1
    if worse * (check.measured - shortfall.measured) > SLACK * abs(shortfall.measured):
        detail = f"{check.detail}; the shortfall has grown from {declared} to {check.measured:.3g}"
        return replace(check, detail=detail)
    detail = f"{check.detail}; measured {check.measured:.3g}, declared {declared}"
    return replace(
        check, passed=True, caveat=CheckOutcome.KNOWN, detail=f"{detail}: {shortfall.reason}"
    )
