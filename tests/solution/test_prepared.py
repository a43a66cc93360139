"""Many solves on one shape: what is reused, and what is kept of the user's functions."""

import pickle
from collections import deque
from functools import partial
from types import ModuleType

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import phifd
from phifd import PhifdWarning
from phifd.schemes.method import Method, catalogue, load_method
from phifd.solvers import Solver

DISK = "(x - 0.5)**2 + (y - 0.4)**2 - 0.1"
X, Y = np.meshgrid(*[np.linspace(0, 1, 33)] * 2, indexing="ij")
PHI = (X - 0.5) ** 2 + (Y - 0.4) ** 2 - 0.1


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


@pytest.mark.parametrize("method", [name for name in catalogue() if load_method(name).nodal_source])
def test_a_declared_nodal_source_is_true(method):
    equation = {"c": 1, "boundary": {"all": phifd.Neumann(1)}} if "neumann" in method else {}
    prepared = phifd.prepare(DISK, n=32, method=method, **equation)
    prepared.solve(1)
    updated, assembled = prepared.solve("sin(40*x*y)").system, prepared.system("sin(40*x*y)")
    np.testing.assert_allclose(updated.rhs, assembled.rhs, rtol=1e-12, atol=1e-12)
    assert updated.signature == assembled.signature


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


def test_a_prepared_problem_keeps_the_functions_in_an_interfaces_two_vectors():
    strength = [1.0]
    skin = phifd.Interface(("core", "rest"), q=[[0, 0], [lambda x, y: strength[0] * x, 0]])
    data = {"materials": {"core": phifd.Material(f"{DISK} + 0.07", a=3)}, "n": 32}
    expected = phifd.solve(DISK, 1, interfaces={"skin": skin}, **data).u
    prepared = phifd.prepare(DISK, interfaces={"skin": skin}, **data)
    strength[0] = 50.0
    np.testing.assert_array_equal(prepared.solve(1).u, expected)


def test_a_change_that_cannot_be_copied_away_is_named():
    settings = ModuleType("settings")
    settings.a = 2
    prepared = phifd.prepare(DISK, n=16, a=lambda x, y: settings.a)
    np.testing.assert_allclose(prepared.solve(8).u, phifd.solve(DISK, 8, n=16, a=2).u, atol=1e-12)
    settings.a = 3
    with pytest.warns(PhifdWarning, match="a gives other values than when"):
        prepared.solve(8)


@pytest.mark.parametrize(
    "method",
    ["phi_fd2", "cut_cell", pytest.param("fem", marks=pytest.mark.needs("dolfinx", "gmsh"))],
)
def test_a_solution_calls_no_function_again(method):
    def solved(data):
        def phi(x, y):
            return circle(data["radius"], x, y)

        f, a = lambda x, y: data["f"] * x, lambda x, y: data["a"] + y
        return phifd.solve(phi, f, n=24, method=method, a=a)

    data = {"radius": 0.4, "f": 8, "a": 2}
    kept, orphan = solved(dict(data)), solved(data)
    data.clear()
    for s in (orphan, pickle.loads(pickle.dumps(orphan))):
        assert s.at(0.88, 0.5) == pytest.approx(kept.at(0.88, 0.5))
        assert [s.integral, s.energy] == pytest.approx([kept.integral, kept.energy])
        assert s.fluxes == pytest.approx(kept.fluxes)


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


@pytest.mark.parametrize(
    ("method", "boundary", "data"),
    [
        ("cut_cell", None, {"f": 0, "g": "x"}),
        (None, None, {"f": "x < 0.55"}),
        ("iim4", None, {"f": "x < 0.55"}),
        ("phi_fd_neumann", {"all": phifd.Neumann(-(0.1**0.5) / 2)}, {"f": "0.5 + x"}),
    ],
)
def test_ones_own_solver_gives_the_same_solution(method, boundary, data):
    prepared = phifd.prepare(DISK, n=32, method=method, boundary=boundary)
    system = prepared.system(**data)
    own = prepared.solution(system, spsolve(system.matrix.tocsc(), system.rhs))
    usual = prepared.solve(**data)
    np.testing.assert_allclose(own.u, usual.u, atol=1e-12)
    assert [own.energy, own.integral] == pytest.approx([usual.energy, usual.integral], rel=1e-8)


def test_a_system_without_a_solution_is_refused():
    prepared = phifd.prepare(DISK, n=32, method="phi_fd_neumann", boundary={"all": phifd.Neumann()})
    with pytest.raises(phifd.InputError, match="has no solution"):
        prepared.system(1)


def test_a_solution_does_not_follow_a_function_in_a_list_of_places():
    edge = [0.6]
    boundary = {"cap": phifd.Dirichlet(0, [lambda x, y: x > edge[0], "x > 0.7"])}
    solution = phifd.solve(DISK, 4, n=32, method="iim2", boundary=boundary)
    edge[0] = 0.4
    radius = 0.1**0.5
    assert solution.area("cap") == pytest.approx(2 * radius * np.arccos(0.1 / radius), rel=1e-3)


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        (phifd.prepare, {"flip": "inside"}, "flip: expected true or false"),
        (phifd.effective, {"periodic": "x"}, "periodic: expected true or false"),
        (phifd.prepare, {"options": "rtol=1e-3"}, "options must be a dictionary"),
    ],
)
def test_an_argument_that_would_be_misread_is_refused(call, arguments, message):
    with pytest.raises(phifd.InputError, match=message):
        call(DISK, n=16, **arguments)


@pytest.mark.parametrize(("text", "flipped"), [("false", False), ("No", False), ("true", True)])
def test_a_switch_may_be_given_as_text(text, flipped):
    assert phifd.prepare(f"-({DISK})" if flipped else DISK, n=32, flip=text).inside[16, 13]


def test_two_different_tolerances_are_warned_of():
    with pytest.warns(PhifdWarning, match="rtol replaces"):
        phifd.prepare(DISK, n=32, rtol=1e-2, options={"rtol": 1e-12})


def test_a_method_that_solves_by_itself_says_that_it_ignores_the_solver(tmp_path):
    (tmp_path / "box.py").write_text("def solve(problem, domain): ...")
    with pytest.warns(PhifdWarning, match="have no effect"):
        phifd.prepare(DISK, n=32, method=tmp_path / "box.py", rtol=1e-12)


def test_a_g_in_a_case_that_holds_nowhere_is_warned_of(tmp_path):
    case = f'format = 2\nbox = [[0, 1], [0, 1]]\nphi = "{DISK}"\nf = 0\ng = 5\n'
    case += '[boundary.all]\nkind = "dirichlet"\n'
    (tmp_path / "unused.toml").write_text(case)
    (tmp_path / "used.toml").write_text(case + 'g = "g"')
    with pytest.warns(PhifdWarning, match="g holds nowhere"):
        phifd.prepare(tmp_path / "unused.toml", n=32)
    assert phifd.solve(tmp_path / "used.toml", n=32).at(0.5, 0.4) == pytest.approx(5)
