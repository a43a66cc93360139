"""The chart of how closely a suite reproduces the paper."""

from phifd.bench.analysis.curves import grouped
from phifd.bench.analysis.paper.reproduction import DIFFERS, Comparison
from phifd.bench.report.model import Chart, Panel, Style, Trace
from phifd.bench.report.studies.palette import Palette

_EXACT = 1e-16  # where a value that agrees to the last digit is drawn


def agreement(comparisons: list[Comparison], palette: Palette) -> Chart:
    """Our deviation from each published value. Each of `comparisons` must have a tolerance."""
    columns = grouped(comparisons, lambda one: one.label)
    deviations, tolerances = [], []
    for column, (label, own) in enumerate(columns.items()):
        look = palette.styles([next(one.curve for one in own if one.curve)])[0]
        x = [column + 0.7 * ((i + 0.5) / len(own) - 0.5) for i in range(len(own))]
        places = [one.description for one in own]
        notes = [DIFFERS if one.verdict == DIFFERS else "" for one in own]
        relative = [max(abs(one.relative_deviation), _EXACT) for one in own]
        style = Style(look.colour, "o")
        deviations.append(Trace(label, style, x, relative, joined=False, places=places))
        used = [100 * min(one.tolerance_used, 10) for one in own]
        tolerances.append(Trace(label, style, x, used, notes, joined=False, places=places))
    names = list(columns)
    caption = (
        "Each point is one published value. The first panel shows how far ours lies from it, and "
        "the second how much of its tolerance that takes. A point above the dotted line differs."
    )
    if any(one.point is None for one in comparisons):
        caption += (
            " The paper rounds its orders to two decimals, so those can take nearly all of theirs."
        )
    return Chart(
        caption,
        [
            Panel("", "relative deviation", deviations, log_x=False, categories=names),
            Panel(
                "",
                "% of the tolerance",
                tolerances,
                log_x=False,
                log_y=False,
                categories=names,
                y_guides=[100],
            ),
        ],
        title="Agreement with the published values",
    )
