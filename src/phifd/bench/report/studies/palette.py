"""One colour, marker and pattern of dashes for each method and solver, in every figure.

The built-in ones are chosen together, so that any two differ in their marker and in at least one
more way, also for colour-blind readers and in grey. test_palette.py simulates both. The paper's
methods have Okabe and Ito's colours, and the spare ones are from Paul Tol's muted palette.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from matplotlib.colors import hsv_to_rgb, is_color_like, to_hex
from matplotlib.markers import MarkerStyle

from phifd._util import files
from phifd.bench.analysis.curves import Curve
from phifd.bench.report.model import Style
from phifd.plugins import Plugin

# The lengths of the strokes and the gaps, in units of the line's width.
_DASHES = SOLID, DASHED, DASH_DOT, DOTTED, LONG, DASH_DOT_DOT = (
    (),
    (3.5, 1.8),
    (5, 1.4, 1, 1.4),
    (1, 1.4),
    (9, 2),
    (4, 1.2, 1, 1.2, 1, 1.2),
)
# Legends follow the order of these tables. Methods of order above 2 have hollow markers.
METHODS = {
    "phi_fd": Style("#0072b2", "o", SOLID),
    "phi_fd2": Style("#d55e00", "s", DASHED),
    "phi_fd_neumann": Style("#003399", "p", DASH_DOT),
    "shortley_weller": Style("#009e73", "^", DASH_DOT),
    "ghost_fluid": Style("#56b4e9", "P", SOLID),
    "iim2": Style("#333355", "d", LONG),
    "cut_cell": Style("#665555", "*", DASHED),
    "johansen_colella": Style("#8899ff", "<", DASH_DOT_DOT),
    "fem": Style("#e69f00", "v", DOTTED),
    "phi_fem": Style("#cc79a7", "D", LONG),
    "phi_fem_dual": Style("#000000", "X", DOTTED),
    "cutfem": Style("#662200", "x", DASH_DOT_DOT),
    "sbm": Style("#775500", ">", DASH_DOT),
    "phi_fd4": Style("#779922", "o", SOLID, hollow=True),
    "phi_fd6": Style("#770033", "s", SOLID, hollow=True),
    "shortley_weller4": Style("#aa6655", "^", DASH_DOT_DOT, hollow=True),
    "iim4": Style("#445522", "d", DOTTED, hollow=True),
    "iim6": Style("#aaaaaa", "P", DASHED, hollow=True),
    "fem_p2": Style("#bb2233", "v", LONG, hollow=True),
    "fem_p3": Style("#660077", "<", DASHED, hollow=True),
    "phi_fem_p2": Style("#aa1177", "D", DASH_DOT_DOT, hollow=True),
    "ngsxfem": Style("#aa66cc", "*", DOTTED, hollow=True),
    "ngsxfem_p5": Style("#bbaa66", ">", DASH_DOT, hollow=True),
}
SOLVERS = {
    "direct": Style("#999933", "s", LONG),
    "bicgstab": Style("#44aa99", "^", DASHED),
    "two_grid": Style("#aa4499", "D", SOLID),
    "multigrid": Style("#332288", "o", SOLID),
    "aggregation_multigrid": Style("#cc3355", "v", DASH_DOT_DOT),
    "pfmg": Style("#553355", "<", DOTTED),
    "hypre": Style("#9999ff", "P", DASH_DOT),
    "pyamg": Style("#662200", "X", DASH_DOT),
    "sine": Style("#000000", ">", LONG),
    "auto": Style("#dd9977", "*", DOTTED),
}
_SPARE_COLOURS = ("#999933", "#44AA99", "#AA4499", "#332288", "#CC6677", "#117733")
_SPARE_MARKERS = ("h", "H", "*", "<", ">", "p", "X", "P")


class Palette:
    """The styles of a suite's methods."""

    def __init__(self, methods: Iterable[Plugin]) -> None:
        self._methods = _styles(methods, METHODS)

    def styles(self, curves: list[Curve]) -> list[Style]:
        """A style for each of the curves of one panel."""
        solvers = _styles((curve.points[0].setup.solver for curve in curves), SOLVERS)
        found, earlier = [], Counter[Style]()
        for curve in curves:
            if curve.study.kind.compares_solvers:
                style = solvers[curve.points[0].setup.solver.name]
            else:
                style = replace(self._methods[curve.method.name], method=curve.method)
            found.append(_variant(style, earlier[style]))
            earlier[style] += 1
        return found

    def by_label(self, curves: list[Curve]) -> dict[str, Style]:
        return dict(zip((curve.label for curve in curves), self.styles(curves), strict=True))


def _variant(style: Style, number: int) -> Style:
    """The style of a method's further curves: its colour and marker, with other dashes and fill."""
    dashes = _DASHES[(_DASHES.index(style.dashes) + number) % len(_DASHES)]
    return replace(style, dashes=dashes, hollow=style.hollow != bool(number % 2))


def _styles(plugins: Iterable[Plugin], table: dict[str, Style]) -> dict[str, Style]:
    """The styles by name. Built-in plugins come first, so that a copy cannot take their colour."""
    by_name = {plugin.name: plugin for plugin in plugins}
    styles = {name: table[name] for name in table if name in by_name and by_name[name].built_in}
    for name in sorted(by_name.keys() - styles.keys()):
        styles[name] = _choose(by_name[name], list(styles.values()))
    return {name: replace(styles[name], legend_index=i) for i, name in enumerate(styles)}


def _choose(plugin: Plugin, taken: list[Style]) -> Style:
    """The plugin's declared colour and marker if free; else spares, by a hash of its name."""
    start = int(files.digest(plugin.name), 16)
    colours, markers = {style.colour for style in taken}, {style.marker for style in taken}
    declared = [plugin.colour] if plugin.colour and is_color_like(plugin.colour) else []
    hue = to_hex(tuple(hsv_to_rgb((start % 997 / 997, 0.8, 0.6))))
    wishes = map(to_hex, [*declared, *_rotated(_SPARE_COLOURS, start)])
    own = [plugin.marker] if plugin.marker and plugin.marker in MarkerStyle.markers else []
    shapes = [*own, *_rotated(_SPARE_MARKERS, start)]
    return Style(
        next((colour for colour in wishes if colour not in colours), hue),
        next((shape for shape in shapes if shape not in markers), shapes[0]),
        min(_DASHES, key=[style.dashes for style in taken].count),
    )


def _rotated(items: tuple[str, ...], by: int) -> tuple[str, ...]:
    return items[by % len(items) :] + items[: by % len(items)]
