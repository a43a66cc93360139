"""A crowded chart, split into groups of like methods that each get panels of their own."""

import math
from collections import Counter
from dataclasses import replace

from phifd._util import text
from phifd.bench.analysis.curves import grouped
from phifd.bench.report.model import MOST_CURVES, Chart, legend_of
from phifd.schemes.method import Method

_MOST_REPEATED = 2  # curves that are drawn in every group


def split(chart: Chart) -> Chart:
    """Group the methods by order, then by family. Up to two that lack either join every group."""
    if any(panel.categories or panel.group for panel in chart.panels):
        return chart
    counts = [Counter(style.method for style in legend_of([p]).values()) for p in chart.panels]
    methods = list(dict.fromkeys(method for count in counts for method in count if method))

    def size(group: list[Method]) -> int:
        """The most curves that these methods have in one panel."""
        return max(sum(count[method] for method in group) for count in counts)

    if len(methods) < 2 or size(methods) <= MOST_CURVES or any(None in c for c in counts):
        return chart
    repeated = [method for method in methods if not (method.family and method.order)]
    if size(repeated) > _MOST_REPEATED:
        repeated = []  # they are enough for a family of their own

    groups = []
    for same_order in grouped((m for m in methods if m not in repeated), _is_high_order).values():
        families = sorted(grouped(same_order, _family).values(), key=size, reverse=True)
        while len(families) > 1 and size(families[-2] + families[-1]) <= MOST_CURVES:
            families[-2:] = [families[-2] + families[-1]]
        groups += families

    panels = []
    for group in sorted(groups, key=lambda group: (_is_high_order(group[0]), _family(group[0]))):
        each = math.ceil(len(group) / math.ceil(size(group) / (MOST_CURVES + 1)))
        parts = [group[start : start + each] + repeated for start in range(0, len(group), each)]
        for number, part in enumerate(parts, 1):
            heading = _title(group) + (f" ({number} of {len(parts)})" if len(parts) > 1 else "")
            for panel in chart.panels:
                if own := [trace for trace in panel.traces if trace.style.method in part]:
                    panels.append(replace(panel, traces=own, group=heading))
    return replace(chart, panels=panels)


def _is_high_order(method: Method) -> bool:
    return (method.order or 0) > 2


def _family(method: Method) -> str:
    return (method.family or "other methods").lower()


def _title(group: list[Method]) -> str:
    families = text.listed(dict.fromkeys(map(_family, group))).capitalize()
    return f"{families} of high order" if _is_high_order(group[0]) else families
