"""The report as a referee meets it in a browser, on records that repeat the paper's but for one."""

import io
import re
import zipfile
from contextlib import chdir
from pathlib import Path
from urllib.request import urlopen

import pytest
from browsing import DESKTOP, PHONE, browser, opened  # noqa: F401
from invented import invented
from PIL import Image

from phifd._util import files
from phifd.bench.analysis.paper.reproduction import published_rows
from phifd.bench.report.html.page import write_page
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.bench.suite.suite import PUBLISHED

DEPARTURES = files.read_toml(PUBLISHED / "departures.toml")["departures"]
AFTER = "(part) => getComputedStyle(part, '::after').content"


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


@pytest.fixture(scope="module")
def pages(report, browser):  # noqa: F811
    with opened(browser, report, DESKTOP) as wide, opened(browser, report, PHONE) as narrow:
        yield {DESKTOP: wide, PHONE: narrow}


@pytest.fixture
def page(request, pages):
    """On a desktop, unless the test asks for other widths."""
    page = pages[getattr(request, "param", DESKTOP)]
    page.emulate_media(media="screen", color_scheme="light")
    return page


on_both = pytest.mark.parametrize("page", [DESKTOP, PHONE], indirect=True)


def expect(locator):
    from playwright.sync_api import expect  # which is needed only where there is a browser

    return expect(locator)


def go_to(page, figure):
    page.locator(f'a[href="#figure-{figure}"]').first.click()
    return page.locator(f"#figure-{figure}")


def test_it_opens_with_the_answer_and_one_picture(page):
    abstract = page.locator(".abstract").inner_text()
    assert abstract.startswith("The paper reproduces, except for")
    assert "but only with settings that depart from its text" in abstract
    assert page.locator(".abstract li").all_inner_texts() == DEPARTURES
    assert "79 cannot be compared. For 61, seconds are not comparable between machines" in abstract
    assert "22 within a factor 2" in abstract
    assert re.search(
        r"L2 error of Iterative on disk at coarse n = 1800 differs: it is 4.8e-06 "
        r"against the published 3.26e-06, beyond the tolerance of 25%.* depends on rounding",
        abstract,
    )
    assert page.locator("figure:visible").count() == 1
    assert re.search(r"Known shortfalls\s+published multigrid_iter", page.inner_text("#shortfalls"))
    assert re.search(r"lacks a study .* cuts .* suite extended", page.inner_text("#claims"))


@on_both
def test_figures_are_numbered_and_every_statement_leads_to_its_evidence(page):
    titles = page.locator("figcaption b").all_text_contents()
    assert [int(title.split()[1][:-1]) for title in titles] == list(range(1, len(titles) + 1))
    assert "Figure 2. Convergence on disk." in titles
    assert page.locator(":is(.abstract p, #findings p, .claim li):not(:has(a, + ul))").count() == 0
    targets = page.evaluate("[...document.querySelectorAll('a[href^=\"#\"]')].map(a => a.hash)")
    ids = page.evaluate("[...document.querySelectorAll('[id]')].map(part => '#' + part.id)")
    assert all(ids.count(target) == 1 for target in targets)

    assert go_to(page, "conditioning_disk").is_visible()
    assert page.locator("nav").bounding_box()["y"] == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_a_caption_describes_what_is_drawn(page):
    figure = go_to(page, "multigrid")
    caption = figure.locator("figcaption").inner_text()
    assert "sampling, assembly and the solve" in caption
    assert "6 are from a single long run, and the others are medians of 3 runs" in caption
    assert "A bar runs" in caption
    assert "2000" in figure.locator("[data-series] text").all_text_contents()


@on_both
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


def test_a_point_of_a_cloud_is_drawn_where_it_is_read(page):
    marker = page.locator("#overview .plot use").last
    marker.click(force=True)
    drawn, ring = marker.bounding_box(), page.locator(".cursor").bounding_box()
    assert drawn["x"] + drawn["width"] / 2 == pytest.approx(ring["x"] + ring["width"] / 2, abs=3)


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
    assert "↕" in listing.locator("th button").first.evaluate(AFTER)
    for descending in (False, True):
        listing.get_by_role("button", name="H1 error").click()
        values = list(map(float, listing.locator("td:nth-child(4)").all_text_contents()))
        assert values == sorted(set(values), reverse=descending)


@on_both
def test_published_values_filter_by_the_names_that_are_seen(page):
    rows = page.locator(".stacked tbody tr:visible")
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


def test_a_link_to_a_value_clears_the_filter_that_hides_it(page):
    page.fill("#published input", "nothing has this word")
    page.get_by_role("link", name="The value").first.click()
    expect(page.locator("tr:target")).to_be_in_viewport()
    assert "1800" in page.inner_text("tr:target")
    assert page.inner_text("#published output") == "491 of 491"


@on_both
def test_back_returns_to_the_claim(page):
    link = page.locator(".claim li a:visible").last
    link.scroll_into_view_if_needed()
    assert min(link.bounding_box()[side] for side in ("width", "height")) >= 24
    link.click()
    expect(page.locator("figure:target")).to_be_in_viewport()
    expect(link).not_to_be_in_viewport()
    page.go_back()
    expect(link).to_be_in_viewport()


def test_the_keyboard_reads_every_point_and_a_table_has_them_too(page):
    figure = go_to(page, "conditioning_disk")
    page.keyboard.press("Tab")
    expect(figure.locator(".plot").first).to_be_focused()
    read = {}
    for key in ("ArrowRight", "ArrowRight", "End", "ArrowLeft"):
        page.keyboard.press(key)
        rows = dict(row.split("\t")[:2] for row in page.locator("#tip tr").all_inner_texts()[1:])
        read[page.inner_text("#tip caption").split(",")[0]] = float(rows["φ-FD"])
    assert list(read) == ["n = 80", "n = 40", "n = 10", "n = 20"]
    page.keyboard.press("Escape")
    assert not page.is_visible("#tip")

    row = page.locator("#figure-conditioning_disk + .listing tbody tr").first
    name, place, _, value, *_ = row.locator("td").all_text_contents()
    assert (name, float(value)) == ("φ-FD", read[place])


def test_the_published_error_and_time_are_both_named(page):
    go_to(page, "multigrid").locator(".plot").first.press("End")
    headings = page.locator("#tip th").all_text_contents()
    assert headings[-1] == "published total seconds"
    for _ in range(20):
        page.keyboard.press("ArrowLeft")
        if page.inner_text("#tip caption").startswith("n = 1800"):
            break
    assert page.locator("#tip th").all_text_contents()[-2] == "published relative L2 error"
    assert re.search(r"Iterative\t4.800e-06\t\S+\t3.26\de-06", page.inner_text("#tip"))


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_a_swipe_leaves_no_values_on_the_screen(page):
    plot = go_to(page, "convergence_disk").locator(".plot").first
    box, session = plot.bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for kind, up in (("Start", 0), ("Move", 8), ("Move", 30), ("Move", 60), ("End", None)):
        points = [] if up is None else [{"x": x, "y": y - up}]
        session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    assert not page.is_visible("#tip")


def test_printing_gives_every_figure_and_only_the_values_that_differ(page):
    page.fill("#published input", "nothing has this word")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    for part in (".plot svg", "figure", ".listing:not(.on-screen) tbody tr"):
        shown = f"[...document.querySelectorAll('{part}')].every((part) => part.checkVisibility())"
        assert page.evaluate(shown)
    printed = page.locator(".stacked tbody tr:visible b").all_inner_texts()
    assert set(printed) == {"differs"}
    counts = page.locator("#published .listing td:is(:nth-child(4), :nth-child(5))")
    assert sum(map(int, counts.all_text_contents())) == 412
    page.evaluate("dispatchEvent(new Event('afterprint'))")


def test_the_dark_theme_shows_axes_and_curves(page):
    page.emulate_media(color_scheme="dark")
    plot = go_to(page, "convergence_disk").locator(".plot").first
    screen = Image.open(io.BytesIO(page.screenshot())).convert("L")
    for part in ("svg > text", "svg > path:not(.grid)", "g[data-series]:not(.published) use"):
        x, y, width, height = plot.locator(part).last.bounding_box().values()
        width = 8 if "path" in part else width  # the y axis alone
        darkest, lightest = screen.crop((x, y, x + width, y + height)).getextrema()
        assert darkest < 60 < 120 < lightest, part


def test_the_filter_and_the_folds_survive_a_visit_elsewhere(page):
    page.locator(".case:not([open]) > summary").first.click()
    unfolded = page.locator(".case[open]").count()
    page.select_option("#published select", "")
    page.fill("#published input", "phi-fd disk h1 n=10")
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#published input")).to_have_value("phi-fd disk h1 n=10")
    expect(page.locator(".stacked tbody tr:visible")).to_have_count(1)
    assert page.locator(".case[open]").count() == unfolded


def test_the_page_is_small_and_holds_its_data(report):
    html = report.read_text("utf-8")
    assert len(html.encode()) < 8e5
    with urlopen(re.search(r'href="(data:application/zip[^"]*)"', html)[1]) as download:
        archive = zipfile.ZipFile(io.BytesIO(download.read()))
    assert archive.read("reproduction.csv").count(b"\n") == 492
    assert b"a_phi_fd_x" in archive.read("data/convergence_disk.dat")


def test_a_tie_is_given_as_a_range_and_explained(tmp_path, monkeypatch):
    def change(point):
        seconds = {"phi_fd": 0.35, "phi_fd2": 0.38, "fem": 0.9}[point.setup.method.name]
        return {"l2": 1e-3, "seconds": {"total": seconds}}

    monkeypatch.chdir(tmp_path)
    study = 'kind = "timing", methods = ["phi_fd", "phi_fd2", "fem"], cases = "disk", n = 10'
    Path("own.toml").write_text(f"study.times = {{ {study} }}")
    said = "φ-FD and φ-FD2 tie with 0.35 to 0.38 s. Times tie if they are within 10%"
    assert said in written("own.toml", change).read_text("utf-8")


def test_an_own_suite_shows_nothing_of_the_paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = 'kind = "convergence", methods = "ghost_fluid", cases = "disk", n = [10, 20]'
    Path("own.toml").write_text(f"study.rates = {{ {study} }}")
    html = written("own.toml").read_text("utf-8")
    assert "Ghost fluid converges in L2 at order 2.00 on disk." in html
    assert re.findall(r'<section id="(\w+)"', html) == ["summary", "shortfalls", "data"]
