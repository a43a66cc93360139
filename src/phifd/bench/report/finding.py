"""A finding: one or two whole sentences, with the way to their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    text: str
    # The figures that show it, each by its study and its case. A case of None takes them all.
    figures: Sequence[tuple[str, str | None]] = ()
    section: str = ""  # the part of the report that has its table
    headline: bool = False  # it answers the suite's question, so the report opens with it
