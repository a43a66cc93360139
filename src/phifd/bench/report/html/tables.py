"""The tables that only the page has: a chart's values, and a digest of the published ones."""

from phifd.bench.analysis.curves import grouped
from phifd.bench.analysis.paper.reproduction import DIFFERS, MATCH, Comparison
from phifd.bench.analysis.tables import METHOD, Column, Row
from phifd.bench.report.model import Chart, legend_of
from phifd.bench.report.tables import FormattedTable


def values_table(chart: Chart) -> FormattedTable:
    """A row for each of our points, with its value in each panel."""
    rows: dict[tuple[str, str], Row] = {}
    headings: dict[str, None] = {}
    for panel in chart.panels:
        heading = ", ".join(filter(None, [panel.y_label, panel.title]))
        for trace in (trace for trace in panel.traces if not trace.published):
            places = trace.places or [f"{panel.x_label} = {x:.4g}" for x in trace.x]
            for place, x, y in zip(places, trace.x, trace.y, strict=True):
                cells: Row = {heading: "did not converge" if trace.unconverged else y}
                if not panel.categories and f"{panel.x_label} = " not in place:
                    # An x that was measured belongs to its panel, as the y does.
                    measured = panel.title if panel.x_label not in ("h", "unknowns") else ""
                    cells = {", ".join(filter(None, [panel.x_label, measured])): x} | cells
                rows.setdefault((trace.label, place), {"label": trace.label, "place": place})
                rows[trace.label, place] |= cells
                headings |= dict.fromkeys(cells)
    order = list(legend_of(chart.panels))
    return FormattedTable(
        [Column("label", "Curve"), Column("place", "At"), *(Column(h, h, ".4g") for h in headings)],
        sorted(rows.values(), key=lambda row: order.index(row["label"])),
        "The values in this figure",
    )


def published_digest(comparisons: list[Comparison]) -> FormattedTable:
    """For each method, case and tolerance, how many of the published values match."""
    rows = []
    judged = (one for one in comparisons if one.within)
    groups = grouped(judged, lambda one: (one.label, one.row["case"], one.within))
    for (label, case, within), own in sorted(groups.items()):
        verdicts = [one.verdict for one in own]
        rows.append(
            {"label": label, "case": case, "within": within}
            | {"match": verdicts.count(MATCH), "differ": verdicts.count(DIFFERS)}
            | {"most": max(abs((one.ours or 0) / one.published - 1) for one in own)}
        )
    columns = [METHOD, Column("case", "Case"), Column("within", "Tolerance")]
    columns += [Column("match", "Match", "d"), Column("differ", "Differ", "d")]
    columns += [Column("most", "Greatest deviation", ".1e")]
    return FormattedTable(columns, rows, "The values that can be compared, by method")
