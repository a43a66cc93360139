"""What the workflow makes, and what it makes again."""

import csv
import html
import json
import os
import re
import shutil

import pytest
from projects import ROOT, Project

from phifd._util import files
from phifd.bench.measure import provenance
from phifd.bench.workflow.options import check_profile, read_options
from phifd.cli import main
from phifd.errors import InputError
from phifd.plugins import registry

pytestmark = pytest.mark.long

HOSTILE = "a b'; touch pwned; $(touch pwned) {x} é"
HOSTILE_RUNS = [(HOSTILE, HOSTILE, 10), (HOSTILE, HOSTILE, 20)]
LABEL = "=1+1 <script>alert(1)</script> $x^{ 50%_&"
TINY = f"""
built_in = ["phi_fd"]
exclude = []
solver = "direct"

[study.errors]
kind = "convergence"
cases = ["disk"]
series.coarse = {{ n = [10], params.phi_fd.gamma = [1, 10] }}
series.fine = {{ n = [20, 30], label = "{LABEL}" }}

[study."{HOSTILE}"]
kind = "convergence"
cases = ["{HOSTILE}"]
methods = ["{HOSTILE}"]
n = [10, 20]
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A fresh clone with a committed image, after its first run."""
    project = Project.clone(tmp_path_factory.mktemp("clone"))
    project.write("figures/tiny/errors_disk.png", "committed")
    project.write(f"cases/{HOSTILE}.toml", project.read("cases/ellipse.toml"))
    project.write(
        f"methods/{HOSTILE}.py", project.read("methods/phi_fd.py") + f"LABEL = {LABEL!r}\n"
    )
    project.write("config/tiny.toml", TINY.replace("exclude = [", f'exclude = ["{HOSTILE}", '))
    assert "Runs: 6 ok." in project.snakemake()
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path)


@pytest.fixture
def forget():
    """Empty some caches, now and after the test."""
    emptied = []

    def forget(*caches):
        emptied.extend(caches)
        for cache in emptied:
            cache.cache_clear()

    yield forget
    forget()


@pytest.fixture
def edit_library(project, monkeypatch, forget):
    """Edit the project's copy of the library, and take the digests from that copy."""

    def edit(name):
        path = f"src/phifd/{name}"
        project.write(path, project.read(path) + "# edited\n")
        monkeypatch.setattr(files, "PACKAGE", project.root / "src/phifd")
        forget(provenance.library_digest)

    return edit


def runs(records):
    return sorted((record["method"], record["case"], record["n"]) for record in records)


def test_a_fresh_clone_runs_although_it_holds_images(finished):
    assert (finished.root / "figures/tiny/errors_disk.png").read_bytes().startswith(b"\x89PNG")
    assert (finished.root / "figures/tiny/errors_disk.pdf").read_bytes().startswith(b"%PDF")


def test_names_and_labels_stay_text(finished):
    assert not list(finished.root.rglob("pwned"))
    made = [*finished.root.glob("results/**/*"), *finished.root.glob("figures/**/*")]
    assert all(set(path.name).isdisjoint(" ';$(){}") for path in made)
    assert len(list(finished.root.glob("figures/tiny/*.pdf"))) == 2

    rows = csv.DictReader(finished.read("results/tiny/orders.csv").splitlines())
    cells = [cell for row in rows for cell in row.values()]
    assert HOSTILE in cells
    assert not any(cell.startswith("=") for cell in cells)
    page = finished.read("results/tiny/report.html")
    assert "<script>alert" not in page
    assert html.escape("<script>alert(1)") in page
    assert r"\$x\textasciicircum{}\{ 50\%\_\&" in finished.read("results/tiny/orders.tex")


def planned(project, *arguments, **config):
    """The numbers of measuring jobs and of figures in a dry run."""
    output = project.ask("--dry-run", *arguments, **config)
    return output.count("rule measure:"), output.count("rule figure:")


def test_a_second_run_does_nothing_even_in_another_folder(project):
    before = project.stamps("[rf][ei]*/**/*")
    assert "Nothing to be done" in project.ask()
    assert project.stamps("[rf][ei]*/**/*") == before


def test_an_edit_reruns_only_the_runs_that_depend_on_it(project):
    project.edit(f"methods/{HOSTILE}.py", "LABEL", "# edited\nLABEL")
    project.edit("config/tiny.toml", "[1, 10]", "[1, 5]")
    assert planned(project)[0] == 2
    assert runs(project.measure()) == [*HOSTILE_RUNS, ("phi_fd", "disk", 10)]
    project.edit("cases/disk.toml", "0.3 + 1e-10", "0.31")
    assert runs(project.measure()) == [("phi_fd", "disk", n) for n in (10, 10, 20, 30)]


def test_an_edit_of_the_numerics_reruns_all(project, edit_library):
    assert project.due() == (0, set())
    edit_library("bench/measure/errors/norms.py")
    assert project.due()[0] == 6
    assert planned(project) == (2, 2)


def test_a_plot_or_a_reordered_list_reruns_no_solve(project, edit_library):
    edit_library("bench/report/studies/palette.py")
    assert planned(project) == (0, 2)
    project.write("config/tiny.toml", project.read("config/tiny.toml") + "\n[figure]\nwidth = 1")
    project.edit("config/tiny.toml", "[1, 10]", "[10, 1]")
    project.edit("config/tiny.toml", "[20, 30]", '[30, "20"]')
    assert planned(project)[0] == 0


def test_a_lost_or_damaged_record_is_made_again(project):
    lost, damaged = sorted(project.root.glob("results/tiny/runs/disk/phi_fd/n[23]0-*.json"))
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert planned(project)[0] == 1
    assert runs(project.measure()) == [("phi_fd", "disk", 20), ("phi_fd", "disk", 30)]


def test_new_and_registered_methods_join_and_only_they_run(project, monkeypatch, forget):
    monkeypatch.chdir(project.root)
    assert main(["new", "method", "mine"]) == 0
    project.write("site/their_package.py", project.read("methods/shortley_weller.py"))
    project.write("site/theirs-1.dist-info/METADATA", "Name: theirs\nVersion: 1\n")
    project.write(
        "site/theirs-1.dist-info/entry_points.txt", "[phifd.methods]\ntheirs = their_package\n"
    )
    monkeypatch.syspath_prepend(project.root / "site")
    monkeypatch.setenv("PYTHONPATH", str(project.root / "site"), prepend=os.pathsep)
    forget(registry._installed, registry._entry_points)

    assert planned(project)[0] == 2
    assert runs(project.measure()) == [
        (method, "disk", n) for method in ("mine", "theirs") for n in (10, 20, 30)
    ]
    assert "errors_disk.png" in project.due()[1]
    project.report("figure/errors_disk")
    assert "mine" in project.read("results/tiny/data/errors_disk.dat")

    project.write("methods/theirs.py", project.read("methods/mine.py"))
    assert "the method name 'theirs' is taken twice" in project.ask(status=2)


def test_a_copy_without_snakemakes_notes_knows_what_is_out_of_date(project):
    shutil.rmtree(project.root / ".snakemake")
    project.edit("config/tiny.toml", "[20, 30]", "[20]")
    assert "rule tables:" in project.ask("--dry-run", "results/tiny/runs.csv")
    project.report("tables")
    assert len(project.read("results/tiny/runs.csv").splitlines()) == 1 + 5

    project.edit("cases/disk.toml", "0.3 + 1e-10", "0.31")
    assert planned(project, "figures/tiny/errors_disk.png") == (1, 1)


def test_a_setting_of_a_figure_redraws_that_figure_and_solves_nothing(project):
    project.edit("config/tiny.toml", "[study.errors]", '[study.errors]\ncaption = "New"')
    assert planned(project) == (0, 1)


def test_without_batches_each_run_that_is_due_is_a_job(project):
    assert "Nothing to be done" in project.ask(batch="false")
    project.edit(f"methods/{HOSTILE}.py", "LABEL", "# edited\nLABEL")
    output = project.ask("--dry-run", batch="false")
    made = re.findall(r"rule measure:\n +output: (.*)", output)
    assert runs(json.loads(project.read(name)) for name in made) == HOSTILE_RUNS


def test_targets_measure_only_the_runs_that_they_need_and_forceall_those_anew(project):
    folder, before = "results/tiny/runs/disk/phi_fd", project.stamps()
    [finest] = project.root.glob(f"{folder}/n30-*.json")
    [figure] = project.root.glob("figures/tiny/a_b*.png")
    targets = f"{folder}/n10.errors.jsonl", f"{folder}/{finest.name}"
    assert planned(project, *targets) == (0, 0)
    assert planned(project, f"figures/tiny/{figure.name}", "--forceall") == (1, 1)
    project.edit("cases/disk.toml", "0.3 + 1e-10", "0.31")
    assert planned(project, *targets) == (3, 0)

    output = project.snakemake(*targets, f"figures/tiny/{figure.name}", "--forceall")
    written = project.written_since(before)
    assert runs(written) == [*HOSTILE_RUNS, *(("phi_fd", "disk", n) for n in (10, 10, 30))]
    assert project.stamps().keys() == before.keys()
    coarse = [record for record in written if (record["case"], record["n"]) == ("disk", 10)]
    assert [*map(json.loads, project.read(targets[0]).splitlines())] == coarse
    assert "5 of 5 runs" in output
    assert "rule measure:" not in output

    refusal = project.ask(f"{folder}/n300.jsonl", status=2)
    assert "did you mean 'runs/disk/phi_fd/n30.jsonl'?" in refusal


def test_deleting_all_output_deletes_the_records(project):
    project.ask("--delete-all-output")
    assert not project.records()
    assert not (project.root / "figures/tiny/errors_disk.png").exists()


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--sdm=conda", "leave out --sdm conda"),
        ("--no-hooks", "leave out --no-hooks"),
        ("--workflow-profile=slrum", "unknown workflow profile 'slrum'; did you mean 'slurm'?"),
    ],
)
def test_an_option_that_cannot_work_is_refused(finished, option, cause):
    assert f"phifd: error: {cause}" in finished.ask(option, status=2)


def test_a_profile_is_looked_for_where_snakemake_looks(tmp_path):
    def check(*arguments):
        check_profile(read_options(arguments).workflow_profile, tmp_path, snakefile)

    snakefile = ROOT / "workflow/Snakefile"
    (tmp_path / "profiles/site").mkdir(parents=True)
    (tmp_path / "mine.yaml").touch()
    for name in (
        "none",
        "slurm",
        "site",
        "profiles/site",
        "mine.yaml",
        str(tmp_path / "mine.yaml"),
    ):
        check("-n", "--workflow-profile", name, "--config", "suite=quick")
    for name in ("", "sight", "profiles/slurm", "mine.yml"):
        with pytest.raises(InputError, match=f"unknown workflow profile '{name}'"):
            check("--workflow-prof", name)


def test_snakemakes_own_report(project):
    project.ask("--report", "snakemake.html")
    assert "errors_disk.png" in project.read("snakemake.html")


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"suite": "quik"}, "unknown suite 'quik'; did you mean 'quick'?"),
        ({"suit": "quick"}, "--config: unknown key 'suit'; did you mean 'suite'?"),
        ({"batch": "few"}, "--config: batch: expected true or false"),
        ({"launcher": "mpiexec"}, "--config: launcher: expected a command with {ranks}"),
    ],
)
def test_bad_input_is_one_line_before_any_job(finished, config, cause):
    *notes, error = finished.ask(status=2, **config).splitlines()
    assert error.startswith(f"phifd: error: {cause}")
    assert all(note.startswith("Using workflow specific profile") for note in notes)
