"""A crowded chart, split into groups of rival methods that each get panels of their own."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from phifd._util import text
from phifd.bench.analysis.curves import grouped
from phifd.bench.report.chart import Chart, Panel, Trace
from phifd.schemes.method import Method

MOST_CURVES = 8


def split(chart: Chart) -> Chart:
    """Methods part by order, then by family. One that declares too little joins its neighbour."""
    if any(panel.categories or panel.group for panel in chart.panels):
        return chart
    counts = [Counter(t.style.method for t in p.traces if not t.published) for p in chart.panels]
    methods = list(dict.fromkeys(method for count in counts for method in count if method))

    def size(group: list[Method]) -> int:
        return max(sum(count[method] for method in group) for count in counts)

    if len(methods) < 2 or size(methods) <= MOST_CURVES or any(None in c for c in counts):
        return chart
    declared = [method for method in methods if method.family and method.order] or methods
    groups = _merged(list(_parted(declared, size, [_is_high_order, _family])), size)
    titles = [_title(group) for group in groups]
    for method in methods:
        if method not in declared:
            min(groups, key=lambda g: _distance(method, g, chart.panels)).append(method)

    panels = []
    for title, group in zip(titles, groups, strict=True):
        parts = _even(group, size, MOST_CURVES + 1)
        for number, part in enumerate(parts, 1):
            heading = f"{title} ({number} of {len(parts)})" if len(parts) > 1 else title
            for panel in chart.panels:
                if own := [trace for trace in panel.traces if trace.style.method in part]:
                    panels.append(replace(panel, traces=own, group=heading))
    return replace(chart, panels=panels)


Size = Callable[[list[Method]], int]


def _parted(
    methods: list[Method], size: Size, keys: list[Callable[[Method], object]]
) -> Iterator[list[Method]]:
    if size(methods) <= MOST_CURVES or not keys:
        yield methods
        return
    in_order = sorted(methods, key=lambda method: str(keys[0](method)))
    for group in grouped(in_order, keys[0]).values():
        yield from _parted(group, size, keys[1:])


def _merged(groups: list[list[Method]], size: Size) -> list[list[Method]]:
    """Small families of one order share their panels, so that no method stands alone."""
    merged: list[list[Method]] = []
    for group in sorted(groups, key=size, reverse=True):
        hosts = [
            host
            for host in merged
            if _is_high_order(host[0]) == _is_high_order(group[0])
            and size(host + group) <= MOST_CURVES
        ]
        if hosts:
            min(hosts, key=size).extend(group)
        else:
            merged.append(list(group))
    return sorted(merged, key=lambda group: (_is_high_order(group[0]), _family(group[0])))


def _even(group: list[Method], size: Size, most: int) -> list[list[Method]]:
    each = math.ceil(len(group) / math.ceil(size(group) / most))
    return [group[start : start + each] for start in range(0, len(group), each)]


def _distance(method: Method, group: list[Method], panels: list[Panel]) -> tuple[bool, bool, float]:
    """From a method to a group: by what it does declare, and then by how near its curves lie."""

    def points(traces: list[Trace], wanted: Method) -> np.ndarray:
        own = [xy for t in traces if t.style.method is wanted for xy in zip(t.x, t.y, strict=True)]
        return np.log(np.abs(np.reshape(own, (-1, 2))) + 1e-300)

    traces = next(p.traces for p in panels if any(t.style.method is method for t in p.traces))
    gaps = (points(traces, method)[:, None] - points(traces, rival) for rival in group)
    return (
        bool(method.order) and _is_high_order(method) not in map(_is_high_order, group),
        bool(method.family) and _family(method) not in map(_family, group),
        min(np.linalg.norm(gap, axis=2).min(axis=1, initial=np.inf).mean() for gap in gaps),
    )


def _is_high_order(method: Method) -> bool:
    return (method.order or 0) > 2


def _family(method: Method) -> str:
    return (method.family or "methods").lower()


def _title(group: list[Method]) -> str:
    families = text.listed(dict.fromkeys(map(_family, group)))
    orders = set(map(_is_high_order, group))
    return families.capitalize() + " of high order" * (orders == {True})
