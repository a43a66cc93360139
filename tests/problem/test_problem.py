"""Coefficients, boundary conditions and reactions, in case files and in the methods."""

import numpy as np
import pytest
from helpers import order, record

import phifd
from phifd import Dirichlet, Floating, InputError, Neumann, PhifdWarning, Robin, RunError
from phifd.bench.measure.errors import boundaries
from phifd.bench.measure.provenance import fingerprint
from phifd.bench.measure.run import Run
from phifd.geometry import Domain, Grid
from phifd.geometry.cut_cells.cells import cut_cells
from phifd.problem.case import load_case
from phifd.problem.case.audit import audit
from phifd.schemes.method import load_method
from phifd.solvers import load_solver

SQUARE = [(-1, 1)] * 2
DISK = "(x - 0.03)^2 + (y - 0.02)^2 - 0.6"
HEAD = f"""format = 2
box = [[-1, 1], [-1, 1]]
phi = "{DISK}"
u = "exp(x)*sin(2*y + 0.3)"
g = "u*(1 + phi)"
"""
BOTH = ["cut_cell", "phi_fd_neumann"]


@pytest.fixture
def case(tmp_path):
    def write(text, head=HEAD):
        path = tmp_path / f"case{len(list(tmp_path.iterdir()))}.toml"
        path.write_text(head + text, encoding="utf-8")
        return str(path)

    return write


def l2_order(case, method, sizes):
    return order(sizes, [record(case, method, n)["l2"] for n in sizes])


def system_of(case, method, n, **params):
    problem = case.problem()
    domain = Domain(problem.phi, Grid.over(case.box, n))
    return load_method(method).discretise(problem, domain, **params)


def nodes_of(solution):
    return [x[solution.inside] for x in np.meshgrid(*solution.axes, indexing="ij")]


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("name", ["bean", "neumann_pieces", "robin_disk", "mixed_annulus", "bratu"])
def test_second_order_in_2d(name, method):
    assert l2_order(name, method, [30, 60, 120]) >= 1.8


@pytest.mark.parametrize("method", ["cut_cell", "phi_fd2"])
def test_second_order_on_johansen_and_colellas_coefficient(method):
    assert l2_order("star_coefficient", method, [80, 160, 320]) >= 1.8


@pytest.mark.parametrize("name", ["neumann_ball", "robin_ball", "mixed_shell"])
def test_second_order_in_3d(name, monkeypatch):
    monkeypatch.setitem(boundaries._REFERENCE_N, 3, 12)  # for exact fluxes, which are not judged
    monkeypatch.setattr(boundaries, "_known_fluxes", {})
    assert l2_order(name, "cut_cell", [12, 16, 20]) >= 1.8


@pytest.mark.parametrize("method", BOTH)
def test_second_order_where_two_conditions_meet_and_in_1d(case, method):
    tables = '[equation]\na = "1 + x^2"\n[boundary.b]\nwhere = "x < 0.2"\nkind = "robin"\nbeta = 3'
    line = 'format = 2\nbox = [[-1, 1]]\nphi = "x^2 - 0.51"\nu = "exp(x)"\ng = "u"\n'
    for head in (HEAD, line):
        assert l2_order(case(tables, head), method, [20, 40, 80, 160]) >= 1.8


@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "ghost_fluid", "shortley_weller"])
def test_a_and_c_keep_the_order_at_any_scale(case, method):
    def scaled(k):
        return case(f'[equation]\na = "{k}*(1 + x^2)"\nc = "{k}*(2 + y)"')

    assert l2_order(scaled(1), method, [20, 40, 80]) >= 1.8
    small, plain = (record(scaled(k), method, 20)["l2"] for k in (1e-6, 1))
    assert small == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("method", ["phi_fd4", "shortley_weller4"])
def test_c_and_a_reaction_keep_a_high_order(case, method):
    assert l2_order(case('[equation]\nc = "1 + x"\nreaction = "u^3"'), method, [20, 40]) >= 3.6


# L2, H1 and L∞ over the inside nodes and the ghosts, from `note/convergence.dat` at commit 8e31236
# of github.com/PhiFEM/publication_PhiFD_Neumann.
AUTHORS = {
    20: (3.9316327e-2, 2.8226684e-2, 3.8055931e-2),
    40: (9.6802611e-3, 6.6388731e-3, 9.7695359e-3),
    80: (2.5802971e-3, 1.6870930e-3, 2.6638954e-3),
    160: (6.1187275e-4, 4.0806932e-4, 6.1858238e-4),
    320: (1.5962730e-4, 1.0212556e-4, 1.6036768e-4),
}


@pytest.mark.parametrize("n", AUTHORS)
def test_the_authors_neumann_table(n):
    bean = load_case("bean")
    system = system_of(bean, "phi_fd_neumann", n, by_distance=False)
    x = load_solver("direct").prepare(system)(system.rhs).x
    error, u = np.full((2, n + 1, n + 1), np.nan)
    u.flat[system.nodes] = system.domain.sample(bean.exact(), system.nodes)
    error.flat[system.nodes] = x - u.flat[system.nodes]

    def norms(v):
        slopes = sum(np.nansum(np.diff(v, axis=axis) ** 2) for axis in (0, 1))
        return np.array([np.nansum(v**2) ** 0.5, slopes**0.5, np.nanmax(np.abs(v))])

    assert norms(error) / norms(u) == pytest.approx(AUTHORS[n], rel=1e-5)


def test_phi_fd_warns_where_it_is_unstable_and_cut_cells_are_not(case):
    head = HEAD.replace(DISK, "hypot(x, y) - 0.6 - 0.3*cos(6*atan2(y, x))")
    star = case('[equation]\nc = 1\n[boundary.b]\nkind = "neumann"', head)
    assert any("unstable" in said for said in record(star, "phi_fd_neumann", 90)["warnings"])
    assert not record("bean", "phi_fd_neumann", 40)["warnings"]
    assert record(star, "cut_cell", 90)["l2"] < 0.02


@pytest.mark.parametrize("box", [[(0, 1), (0, 0.33)], [(0, 1), (0, 0.52), (0, 0.4)]])
def test_a_linear_solution_is_exact_between_walls(box):
    slope = [2, -1, 0.5][: len(box)]

    def u(*x):
        return sum(s * k for s, k in zip(slope, x, strict=True))

    parts = {"low": Dirichlet(u, "xmin"), "top": Dirichlet(u, "ymax"), "others": Neumann(q=slope)}
    s = phifd.solve("-1", f=0, box=box, n=10, boundary=parts)
    assert s.u[s.inside] == pytest.approx(u(*nodes_of(s)), abs=1e-9)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_the_fluxes_sum_to_the_source(solver):
    parts = {
        "hot": Dirichlet("1 + y", "x < -0.5"),
        "cooled": Robin(5, 1, "y > 0.4"),
        "hole": Floating(0.7, "x^2 + y^2 < 0.2"),
        "fed": Neumann("x", "y < -0.4"),
    }
    ring = "(x^2 + y^2 - 0.09)*(x^2 + y^2 - 0.64)"
    given = {"box": SQUARE, "n": 50, "a": "1 + x^2", "boundary": parts, "solver": solver}
    s = phifd.solve(ring, f=3, rtol=1e-12, **given)
    domain = s.system.domain
    cells = cut_cells(domain)
    volume = (len(np.setdiff1d(domain.nodes, cells.nodes)) + cells.volume.sum()) * s.h**2
    assert sum(s.flux(name) for name in [*parts, "rest"]) == pytest.approx(-3 * volume, rel=1e-9)
    assert s.flux("hole") == pytest.approx(0.7)
    assert abs(s.system.matrix - s.system.matrix.T).max() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", BOTH)
def test_the_error_of_the_flux_is_recorded(method):
    coarse, fine = (record("robin_disk", method, n)["flux"] for n in (20, 80))
    assert 0 < fine < coarse / 10
    assert "flux" not in record("disk", method, 20)


@pytest.mark.parametrize("interface", [0.5, 0.525, 0.3137])
def test_layers_conduct_in_series(interface):
    parts = {"in": Dirichlet(1, "xmin"), "out": Dirichlet(0, "xmax"), "walls": Neumann(0)}
    a = f"1 if x < {interface} else 100"
    s = phifd.solve("-1", f=0, box=[(0, 1)] * 2, n=20, a=a, boundary=parts)
    assert s.flux("in") == pytest.approx(1 / (interface + (1 - interface) / 100), rel=1e-4)


@pytest.mark.parametrize("interface", [0.5, 0.525])
def test_layers_conduct_side_by_side(interface):
    parts = {"in": Dirichlet(1, "xmin"), "out": Dirichlet(0, "xmax"), "walls": Neumann(0)}
    a = f"1 if y < {interface} else 100"
    s = phifd.solve("-1", f=0, box=[(0, 1)] * 2, n=20, a=a, boundary=parts)
    assert s.flux("in") == pytest.approx(interface + 100 * (1 - interface), rel=1e-4)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("solver", ["multigrid", "bicgstab", "pyamg", "hypre"])
def test_free_pieces_with_every_solver(method, solver):
    if reason := load_solver(solver).unavailable:
        pytest.skip(reason)
    made = record("neumann_pieces", method, 48, solver, options={"rtol": 1e-10})
    assert made["l2"] == pytest.approx(record("neumann_pieces", method, 48)["l2"], rel=1e-3)
    assert not made["warnings"]


@pytest.mark.parametrize("method", BOTH)
def test_incompatible_data_are_reported(method):
    def solve(g):
        parts = {"wall": Neumann(g)}
        return phifd.solve("x^2 + y^2 - 0.64", f=1, box=SQUARE, n=60, boundary=parts, method=method)

    assert np.nanmean(solve(-0.4).u) == pytest.approx(0, abs=0.01)
    with pytest.warns(PhifdWarning, match="incompatible"):
        solve(-0.3)
    with pytest.raises(InputError, match="singular and has no solution"):
        solve(0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"a": "x"}, "a must be positive"),
        ({"a": 0, "method": "cut_cell"}, "a must be positive"),
        ({"boundary": {"top": Neumann(1, "y > 5")}}, "'top' matches nothing"),
        ({"boundary": {"top": Neumann(1, "ymax")}, "method": "phi_fd_neumann"}, "matches nothing"),
        ({"boundary": {"all": Neumann(1), "top": Dirichlet(1, "y > 0")}}, "'top' matches nothing"),
        ({"boundary": {"top": Neumann(1, "ymix")}}, "unknown face"),
        ({"boundary": {"top": Neumann(1, lambda x, y: x)}}, "true or false"),
        ({"boundary": {"wall": Robin(-1)}}, "must not be negative"),
        ({"boundary": {"wall": Neumann(0)}, "method": "phi_fd2"}, "does not support Neumann"),
        ({"reaction": "log(-1 - u^2)"}, "not finite"),
    ],
)
def test_bad_problems_get_their_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        phifd.solve(DISK, f=1, box=SQUARE, n=16, **given)


def test_a_resonance_is_named():
    c = -((16 * np.sin(np.pi / 16)) ** 2)  # the lowest eigenvalue of eight cells
    with pytest.raises(RunError, match=r"singular; c is negative.* eigenvalue"):
        phifd.solve("x*(x - 1)", f=1, box=[(-1, 2)], n=24, c=c, method="cut_cell")


def test_newton_reaches_bratus_value_and_reuses_the_multigrid():
    s = phifd.solve("bratu", n=120, solver="multigrid")
    assert s.at(0, 0) == pytest.approx(load_case("bratu").exact()(0, 0), rel=1e-3)
    words = s.report.how.split()
    assert int(words[words.index("steps") - 1]) > int(words[words.index("with") + 1])


def test_newton_says_so_when_there_is_no_solution():
    with pytest.raises(RunError, match="Newton's method did not converge"):
        phifd.solve("x^2 + y^2 - 0.64", f=0, box=SQUARE, n=16, reaction="-3.5*exp(u)")


@pytest.mark.parametrize(("reaction", "f", "u"), [("u^3", 8, 2), ("sinh(u)", np.sinh(12), 12)])
def test_damping_finds_what_plain_steps_overshoot(reaction, f, u):
    s = phifd.solve(DISK, f=f, box=SQUARE, n=16, reaction=reaction, boundary={"wall": Neumann(0)})
    assert s.u[s.inside] == pytest.approx(u, rel=1e-8)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ("[equation]\nb = 1", "equation: unknown key 'b'"),
        ("[boundary.b]\nwhere = 'x < 0'", "'kind' is missing"),
        ("[boundary.b]\nkind = 'Neuman'", "did you mean 'neumann'"),
        ("[boundary.b]\nkind = 'robin'", "'beta' is missing"),
        ("[boundary.b]\nkind = 'neumann'\nbeta = 1", "unknown key 'beta'"),
        ("[boundary.b]\nkind = 'neumann'\nq = [1]", "a component for each"),
        ("[boundary.b]\nkind = 'neumann'\nwhere = 'x'", "must be a condition"),
        ("[boundary.b]\nkind = 'neumann'\ng = 1", "must equal a∂ₙu"),
        ("[boundary.b]\nkind = 'dirichlet'\ng = 1", "must equal u on the boundary"),
        ("f = '3*u'\n[equation]\nc = 1", "must equal the equation's left side"),
    ],
)
def test_bad_case_files_get_their_cause(case, tables, cause):
    with pytest.raises(InputError, match=cause):
        audit(load_case(case(tables)))


def test_format_1_keeps_its_own_names(case):
    first = HEAD.removeprefix("format = 2\n")
    assert not load_case(case("[define]\na = 2\nc = 3\nbeta = 1", first)).problem().needs
    with pytest.raises(InputError, match="format = 2"):
        load_case(case("[equation]\na = 2", first))


def test_the_order_of_the_parts_counts(case):
    left = '[boundary.left]\nwhere = "x < 0"\nkind = "neumann"\n'
    low = '[boundary.low]\nwhere = "y < 0"\nkind = "robin"\nbeta = 2\n'
    paths, point = [case(left + low), case(low + left)], -np.ones((2, 1))
    assert [load_case(p).problem().conditions(point, point).beta[0] for p in paths] == [0, 2]
    assert len({fingerprint(Run(p, "cut_cell", 10).load()) for p in paths}) == 2
