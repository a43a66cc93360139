"""Suite files as people type them."""

import codecs
import re
from pathlib import Path

import pytest

from phifd import InputError, PhifdWarning
from phifd._util import files
from phifd.bench.suite import plan, suite
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store, origin_of

GOOD = """cases = ["disk"]
methods = ["phi_fd"]
n = [16, 32]
params.phi_fd.sigma = [0.01, 1]

[study.a]
kind = "convergence"
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(content, name="mine.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return make_plan(name)


def keys(found):
    return sorted(point.setup.run.key for point in found.points)


@pytest.mark.parametrize("name", suite.catalogue())
def test_built_in_suites_are_valid(name):
    found = make_plan(name)
    assert found.points
    assert not found.broken


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.encode("utf-16"),
        GOOD.replace("\n", "\r\n"),
        'format = "1"\n' + GOOD,
        GOOD.replace("[16, 32]", '["32", 16.0, 16]'),
        GOOD.replace("[16, 32]", '["2^4", "33 − 1"]'),
        GOOD.replace("[0.01, 1]", '["π/pi", "1e−2", 1.0, "1/100"]'),
        GOOD.replace('["disk"]', '"disk "'),
    ],
)
def test_spellings_give_the_same_runs(variant):
    assert keys(planned(variant)) == keys(planned(GOOD))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("metods = []", "unknown key 'metods'; did you mean 'methods'?"),
        ('methods = ["phi_df"]', "methods: unknown method 'phi_df'; did you mean 'phi_fd'?"),
        ("methods = []", "methods: the list is empty"),
        ('exclude = ["femm"]', "exclude: unknown method 'femm'; did you mean 'fem'?"),
        ('cases = ["disc"]', "cases: unknown case 'disc'; did you mean 'disk'?"),
        ("cases = [1]", "cases: expected text, got 1"),
        ("cases = []", "the key 'cases' is missing or empty"),
        (f'cases = ["{"a" * 300}.toml"]', "is too long for the name of a file"),
        ('cases = ["gone.toml"]', "cases: no such case file: gone.toml"),
        ('solver = "Direkt"', "solver: unknown solver 'Direkt'; did you mean 'direct'?"),
        ("options.rtoll = 0.1", "options: unknown parameter 'rtoll'; did you mean 'rtol'?"),
        (
            "params.phi_fd.gama = 1",
            "params.phi_fd: unknown parameter 'gama'; did you mean 'gamma'?",
        ),
        ("params.phi_fd.gamma = nan", "params.phi_fd: gamma: expected a finite number"),
        ("params.phi_fd.gamma = []", "params: phi_fd: gamma: expected a value or a list"),
        ("params.phi_df.gamma = 1", "params: unknown method 'phi_df'; did you mean 'phi_fd'?"),
        ("params.gamma = 1", "params: gamma: expected a table, got 1"),
        (
            'cases = "torus"\ndefine.mayor = 0.2',
            "unknown definition 'mayor'; did you mean 'major'?",
        ),
        ('published = "timings"', "published: unknown study 'timings'; did you mean 'timing'?"),
        ("n = [10.5]", "n: expected a whole number, got 10.5"),
        ("n = true", "n: expected a whole number, got True"),
        ("n = [-1]", "n: expected a positive number, got -1"),
        ("n = [1, 10]", "n: n must be between 2 and"),
        ('n = "9**9**9"', "n: "),
        ("n = 1e6", "n: a grid of 1000001 × 1000001 nodes needs at least"),
        ("score_n = 1e6", "score_n: a grid of"),
        ("shifts = 1e18", "more than the limit of 20,000 runs"),
        ("ranks = 0", "ranks: expected a positive number, got 0"),
        ('ranks = 2\nsolver = "direct"', "solver direct cannot run on several ranks"),
        ("series.b.kind = 'maps'", "series.b: unknown key 'kind'"),
        ("series.b = 3", "series.b: expected a table, got 3"),
    ],
)
def test_an_error_names_file_key_and_cause(line, message):
    with pytest.raises(InputError, match=rf"mine\.toml: study\.a\b.*{re.escape(message)}") as error:
        planned(GOOD + line)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it has no [study.NAME] table"),
        ("n = [", "not valid TOML"),
        ("format = 2\nnovelty = 1", "format: this release reads format 1, not 2"),
        ("[[study]]", "study: expected a table"),
        ("[study.a]", "study.a: the key 'kind' is missing"),
        ("study.a.kind = 'timings'", "unknown kind 'timings'; did you mean 'timing'?"),
        ("time_limit = 0\n" + GOOD, "time_limit: expected a positive number"),
        ("extends = 'mine.toml'", "extends: mine.toml extends itself"),
        ("extends = 'papr'", "extends: unknown suite 'papr'; did you mean 'paper'?"),
        (GOOD + "[shortfall.a]\nmeasured = 0\nreason = ''", "the key 'reason' is missing or empty"),
        (GOOD + "[shortfall.a]\nmeasured = 'low'", 'shortfall."a": measured: '),
        ("#" * 200_000, "larger than the limit"),
        (GOOD.replace("convergence", "grid").replace("disk", "ball"), "drawn in 2D only"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_of_the_whole_file(content, message):
    with pytest.raises(InputError, match=rf"mine\.toml: .*{re.escape(message)}"):
        planned(content)


def test_a_definition_in_quotes_is_still_a_number():
    found = planned(GOOD + 'define.R = ["0.25", 0.25, "1/3"]')
    assert {point.varied["R"] for point in found.points} == {0.25, "1/3"}


def test_a_late_mistake_is_found_before_any_case_is_read(monkeypatch):
    monkeypatch.setattr(plan, "load_case", lambda *_: pytest.fail("a case was read"))
    with pytest.raises(InputError, match=r"study\.z: params\.phi_fd: unknown parameter"):
        planned(GOOD + 'shifts = 4000\n[study.z]\nkind = "maps"\nparams.phi_fd.oops = 1')


def test_an_heir_overrides_key_by_key_and_its_base_keeps_its_own_files():
    Path("base").mkdir()
    Path("base/round.toml").write_bytes((files.BUILT_IN / "cases/disk.toml").read_bytes())
    planned(GOOD.replace('"disk"', '"round.toml"'), "base/base.toml")
    heir = 'extends = "base/base.toml"\nstudy.a = { n = 8, params.phi_fd.gamma = 3 }'
    runs = [point.setup.run for point in planned(heir).points]
    assert [(r.case, r.n, r.params["gamma"], r.params["sigma"]) for r in runs] == [
        ("base/round.toml", 8, 3, sigma) for sigma in (0.01, 1)
    ]

    Path("base/base.toml").write_text(GOOD + "oops = 1")
    with pytest.raises(InputError, match=r"base\.toml: study\.a: unknown key 'oops'"):
        planned(heir)


PAPER = {"phi_fd", "phi_fd2", "shortley_weller", "fem", "phi_fem"}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", {*PAPER, "mine"}),
        ('exclude = ["fem", "mine"]', PAPER - {"fem"} | {"ghost_fluid", "phi_fem_dual"}),
        ('built_in = ["phi_fd"]', {"phi_fd", "mine"}),
        ("built_in = []", {"mine"}),
        ('methods = ["newcomer", "ghost_fluid"]', {"newcomer", "ghost_fluid"}),
    ],
)
def test_a_users_method_joins_the_paper_and_a_new_built_in_does_not(line, expected):
    """If this finds a method too many, it is missing from methods/built-in.txt."""
    Path("methods").mkdir()
    Path("methods/built-in.txt").write_text("newcomer\n")
    for name in ("newcomer", "mine"):
        Path(f"methods/{name}.py").write_text("def discretise(problem, domain): ...")
    points = planned(f'extends = "paper"\n[study.timing]\n{line}').points
    assert {p.setup.method.name for p in points if p.study.name == "timing"} == expected


def test_a_local_file_may_not_take_a_built_in_name():
    Path("methods").mkdir()
    Path("methods/phi_fd.py").write_text("def discretise(problem, domain): ...")
    with pytest.raises(InputError, match="the method name 'phi_fd' is taken twice"):
        planned(GOOD)


def test_suites_with_one_stem_keep_their_own_folders():
    def claim(name):
        path = planned(GOOD, name).suite.path
        files.write_text((store := Store.at(path)).origin, origin_of(path))
        return store.name

    names = ["one/a.toml", "two/a.toml", "config/a.toml", "quick.toml", "config/quick.toml"]
    folders = list(map(claim, names))
    assert folders[0] == "a"
    assert len({*folders, "quick"}) == len(names) + 1
    assert Store.at(files.BUILT_IN / "config/quick.toml").name == "quick"
    assert list(map(claim, reversed(names))) == folders[::-1]


def test_the_docs_name_every_key_and_kind():
    page = (files.BUILT_IN / "docs/benchmark/suites.md").read_text("utf-8")
    names = [*suite.KINDS, *suite.FILE_KEYS, *suite.STUDY_KEYS, *suite.SHORTFALL_KEYS]
    assert [name for name in names if f"`{name}`" not in page] == []


def series_of(text, study):
    Path("mine.toml").write_text(text)
    [found] = [s for s in suite.load_suite("mine.toml").studies if s.name == study]
    return found, {series.name: series for series in found.series}


@pytest.mark.parametrize("base", ["extended", "between.toml"])
@pytest.mark.parametrize("more", ["", "kind = 'timing'", "series.3d.n = [16, 24]"])
def test_a_retired_study_comes_back_for_a_suite_that_overrides_it(base, more):
    Path("between.toml").write_text("extends = 'extended'")
    assert "timing" not in [study.name for study in suite.load_suite(base).studies]
    text = f"extends = '{base}'\n[study.timing]\ncaption = 'mine'\n{more}"
    study, series = series_of(text, "timing")
    assert (study.kind.name, study.caption, len(series)) == ("timing", "mine", 6)
    assert (series["3d"].cases, series["3d"].n) == (["sphere"], [16, 24])


@pytest.mark.parametrize(
    ("base", "study", "name", "cases"),
    [
        ("extended", "convergence", "3d", ["ball", "sphere", "torus", "shell"]),
        ("extended", "maps", "1d", ["segment"]),
        ("solvers", "race", "bicgstab_2d", ["disk"]),
    ],
)
def test_so_does_a_retired_series(base, study, name, cases):
    _, usual = series_of(f"extends = '{base}'", study)
    _, series = series_of(f"extends = '{base}'\nstudy.{study}.series.{name}.n = 12", study)
    assert (series.keys() - usual.keys(), series[name].cases, series[name].n) == (
        {name},
        cases,
        [12],
    )


def test_a_study_of_one_s_own_may_take_a_retired_name():
    text = "extends = 'extended'\n[study.timing]\nkind = 'costs'\ncases = 'star'\nseries.2d.n = 12"
    study, series = series_of(text, "timing")
    assert (study.caption, [*series], series["2d"].cases) == ("", ["2d"], ["star"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("targets = 1e-3", "targets has no effect, since no study is a work–precision study"),
        ("budget = 1", "budget has no effect, since no series has n = "),
        ("series.b.first_n = 20", "first_n has no effect"),
        ("params.phi_fd2.gamma = 3", "params.phi_fd2 has no effect, since no series that has it"),
    ],
)
def test_a_key_that_no_run_uses_gets_a_warning(line, cause):
    with pytest.warns(PhifdWarning, match=cause):
        assert keys(planned(GOOD + line)) == keys(planned(GOOD))


def test_an_inherited_key_gets_no_warning():
    planned(GOOD, "base.toml")
    found = planned('extends = "base.toml"\nmethods = "phi_fd2"')
    assert {point.setup.method.name for point in found.points} == {"phi_fd2"}
