"""The forms of the arguments, and the prepared solver."""

import inspect
import logging
import math
import pickle
import queue
import re
import subprocess
import sys
import time
from collections import deque
from functools import partial
from logging.handlers import QueueHandler
from types import ModuleType

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import phifd
from phifd import InputError, PhifdWarning
from phifd.schemes.method import Method
from phifd.solution import progress
from phifd.solvers import Solver

DISK = "(x - 0.5)**2 + (y - 0.4)**2 - 0.1"
X, Y = np.meshgrid(*[np.linspace(0, 1, 33)] * 2, indexing="ij")
PHI = (X - 0.5) ** 2 + (Y - 0.4) ** 2 - 0.1


@pytest.mark.parametrize(
    "phi",
    [
        DISK,
        "(x − 0.5)² + (y − 0.4)^2 − 0.1",
        lambda x, y: (x - 0.5) ** 2 + (y - 0.4) ** 2 - 0.1,
        lambda x, y: math.hypot(x - 0.5, y - 0.4) ** 2 - 0.1,
        lambda x, y: np.linalg.norm([x - 0.5, y - 0.4]) ** 2 - 0.1,
        lambda x, y: ((np.column_stack([x, y]) - (0.5, 0.4)) ** 2).sum(axis=1) - 0.1,
        PHI,
        PHI.tolist(),
        np.asfortranarray(PHI.astype(">f8")),
    ],
)
def test_forms_of_phi(phi):
    s = phifd.solve(phi, 4, n=32)
    np.testing.assert_array_equal(s.inside, PHI < 0)
    np.testing.assert_allclose(s.u, np.where(PHI < 0, -PHI, np.nan), atol=1e-12)


@pytest.mark.parametrize("f", [4, "2*2", np.float32(4), lambda x, y: 4, np.full((33, 33), 4)])
@pytest.mark.parametrize(
    "g", ["x", lambda x, y: x if y > -1 else 0, X, np.where(PHI < 0, X, np.nan)]
)
def test_forms_of_data(f, g):
    s = phifd.solve(DISK, f, g, n=32)
    np.testing.assert_allclose(s.u[s.inside], (X - PHI)[s.inside], atol=1e-10)


def test_a_small_part_far_from_the_origin():
    box = [(5e5, 5e5 + 0.01), (-4e6, -4e6 + 0.01)]
    s = phifd.solve(PHI, np.where(PHI < 0, 4e4, np.nan), box=box)
    np.testing.assert_allclose(s.u[s.inside], -PHI[s.inside], atol=1e-6)


def test_a_case_needs_only_phi_and_f(tmp_path):
    case = tmp_path / "mine.TOML"
    case.write_text(f'box = [[0, 1], [0, 1]]\nphi = "{DISK}"\nf = 4\n')
    assert phifd.solve(case, n=20).at(0.5, 0.4) == pytest.approx(0.1)
    assert phifd.solve(case, f=8, g=1, n=20).at(0.5, 0.4) == pytest.approx(1.2)
    case.write_text(case.read_text() + 'u = "x"\n')
    with pytest.raises(InputError, match="must equal u on the boundary"):
        phifd.solve(case, n=20)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"f": None}, "f is missing"),
        ({"f": np.ones((32, 32))}, "f: the array is 32 × 32, but the grid has 33 × 33"),
        ({"f": np.where(X == 0.5, np.nan, 1)}, "NaN or infinity inside"),
        ({"f": 1j}, "real numbers"),
        ({"f": lambda x: x}, r"must take \(x, y\)"),
        ({"f": lambda x, y: x[:3]}, "gave 3 values"),
        ({"g": "log(x - 0.5)"}, "g is not finite"),
        ({"phi": lambda x, y: x < 0.5}, "real numbers, not bool"),
        ({"phi": "x**2 + 1"}, "empty"),
        ({"phi": "shape.dxf"}, "unknown kind of file"),
        ({"phi": "absent.npy"}, "no such file"),
        ({"phi": "dsik"}, "did you mean 'disk'"),
        ({"n": 2.5}, "whole number"),
        ({"n": 10**6}, "lower n"),
        ({"box": [(1, 0), (0, 1)]}, "low to high"),
        ({"spacing": 0.1}, "for arrays and images"),
        ({"params": {"gama": 1}}, "did you mean 'gamma'"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(InputError, match=cause):
        phifd.solve(**{"phi": DISK, "f": 1, "n": 32} | change)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_prepared_solver_is_set_up_once(solver, monkeypatch):
    sampled = deque()  # `prepare` would give φ its own copy of a list
    set_ups, prepare = [], Solver.prepare
    monkeypatch.setattr(Solver, "prepare", lambda *a, **k: set_ups.append(1) or prepare(*a, **k))

    def phi(x, y):
        sampled.append(x.size)
        return (x - 0.5) ** 2 + (y - 0.4) ** 2 - 0.1

    prepared = phifd.prepare(phi, n=200, solver=solver, rtol=1e-10)
    first = prepared.solve(0)
    assert sum(sampled) >= first.u.size
    sampled.clear()
    second = prepared.solve(4, "x")
    assert sum(sampled) < first.u.size / 10
    third = prepared.solve(8, "y")
    assert len(set_ups) == 1
    assert [s.at(0.5, 0.4) for s in (first, second, third)] == pytest.approx([0, 0.6, 0.6])


@pytest.mark.parametrize("g", [0, 300, "x"])
def test_a_new_f_needs_no_assembly(g, monkeypatch):
    prepared, forms = phifd.prepare(DISK, n=32), [1, 2, "x*y", np.exp(X), lambda x, y: y]
    fresh = [phifd.solve(DISK, f, g, n=32) for f in forms]
    for count, (f, right) in enumerate(zip(forms, fresh, strict=True)):
        if count == 2:
            monkeypatch.delattr(Method, "discretise")
        s = prepared.solve(f, g)
        np.testing.assert_allclose(s.u, right.u, atol=1e-12)
        np.testing.assert_allclose(s.system.rhs, right.system.rhs, rtol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        "system.rhs *= 2",
        "system.rhs[:9] += domain.sample(problem.f)[:9] - domain.sample(problem.f)[1:10]",
        "system.extra.data *= 1 + abs(domain.sample(problem.f)).max()",
    ],
)
def test_a_method_may_use_f_as_it_likes(change, tmp_path):
    (method := tmp_path / "mine.py").write_text(
        "from phifd.schemes.method import load_method\n"
        "def discretise(problem, domain):\n"
        "    system = load_method('phi_fd').discretise(problem, domain)\n"
        f"    {change}\n"
        "    return system\n"
    )
    prepared = phifd.prepare(DISK, n=16, method=method)
    *_, last = (prepared.solve(f) for f in (0, 0, "x + y"))
    np.testing.assert_array_equal(last.u, phifd.solve(DISK, "x + y", n=16, method=method).u)


@pytest.mark.parametrize("method", ["shortley_weller", "phi_fd2", "cut_cell"])
def test_preparing_changes_nothing(method):
    def square(x, y):
        return np.maximum(abs(x - 0.51), abs(y - 0.48)) - 0.3

    settings = {"n": 40, "method": method, "a": lambda x, y: 1 + x}
    later = phifd.prepare(square, **settings).solve(1)
    at_once = phifd.solve(square, 1, **settings)
    np.testing.assert_array_equal(later.u, at_once.u)
    assert later.integral == at_once.integral


def circle(radius, x, y):
    return (x - 0.5) ** 2 + (y - 0.5) ** 2 - np.ravel(radius)[0] ** 2


class Circle:
    radius = None

    def __call__(self, x, y):
        return circle(self.radius, x, y)


CIRCLE = Circle()


def test_a_prepared_problem_keeps_what_its_functions_read():
    radius = CIRCLE.radius = np.array([0.4])
    forms = [
        lambda x, y: circle(radius, x, y),
        lambda x, y, radii=(radius,): circle(radii[0], x, y),
        lambda x, y: CIRCLE(x, y),
        np.vectorize(lambda x, y: circle(radius, x, y)),
        partial(circle, radius),
        CIRCLE,
        CIRCLE.__call__,
    ]
    prepared = [phifd.prepare(phi, n=16) for phi in forms]
    radius[0] = 0.2
    assert [each.solve(4).at(0.5, 0.5) for each in prepared] == pytest.approx([0.16] * len(forms))


def test_a_change_that_cannot_be_copied_away_is_named():
    settings = ModuleType("settings")
    settings.a = 2
    prepared = phifd.prepare(DISK, n=16, a=lambda x, y: settings.a)
    np.testing.assert_allclose(prepared.solve(8).u, phifd.solve(DISK, 8, n=16, a=2).u, atol=1e-12)
    settings.a = 3
    with pytest.warns(PhifdWarning, match="a gives other values than when"):
        prepared.solve(8)


def test_a_solution_calls_no_function_again():
    sizes = {"radius": 0.4, "a": 2}
    s = phifd.solve(lambda x, y: circle(sizes["radius"], x, y), 8, n=64, a=lambda x, y: sizes["a"])
    sizes.clear()
    assert s.at(0.9, 0.5) == pytest.approx(0, abs=1e-9)
    assert s.integral == pytest.approx(np.pi * 0.4**4 / 2, rel=2e-3)
    assert s.flux("rest") == pytest.approx(-8 * np.pi * 0.4**2, rel=2e-3)
    assert pickle.loads(pickle.dumps(s)).integral == s.integral


def test_help_explains_every_parameter():
    classes = phifd.Prepared, phifd.Solution
    methods = [f for c in classes for name, f in vars(c).items() if name[0] != "_" and callable(f)]
    for function in (phifd.solve, phifd.prepare, phifd.load, *methods):
        section = inspect.getdoc(function).partition("Parameters\n")[2].partition("\n\n")[0]
        heads = re.findall(r"^\*?(\w[\w, ]*?)(?: :.*)?$", section, re.MULTILINE)
        parameters = inspect.signature(function).parameters.keys() - {"self"}
        assert set(", ".join(heads).split(", ")) == parameters, function


def test_two_grid_starts_again_for_new_data():
    settings = {"n": 40, "solver": "two_grid", "rtol": 1e-12}
    prepared = phifd.prepare(DISK, **settings)
    with pytest.warns(PhifdWarning, match="stopped short"):
        _, again, fresh = prepared.solve(-99), prepared.solve(4), phifd.solve(DISK, 4, **settings)
    np.testing.assert_array_equal(again.u, fresh.u)


def test_bringing_ones_own_solver():
    prepared = phifd.prepare(DISK, n=32)
    system = prepared.system(4)
    s = prepared.solution(system, spsolve(system.matrix, system.rhs))
    np.testing.assert_allclose(s.u[s.inside], -PHI[s.inside], atol=1e-12)
    assert s.report.residual < 1e-12
    assert (prepared.solve(4).system.matrix != system.matrix).nnz == 0


def test_only_a_slow_step_is_announced(monkeypatch):
    heard = queue.SimpleQueue()
    monkeypatch.setattr(logging.getLogger("phifd.progress"), "handlers", [QueueHandler(heard)])
    with progress.step("blinking"):
        pass
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.step("waiting"):
        assert heard.get(timeout=30).getMessage().startswith("phifd: waiting")


def test_each_of_nested_and_later_steps_is_announced(monkeypatch):
    heard = queue.SimpleQueue()
    monkeypatch.setattr(logging.getLogger("phifd.progress"), "handlers", [QueueHandler(heard)])
    monkeypatch.setattr(progress, "PATIENCE", 0)
    for _ in range(2):
        with progress.step("outer"), progress.step("inner"):
            said = [heard.get(timeout=30).getMessage().split()[1] for _ in range(2)]
        assert said == ["outer", "inner"]
        time.sleep(0.3)  # the thread that announces them ends meanwhile


def test_import_and_help_load_no_numerics():
    code = (
        "import atexit, sys, phifd, phifd.cli\n"
        "atexit.register(lambda: print(sorted({'numpy', 'scipy', 'PIL'} & set(sys.modules))))\n"
        "phifd.cli.main(['solve', '--help'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--estimate" in done.stdout
    assert done.stdout.endswith("[]\n")
