"""report.html: one self-contained file, with its script, pictures and data."""

import io
import zipfile
from collections.abc import Iterable

import jinja2

from phifd import __version__
from phifd._util import files, text
from phifd.bench.analysis.gate import gate
from phifd.bench.analysis.gate.checks import CheckOutcome, by_outcome
from phifd.bench.analysis.paper import claims, reproduction
from phifd.bench.analysis.tables import TABLES
from phifd.bench.report.findings import anchor, findings
from phifd.bench.report.html.figures import HtmlFigures, data_url
from phifd.bench.report.html.tables import matches_table, page_tables
from phifd.bench.report.model import Chart, legend_of
from phifd.bench.report.outputs import figures_of
from phifd.bench.report.render import svg
from phifd.bench.report.render.export import pgfplots_table
from phifd.bench.report.studies.agreement import agreement
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.summary import failures
from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.store import Store

_LARGEST_TABLE = 2_000_000  # characters of an embedded CSV file; zipping leaves about a third
_FIRST_LISTED = (reproduction.DIFFERS, *reproduction.VERDICTS)


def write_page(plan: Plan, points: list[Point], store: Store) -> None:
    tables = {name: build(points) for name, build in TABLES.items()}
    comparisons = reproduction.compare(points)
    judged = [one for one in comparisons if one.within]
    opening = agreement(judged, Palette(p.setup.method for p in points)) if judged else None
    figures = HtmlFigures(figures_of(plan).values(), points, page_tables(points, tables), opening)
    verdicts, checks = claims.verdicts(points), by_outcome(gate.checks(plan, points))
    records = {point.setup.run.key: point.record for point in points}.values()
    dates = sorted(record["date"][:10] for record in records if record.get("date"))
    saved = {f"{name}.csv": table.csv() for name, table in tables.items() if table.rows}
    too_large = [name for name, content in saved.items() if len(content) > _LARGEST_TABLE]
    saved = {name: content for name, content in saved.items() if name not in too_large}
    drawn = {  # a picture's numbers would make the page too large
        f"data/{shown.figure.name}.dat": pgfplots_table(shown.made)
        for shown in figures.all
        if shown.figure and isinstance(shown.made, Chart)
    }
    template = _environment().get_template("report.html")
    page = template.render(
        name=store.name,
        description=plan.suite.description,
        runs=len(records),
        methods=len({point.setup.method.name for point in points}),
        dates=" to ".join(dict.fromkeys(dates[:1] + dates[-1:])),
        findings=findings(points),
        figures=figures,
        tested=[one for one in verdicts if one.verdict != claims.NOT_TESTED],
        untested=[one for one in verdicts if one.verdict == claims.NOT_TESTED],
        comparisons=sorted(comparisons, key=lambda one: _FIRST_LISTED.index(one.verdict)),
        matches=matches_table(judged),
        tally=reproduction.tally(comparisons),
        held=len(checks[CheckOutcome.OK]),
        known=checks[CheckOutcome.KNOWN],
        failed=checks[CheckOutcome.FAILED],
        not_run=checks[CheckOutcome.NOT_RUN],
        failures=failures(plan, points, store),
        provenance=_provenance(points),
        tables=list(saved),
        too_large=too_large,
        archive=data_url(_zipped(saved | drawn), "application/zip"),
    )
    files.write_text(store.results / "report.html", page)


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters |= {"number": text.number, "listed": text.listed, "counted": text.counted}
    markers: dict[object, str] = {}  # ids of the shapes and sizes in use, which end the page
    environment.globals |= {
        "anchor": anchor,
        "legend_of": legend_of,
        "FRAME": svg.FRAME,
        "path": svg.path,
        "markers": markers,
        "marker_id": lambda *marker: markers.setdefault(marker, f"m{len(markers)}"),
        "marker_path": svg.marker_path,
    }
    return environment


def _zipped(contents: dict[str, str]) -> bytes:
    """An archive whose bytes depend on the contents alone."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in contents.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _provenance(points: list[Point]) -> dict[str, str]:
    """The versions and machines behind the records. All distinct values are listed."""

    def distinct(values: Iterable[object]) -> str:
        return "; ".join(dict.fromkeys(str(value) for value in values if value))

    done = [point.record for point in points if point["status"] == "ok"]
    machine = "{cpu}, {cores} cores, {memory_gb} GB, {system}"
    facts = {
        "Report made by phifd": __version__,
        "Records made by phifd": distinct(record.get("version") for record in done),
        "Commit": distinct(record.get("commit") for record in done),
        "Machine": distinct(machine.format(**record["machine"]) for record in done),
        "Threads": distinct(record["threads"] for record in done),
        "Packages": distinct(f"{k} {v}" for record in done for k, v in record["versions"].items()),
        "Digest of the library": distinct(record["code"] for record in done),
        "Digests of the methods": distinct(
            f"{point['method']} {point.setup.method.digest}" for point in points
        ),
    }
    return {name: value for name, value in facts.items() if value}
