"""Figures as an author needs them: set by the suite, legible, and never crowded."""

import itertools
import re
import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from invented import invented
from matplotlib.text import Text
from PIL import Image

from phifd import InputError
from phifd._util import files
from phifd.bench.analysis.paper.reproduction import published_rows
from phifd.bench.report.figures import compose, write_figure
from phifd.bench.report.model import Chart, Panel, Style, Trace
from phifd.bench.report.outputs import figures_of
from phifd.bench.report.render.export import pgfplots_table
from phifd.bench.report.render.figure import draw, styled
from phifd.bench.report.render.scales import scales_of
from phifd.bench.report.render.svg import FRAME, plots_of
from phifd.bench.report.studies.palette import METHODS
from phifd.bench.suite import schema
from phifd.bench.suite.appearance import Appearance
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.bench.workflow.reporting import Reporting

PAGE = (files.BUILT_IN / "docs/benchmark/figures.md").read_text("utf-8")
STUDY = '[study.rates]\nkind = "convergence"\ncases = "disk"\nn = [20, 40, 80, 160]\n'
THREE = 'methods = ["phi_fd", "phi_fd2", "fem"]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(suite):
    Path("suite.toml").write_text(suite, "utf-8")
    return make_plan("suite.toml")


def drawn(plan, name, change=lambda point: {}):
    figure = figures_of(plan)[name]
    points = invented(replace(plan, points=figure.select(plan.points)), change)
    with styled(figure.study.figure):
        canvas = draw(compose(figure, points), figure.study.figure)
        canvas.draw_without_rendering()
    return canvas


def texts(canvas):
    """All that is written on a figure. Matplotlib keeps spare tick labels that it does not draw."""
    found = [text for legend in canvas.subfigs[0].legends for text in legend.texts]
    for axes in canvas.axes:
        found += [axes._left_title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        found += axes.get_xticklabels() + axes.get_yticklabels()
    return [text for text in found if isinstance(text, Text) and text.get_text()]


def assert_legible(canvas):
    boxes = {text: text.get_window_extent() for text in texts(canvas)}
    pairs = itertools.combinations(boxes, 2)
    assert [(a, b) for a, b in pairs if boxes[a].overlaps(boxes[b])] == []
    assert all(canvas.bbox.count_contains(box.corners()) == 4 for box in boxes.values())
    assert min(text.get_fontsize() for text in boxes) > 6.5


def as_published(point):
    values = {row["quantity"]: float(row["value"]) for row in published_rows(point)}
    return values | (
        {"seconds": dict.fromkeys(("total", "solve"), s)} if (s := values.get("seconds")) else {}
    )


@pytest.mark.parametrize(
    ("name", "width"), [("multigrid", None), ("multigrid", 1), ("convergence_disk", 2)]
)
def test_labels_stay_on_the_paper_and_never_overlap(name, width):
    plan = planned('extends = "paper"\n' + (f"figure.width = {width}" if width else ""))
    canvas = drawn(plan, name, as_published)
    assert_legible(canvas)
    assert sum(len(axes.texts) for axes in canvas.axes) >= (16 if name == "multigrid" else 4)


def test_long_labels_are_wrapped_to_fit_one_column():
    long = (
        "A very well conditioned scheme of the second order with $\\sigma = 1$, as in our Section 3"
    )
    labels = (
        f"figure.labels = {{ phi_fd = '{long}', h = '{long}', 'relative L2 error' = '{long}' }}"
    )
    plan = planned(STUDY + THREE + f'figure.width = 1\nfigure.panels = "l2"\n{labels}')
    canvas = drawn(plan, "rates_disk")
    assert_legible(canvas)
    assert canvas.subfigs[0].legends[0].texts[0].get_text().replace("\n", " ") == long


def test_a_note_lies_nearest_to_its_own_point():
    plan = planned('extends = "paper"')
    chart = compose(figures_of(plan)["multigrid"], invented(plan, as_published))
    for plot in plots_of(chart, defaultdict(int)):
        marks = np.vstack([layer.marks for layer in plot.layout.layers])
        notes = [(layer, note) for layer in plot.layout.layers for note in layer.notes]
        assert len(notes) >= 6
        for layer, note in notes:
            own = layer.marks[layer.trace.notes.index(note.text)]
            nearest = marks[np.linalg.norm(marks - note.centre, axis=1).argmin()]
            assert nearest == pytest.approx(own, abs=1)


def test_panels_have_the_letters_of_their_data_and_legends_one_order():
    plan = planned(STUDY + 'methods = ["fem", "cut_cell", "phi_fd2", "phi_fd"]')
    canvas = drawn(plan, "rates_disk")
    data = pgfplots_table(compose(figures_of(plan)["rates_disk"], invented(plan)))
    for axes, (letter, y) in zip(
        canvas.axes, re.findall(r"# (.): .* y is (.*)\.", data), strict=True
    ):
        assert (axes.get_title("left"), axes.get_ylabel()) == (f"({letter})", y)
    names = [text.get_text() for text in canvas.subfigs[0].legends[0].texts]
    assert names == ["φ-FD", "φ-FD2", "Cut cells", "Standard FEM"]


def test_the_axes_of_one_quantity_write_their_ticks_alike():
    def ticks(*ranges):
        panels = [Panel("h", "y", [Trace("", Style("k", "o"), (1, 2), ys)]) for ys in ranges]
        return [[tick.text + tick.exponent for tick in y.ticks(6)] for _, y in scales_of(panels)]

    assert ticks((1, 100)) == [["1", "10", "100"]]
    assert ticks((1, 100), (1e-3, 1e-2)) == [["100", "101", "102"], ["10−3", "3×10−3", "10−2"]]


def test_a_krylov_count_that_did_not_converge_is_marked():
    def change(point):
        lost = point.setup.method.name == "phi_fd" and point.setup.run.shift == 1
        return {"krylov_plain": None if lost else 50, "krylov_scaled": 40}

    plan = planned(
        STUDY.replace("convergence", "shifts").replace("20, 40, 80, ", "") + THREE + "shifts = 2"
    )
    chart = compose(figures_of(plan)["rates_disk"], invented(plan, change))
    marked = [(p.key, t.label, t.places) for p in chart.panels for t in p.traces if t.unconverged]
    assert marked == [("krylov_plain", "φ-FD", ["n = 160, shift = 1"])]
    layout = plots_of(chart, defaultdict(int))[2].layout
    assert [heading.text for heading in layout.headings] == ["did not converge"]
    in_the_band = [(layer.marks[:, 1] > FRAME[1] - layout.band).any() for layer in layout.layers]
    assert in_the_band == [False, False, False, True]


def test_an_empty_panel_keeps_its_categories_within_its_frame():
    panel = Panel("", "error", [], log_x=False, categories=list("abc"), y_guides=[5])
    [plot] = plots_of(Chart("", [panel]), {})
    assert [0 < x < FRAME[0] for x, _ in plot.x_ticks] == [True] * 3
    assert plot.layout.guides == []


def test_a_label_may_name_a_text_as_an_earlier_release_had_it():
    study = STUDY.replace("convergence", "overview") + THREE
    plan = planned(study + 'figure.labels."% of the races within it" = "share"')
    Reporting(plan, Store("any"))
    assert plan.suite.studies[0].figure.labels == {"% of the problems within it": "share"}


def test_an_overview_names_its_targets_with_all_their_digits():
    plan = planned(STUDY.replace("convergence", "overview") + THREE + "targets = [2.4e-3, 1.6e-3]")
    times = compose(figures_of(plan)["rates"], invented(plan)).panels[0]
    assert times.traces[0].places == ["error 0.0024", "error 0.0016"]


def test_a_triangle_sits_by_the_curve_that_has_its_slope():
    def change(point):
        return {"h1": 1 / point.setup.run.n} if point.setup.method.name == "fem" else {}

    axes = drawn(planned(STUDY + THREE), "rates_disk", change).axes[2]
    distances = {}
    for triangle in axes.patches:
        x, y = (triangle.get_transform() - axes.transData).transform(triangle.get_xy()[[0, 2]]).T
        order = np.log(y[1] / y[0]) / np.log(x[1] / x[0])
        distances[triangle.get_label()] = abs(np.log10(y / x**order)).max()
        assert order == pytest.approx(float(triangle.get_label()))
    assert distances.keys() == {"1", "2"}  # φ-FD declares 1.5, which no curve has
    assert max(distances.values()) < 0.4


def test_a_curve_that_levels_off_keeps_its_triangle_and_gets_no_other():
    def change(point):
        return {"l2": max(point.setup.run.n**-4.0, 80**-4.0)}

    plan = planned(STUDY + 'methods = ["phi_fd", "phi_fd4"]')
    assert [patch.get_label() for patch in drawn(plan, "rates_disk", change).axes[0].patches] == [
        "4"
    ]


def test_coinciding_curves_all_show():
    plan = planned(STUDY + THREE + 'figure.panels = "l2"')
    points = invented(plan, lambda point: {"l2": point.setup.run.n**-2.0})
    write_figure(figures_of(plan)["rates_disk"], points, Store("any"))
    pixels = np.asarray(Image.open("figures/any/rates_disk.png").convert("RGB"))
    above_the_legend = pixels[: int(0.8 * len(pixels))]
    for colour in {METHODS[point.setup.method.name].colour for point in points}:
        assert (above_the_legend == list(bytes.fromhex(colour[1:]))).all(axis=2).sum() > 150


def test_the_settings_of_the_docs_give_that_figure():
    Path("journal.mplstyle").write_text("font.family: serif\n")
    plan = planned(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])
    canvas = drawn(plan, "rates_disk")
    assert 25.4 * canvas.get_figwidth() == pytest.approx(88)
    assert [axes.get_ylabel() for axes in canvas.axes] == [r"$\|e\|_0$", "relative H1 error"]
    assert {axes.get_xlabel() for axes in canvas.axes} == {"unknowns"}
    assert "This work" in [text.get_text() for text in texts(canvas)]
    assert canvas.axes[0].xaxis.label.get_family() == ["serif"]
    assert [key for key in schema.keys_of(Appearance) if f"`{key}`" not in PAGE] == []

    def digest():
        return Reporting(plan, Store("any"))._digest("figure/rates_disk", [])

    before = digest()
    Path("journal.mplstyle").write_text("font.family: monospace\n")
    assert digest() != before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("figure.width = 3", "width: expected 1 or 2 columns, or a length"),
        ('figure.width = "3 mm"', "between 51 mm and 1 m"),
        ('figure.panels = ["l2", "H1"]', "unknown panel 'H1'; did you mean 'h1'"),
        ('figure.panels = ["flux"]', "flux is measured only on a case with its own"),
        ('figure.style = "clasic"', "did you mean 'classic'"),
        ('figure.labels.phi_df = "Ours"', "did you mean 'phi_fd'"),
        ("figure.labels.h = '$\\oops$'", "cannot typeset"),
        ('[figure]\nx = "n"', "x belongs to one study"),
        ('[study.t]\nextends = "rates"\nkind = "timing"\nfigure.x = "n"', "cannot change its x"),
    ],
)
def test_a_setting_that_cannot_be_met_is_refused_before_any_solve(settings, message):
    with pytest.raises(InputError, match=message):
        Reporting(planned(STUDY + THREE + settings), Store("any"))


def test_the_flux_panel_can_be_chosen_before_there_are_results():
    study = STUDY.replace('"disk"', '["robin_disk", "disk"]')
    plan = planned(study + 'methods = "cut_cell"\nfigure.panels = ["flux", "l2"]')
    Reporting(plan, Store("any"))
    points = invented(plan, lambda point: {"flux": 1 / point.setup.run.n})
    flux, l2 = compose(figures_of(plan)["rates_robin_disk"], points).panels
    assert (flux.key, l2.key) == ("flux", "l2")
    assert flux.traces[0].y == (1 / 20, 1 / 40, 1 / 80, 1 / 160)


@pytest.mark.parametrize(
    "setting", ["label = {}", "figure.labels.phi_fd = {}", "figure.labels.h = {}"]
)
def test_control_characters_in_a_label_are_drawn_as_breaks_and_spaces(setting):
    label = r'"one\r\ntwo\rthree\tfour\u0007five"'
    plan = planned(STUDY + 'methods = "phi_fd"\n' + setting.format(label))
    Reporting(plan, Store("any"))
    written = [text.get_text() for text in texts(drawn(plan, "rates_disk"))]
    assert any(text.endswith("one\ntwo\nthree four five") for text in written)


def test_many_methods_are_grouped_and_a_newcomer_is_drawn_in_every_group():
    files.write_text(Path("methods/mine.py"), "def discretise(problem, domain): ...")
    plan = planned(STUDY)
    panels = compose(figures_of(plan)["rates_disk"], invented(plan)).panels
    groups = {p.group: [t.style.method.name for t in p.traces] for p in panels if p.key == "l2"}
    names = {point.setup.method.name for point in plan.points}
    assert len(names) > 15
    declared = [name for group in groups.values() for name in group if name != "mine"]
    assert sorted(declared) == sorted(names - {"mine"})
    assert max(map(len, groups.values())) <= 9
    assert any({"phi_fd", "phi_fd2", "shortley_weller"} <= set(g) for g in groups.values())
    assert "high order" in next(title for title, group in groups.items() if "phi_fd4" in group)
    assert all("mine" in group and len(group) > 2 for group in groups.values())


def test_a_bound_on_a_time_is_marked_in_its_figure():
    def change(point):
        return {"l2": 1e-12} if point.setup.method.name == "fem" else {}

    plan = planned(STUDY.replace("convergence", "timing") + THREE)
    chart = compose(figures_of(plan)["rates_disk"], invented(plan, change))
    assert [trace.label for trace in chart.panels[0].traces if trace.bounds] == ["Standard FEM"]
    assert "upper bound" in chart.caption


def test_the_pgfplots_figure_of_the_docs_compiles():
    if not shutil.which("pdflatex") or subprocess.call(["kpsewhich", "pgfplots.sty"]):
        pytest.skip("needs pdflatex and pgfplots")
    plan = planned(STUDY + THREE)
    write_figure(figures_of(plan)["rates_disk"], invented(plan), Store("mine"))
    picture = re.search(r"```latex\n(.*?)```", PAGE, re.S)[1]
    start = r"\documentclass{article}\usepackage{pgfplots}\begin{document}"
    Path("paper.tex").write_text(start + picture + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
