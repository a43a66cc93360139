"""The forms of the arguments, and the prepared solver."""

import logging
import math
import queue
import subprocess
import sys
import time
from logging.handlers import QueueHandler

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
    sampled, set_ups, prepare = [], [], Solver.prepare
    monkeypatch.setattr(Solver, "prepare", lambda *a, **k: set_ups.append(1) or prepare(*a, **k))

    def phi(x, y):
        sampled.append(x.size)
        return (x - 0.5) ** 2 + (y - 0.4) ** 2 - 0.1

    prepared = phifd.prepare(phi, n=200, solver=solver, rtol=1e-10)
    first = prepared.solve(0)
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
