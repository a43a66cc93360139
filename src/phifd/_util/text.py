"""Numbers, settings and tables as text."""

from collections.abc import Iterable, Mapping, Sequence

NORM_NAMES = {"l2": "L2", "linf": "L∞", "h1": "H1", "true_l2": "true L2", "true_h1": "true H1"}
NORM_NAMES["gradient_linf"] = "∇ L∞"
NORM_NAMES |= {"absolute_l2": "absolute L2", "absolute_linf": "absolute L∞"}


def columns(rows: Iterable[Sequence[object]], indent: str = "") -> str:
    """Rows as lines of text, with their cells aligned."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def number(value: float | None, style: str = ".3e") -> str:
    """A number, or a dash for None and for NaN, which alone is unequal to itself."""
    return "–" if value is None or value != value else format(value, style)


def settings(values: Mapping[str, object], *, exact: bool = False) -> str:
    """Parameters as they are typed: `gamma=10 fallback=true`. Unless `exact`, to six digits."""

    def typed(value: object) -> object:
        if isinstance(value, float):
            return value if exact and float(f"{value:g}") != value else f"{value:g}"
        return str(value).lower() if isinstance(value, bool) else value

    return " ".join(f"{key}={typed(value)}" for key, value in values.items() if value is not None)


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 run", "2 runs"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """Items as in a sentence: "a", "a and b", "a, b and c"."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last
