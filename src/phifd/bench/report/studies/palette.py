"""One colour and marker for each method and solver, in every figure.

The paper's methods declare Okabe and Ito's palette, and the spares are from Paul Tol's muted one.
Both are safe for colour-blind readers.
"""

from collections.abc import Iterable

from matplotlib.colors import hsv_to_rgb, is_color_like, to_hex
from matplotlib.markers import MarkerStyle

from phifd._util import files
from phifd.bench.analysis.curves import Curve
from phifd.bench.report.model import Style
from phifd.plugins import Plugin

_SPARE_COLOURS = ("#999933", "#44AA99", "#AA4499", "#332288", "#CC6677", "#117733")
_SPARE_MARKERS = ("*", "<", ">", "p", "h", "X", "P")


class Palette:
    """The colours and markers of a suite's methods."""

    def __init__(self, methods: Iterable[Plugin]) -> None:
        self._methods = _looks(methods)

    def styles(self, curves: list[Curve]) -> list[Style]:
        """A style for each of the curves of one panel."""
        solvers = _looks(curve.points[0].setup.solver for curve in curves)
        looks = [
            solvers[curve.points[0].setup.solver.name]
            if curve.study.kind.compares_solvers
            else self._methods[curve.method.name]
            for curve in curves
        ]
        methods = [None if c.study.kind.compares_solvers else c.method for c in curves]
        return [Style(*look, looks[:i].count(look), methods[i]) for i, look in enumerate(looks)]

    def by_label(self, curves: list[Curve]) -> dict[str, Style]:
        return dict(zip((curve.label for curve in curves), self.styles(curves), strict=True))


def _looks(plugins: Iterable[Plugin]) -> dict[str, tuple[str, str]]:
    """Built-in plugins choose first, so that a copy of one does not take its colour."""
    looks: dict[str, tuple[str, str]] = {}
    for plugin in sorted(set(plugins), key=lambda p: (not p.built_in, p.name)):
        if plugin.name not in looks:
            looks[plugin.name] = _choose(plugin, list(looks.values()))
    return looks


def _choose(plugin: Plugin, taken: list[tuple[str, str]]) -> tuple[str, str]:
    """What the plugin declares if that is free; else a spare, which its name selects."""
    start = int(files.digest(plugin.name), 16)
    colours, markers = ({look[i] for look in taken} for i in (0, 1))
    declared = [plugin.colour] if plugin.colour and is_color_like(plugin.colour) else []
    hue = to_hex(tuple(hsv_to_rgb((start % 997 / 997, 0.8, 0.6))))
    wishes = map(to_hex, [*declared, *_rotated(_SPARE_COLOURS, start)])
    own = [plugin.marker] if plugin.marker and plugin.marker in MarkerStyle.markers else []
    shapes = [*own, *_rotated(_SPARE_MARKERS, start)]
    if plugin.built_in and declared and own:  # so that it looks the same in every suite
        return to_hex(declared[0]), own[0]
    return (
        next((colour for colour in wishes if colour not in colours), hue),
        next((shape for shape in shapes if shape not in markers), shapes[0]),
    )


def _rotated(items: tuple[str, ...], by: int) -> tuple[str, ...]:
    return items[by % len(items) :] + items[: by % len(items)]
