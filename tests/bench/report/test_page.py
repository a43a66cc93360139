"""The report as a referee meets it in a browser, on records that repeat the paper's but for one."""

import re
from contextlib import chdir
from pathlib import Path

import pytest
from browsing import DESKTOP, PHONE, browser, opened  # noqa: F401
from invented import invented

from phifd.bench.analysis.paper.reproduction import published_rows
from phifd.bench.report.html.page import write_page
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store


def as_published(point):
    values = {row["quantity"]: float(row["value"]) for row in published_rows(point)}
    values.pop("seconds", None)
    if point.series.label == "Iterative" and point.setup.run.n == 1800:
        values["l2"] = 4.8e-6
    if point.series.label == "Direct":
        values["repeats"] = 1
    return values


def written(suite, change=lambda point: {}):
    plan, store = make_plan(suite), Store("any")
    write_page(plan, invented(plan, change), store)
    return (store.results / "report.html").resolve()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("page")):
        return written("paper", as_published)


@pytest.fixture(scope="module", params=[DESKTOP, PHONE])
def page(request, report, browser):  # noqa: F811
    with opened(browser, report, request.param) as page:
        yield page


def go_to(page, figure):
    page.locator(f'a[href="#figure-{figure}"]').first.click()
    return page.locator(f"#figure-{figure}")


def test_it_opens_with_the_answer_and_one_picture(page):
    abstract = page.locator(".abstract").inner_text()
    assert abstract.startswith("The paper reproduces, except for")
    assert "22 within a factor 2" in abstract
    assert re.search(
        r"L2 error of Iterative on disk at coarse n = 1800 differs: it is 4.8e-06 "
        r"against the published 3.26e-06, beyond the tolerance of 25%.* depends on rounding",
        abstract,
    )
    assert page.locator("figure:visible").count() == 1
    assert re.search(r"Known shortfalls\s+published multigrid_iter", page.inner_text("#shortfalls"))
    assert re.search(r"lacks a study .* cuts .* suite extended", page.inner_text("#claims"))


def test_figures_are_numbered_and_every_statement_leads_to_its_evidence(page):
    titles = page.locator("figcaption b").all_text_contents()
    assert [int(title.split()[1][:-1]) for title in titles] == list(range(1, len(titles) + 1))
    assert "Figure 2. Convergence on disk." in titles
    assert page.locator(":is(.abstract p, #findings p, .claim li):not(:has(a))").count() == 0
    targets = page.evaluate("[...document.querySelectorAll('a[href^=\"#\"]')].map(a => a.hash)")
    assert all(page.locator(target).count() == 1 for target in set(targets))

    assert go_to(page, "conditioning_disk").is_visible()
    assert page.locator("nav").bounding_box()["y"] == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_a_caption_describes_what_is_drawn(page):
    figure = go_to(page, "multigrid")
    caption = figure.locator("figcaption").inner_text()
    assert "sampling, assembly and the solve" in caption
    assert "6 are from a single long run, and the others are medians of 3 runs" in caption
    assert "A bar runs" in caption
    assert "1800" in figure.locator("[data-series] text").all_text_contents()


def test_pointing_lists_every_method_on_that_grid(page):
    plot = go_to(page, "convergence_disk").locator(".plot").first
    marker = plot.locator("[data-series]:not(.published) use").nth(3)
    (marker.tap if page.viewport_size["width"] == PHONE else marker.hover)(force=True)
    assert page.inner_text("#tip caption") == "n = 80, h = 0.0125"
    rows = dict(row.split("\t")[:2] for row in page.locator("#tip tr").all_inner_texts()[1:])
    assert len(rows) == 5
    assert rows["φ-FEM"] == "4.273e-04"
    assert rows["φ-FD"] != rows["Shortley–Weller"]
    tip = page.locator("#tip").bounding_box()
    assert 0 <= tip["x"] <= page.viewport_size["width"] - tip["width"]


def test_a_legend_acts_on_all_panels_of_its_figure(page):
    figure = go_to(page, "convergence_disk")
    key = figure.get_by_role("button", name="φ-FD", exact=True)
    curves = f'.plot:has([data-series="{key.get_attribute("data-series")}"]:visible)'
    for panels in (0, 3):
        key.click()
        assert figure.locator(curves).count() == panels


def test_a_table_sorts(page):
    go_to(page, "convergence_disk")
    listing = page.locator("#figure-convergence_disk + .listing")
    listing.locator("summary").click()
    for descending in (False, True):
        listing.get_by_role("button", name="H1 error").click()
        values = list(map(float, listing.locator("td:nth-child(4)").all_text_contents()))
        assert values == sorted(set(values), reverse=descending)


def test_published_values_filter_by_the_names_that_are_seen(page):
    rows = page.locator("#published tbody tr:visible")
    for typed in ("φ-FD disk H1 n = 10", "phi-fd disk h1 n=10"):
        page.fill("#published input", typed)
        assert rows.count() == 1
        assert "match, within 0.001%" in rows.inner_text()
    page.fill("#published input", "iterative")
    page.select_option("#published select", "differs")
    verdict = rows.locator("td").last
    assert "depends on rounding" in verdict.inner_text()
    box = verdict.bounding_box()
    assert box["x"] + box["width"] <= page.viewport_size["width"]


def test_printing_gives_every_figure_and_row(page):
    page.fill("#published input", "nothing has this word")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    for part in (".plot svg", "figure", "main tbody tr"):
        shown = f"[...document.querySelectorAll('{part}')].every((part) => part.checkVisibility())"
        assert page.evaluate(shown)
    table = page.locator("#published .scroll")
    assert table.evaluate("(box) => box.scrollHeight - box.clientHeight") < 2


def test_an_own_suite_shows_nothing_of_the_paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = 'kind = "convergence", methods = "ghost_fluid", cases = "disk", n = [10, 20]'
    Path("own.toml").write_text(f"study.rates = {{ {study} }}")
    html = written("own.toml").read_text("utf-8")
    assert "Ghost fluid converges in L2 at order 2.00 on disk." in html
    assert re.findall(r'<section id="(\w+)"', html) == ["summary", "shortfalls", "data"]
