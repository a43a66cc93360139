"""Figures, tables and the page, with a method whose label tries to be code in every format."""

import csv
from contextlib import chdir

import numpy as np
import pytest
from browsing import PHONE, browser, opened  # noqa: F401
from helpers import measured

from phifd._util import files
from phifd.bench.analysis.curves import curves
from phifd.bench.report.figures import compose, write_figure
from phifd.bench.report.html.page import write_page
from phifd.bench.report.model import Chart
from phifd.bench.report.outputs import figures_of
from phifd.bench.report.render.figure import draw, styled
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.tables import write_tables
from phifd.bench.suite.kinds import KINDS

pytestmark = pytest.mark.long

LABEL = r"=<script>alert(1)</script> $\oops_ & 5% |"
SUITE = """
cases = ["disk"]
methods = ["phi_fd", "phi_fd2", "odd", "failing"]
n = [10, 20]
solver = "direct"

[study]
convergence = { kind = "convergence", published = "convergence", settings = "published" }
grid = { kind = "grid" }
conditioning = { kind = "conditioning" }
sweep = { kind = "sweep", methods = "phi_fd", params.phi_fd.sigma = [0.1, 1] }
cut = { kind = "cut", n = 10, define = { d = [0.1, 0.01], R = "0.3 + d/10" } }
contrast = { kind = "contrast", cases = "inclusion", methods = "phi_fd", n = 16, define.K = [2, 9] }
shifts = { kind = "shifts", n = 10, shifts = 3 }
robustness = { kind = "robustness", cases = "random_shape", n = 16, samples = 2 }
spectrum = { kind = "spectrum", n = 10, shifts = 2 }
regions = { kind = "regions" }
maps = { kind = "maps", n = 10, cases = ["segment", "disk", "sphere"] }
timing = { kind = "timing", n = 10 }
costs = { extends = "timing", kind = "costs", true_norms = true, methods = "phi_fd" }
overview = { extends = "costs", kind = "overview" }
wavenumber = { kind = "wavenumber", n = 10, wavenumber = [2, 4], seeds = 2 }
shifted_orders = { kind = "shifted_orders", shifts = 2 }
solvers = { kind = "solvers", methods = "phi_fd", n = 20 }
residuals = { kind = "residuals", methods = "phi_fd", n = 20, solver = "bicgstab" }
scaling = { kind = "scaling", methods = "phi_fd" }
nothing = { kind = "convergence", methods = "failing" }
"""


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    code = (files.BUILT_IN / "methods" / "phi_fd.py").read_text("utf-8")
    (folder / "methods").mkdir()
    (folder / "methods/odd.py").write_text(code.replace('"φ-FD"', repr(LABEL)), "utf-8")
    failing = code.replace("(gamma,", "(0,").replace('"φ-FD"', '"Failing"')
    (folder / "methods/failing.py").write_text(failing, "utf-8")
    (folder / "suite.toml").write_text(SUITE)
    with chdir(folder):
        plan, store, points = measured("suite.toml")
        write_tables(points, store)
        write_page(plan, points, store)
        yield plan, store, points


def test_every_kind_of_study_is_drawn(suite):
    plan, store, points = suite
    assert {study.kind.name for study in plan.suite.studies} == set(KINDS)
    for figure in figures_of(plan).values():  # the page has drawn the pictures
        if isinstance(chart := compose(figure, points), Chart):
            with styled(figure.study.figure):
                canvas = draw(chart, figure.study.figure)
            assert len(canvas.axes) == len(chart.panels)
    for name in ("convergence_disk", "maps_segment", "nothing_disk"):
        write_figure(figures_of(plan)[name], points, store)
        assert (store.figures / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (store.figures / f"{name}.pdf").read_bytes().startswith(b"%PDF")

    lines = (store.results / "data/convergence_disk.dat").read_text().splitlines()
    table = np.genfromtxt([line for line in lines if line[0] != "#"], names=True)
    assert table["a_phi_fd_x"].tolist() == [0.1, 0.05]
    assert table["a_phi_fd_y"] == pytest.approx(table["a_phi_fd_published_y"], rel=1e-5)


def test_a_panel_holds_one_kind_of_condition_number(suite):
    plan, _, points = suite
    figure = figures_of(plan)["conditioning_disk"]
    for point in figure.select(points):
        if point["method"] == "phi_fd2":
            point.record["cond_box"] = None  # as for finite elements
    on_the_box, on_the_unknowns, _ = compose(figure, points).panels
    assert [trace.label for trace in on_the_box.traces] == ["φ-FD", LABEL]
    assert [trace.label for trace in on_the_unknowns.traces] == ["φ-FD", "φ-FD2", LABEL]


def test_a_copied_method_gets_its_own_colour(suite):
    _, _, points = suite
    found = [curve for curve in curves(points) if curve.study.name == "convergence"]
    styles = Palette(point.setup.method for point in points).styles(found)
    assert styles[0].colour == "#0072b2"
    assert len({style.colour for style in styles}) == len({style.marker for style in styles}) == 4


def test_timings_from_two_machines_say_so(suite):
    plan, _, points = suite
    figure = figures_of(plan)["timing_disk"]
    assert "mixed" not in compose(figure, points).panels[0].title
    record = figure.select(points)[0].record
    record["machine"] = record["machine"] | {"cpu": "Abacus"}
    assert "mixed hardware" in compose(figure, points).panels[0].title


def test_labels_stay_text_in_tables(suite):
    results = suite[1].results
    with (results / "orders.csv").open(encoding="utf-8") as file:
        assert "'" + LABEL in [row["label"] for row in csv.DictReader(file)]
    assert r"\$\textbackslash{}oops\_ \& 5\%" in (results / "orders.tex").read_text("utf-8")
    assert r"=\<script\>alert(1)\</script\> \$\\oops\_ \& 5% \|" in (
        results / "orders.md"
    ).read_text("utf-8")


def test_the_page_shows_every_kind_on_a_phone_and_labels_as_text(suite, browser):  # noqa: F811
    with opened(browser, suite[1].results / "report.html", PHONE) as page:
        page.evaluate("document.querySelectorAll('details').forEach((part) => part.open = true)")
        assert page.locator("figure[id^=figure]").count() == len(figures_of(suite[0]))
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE
        assert "singular" in page.locator("#shortfalls").inner_text()
        figure = page.locator("#figure-regions_disk")
        assert LABEL in figure.locator(".legend button").all_text_contents()
        figure.locator("[data-series] use").first.hover(force=True)
        assert LABEL in page.locator("#tip td").all_text_contents()
        assert LABEL in page.locator(".listing td").all_text_contents()
