"""Coefficients, reactions and parts of the boundary in `phifd.solve`, against closed forms."""

import pickle

import numpy as np
import pytest
from PIL import Image
from scipy.special import iv

import phifd
from phifd import Dirichlet, Floating, InputError, Neumann, PhifdWarning, Robin, RunError, cli

BOX = [(-1.1, 1.1)] * 2
DISK, RING, BORE = "x^2 + y^2 - 1", "(x^2 + y^2 - 0.16)*(x^2 + y^2 - 1)", "x^2 + y^2 < 0.5"
ENDS = {"in": Dirichlet(1, "xmin"), "out": Dirichlet(0, "xmax"), "walls": Neumann(0)}
LAYERS = np.repeat([1, 2], [8, 24])[:, None] * np.ones(16, dtype=np.uint8)


def test_a_coaxial_capacitance():
    s = phifd.solve(RING, n=400, box=BOX, boundary={"core": Dirichlet(1, BORE)})
    exact = 2 * np.pi / np.log(2.5)
    assert [s.flux("core"), -s.flux("rest"), s.energy] == pytest.approx([exact] * 3, rel=2e-3)


def test_the_heat_flow_around_a_quarter_ring():
    ends = {"hot": Dirichlet(100, "xmin"), "cold": Dirichlet(20, "ymin"), "arcs": Neumann(0)}
    s = phifd.solve(RING, n=400, box=[(0, 1.1)] * 2, a=3, boundary=ends)
    assert s.flux("hot") == pytest.approx(3 * 80 * np.log(2.5) / (np.pi / 2), rel=2e-3)
    assert s.at(0.5, 0.5) == pytest.approx(60, rel=1e-4)


def test_the_heat_flow_of_a_cooled_pipe():
    parts = {"steam": Dirichlet(100, BORE), "air": Robin(beta=5, g=5 * 20)}
    s = phifd.solve(RING, n=400, box=BOX, a=2, boundary=parts)
    assert s.flux("steam") == pytest.approx(2 * np.pi * 80 / (np.log(2.5) / 2 + 1 / 5), rel=2e-3)


def test_the_torsion_constant_of_a_tube():
    tube, hole = "(x^2 + y^2 - 0.81)*(x^2 + y^2 - 1)", "x^2 + y^2 < 0.9"
    s = phifd.solve(
        tube, 2, n=400, box=BOX, boundary={"hole": Floating(q=("-x", "-y"), where=hole)}
    )
    assert s.energy == pytest.approx(np.pi / 2 * (1 - 0.9**4), rel=2e-3)
    assert s.floating["hole"] == pytest.approx([(1 - 0.81) / 2], rel=2e-3)


@pytest.mark.parametrize(
    "reaction", ["-1.9*exp(u)", lambda u: -1.9 * np.exp(u), lambda u, x, y: -1.9 * np.exp(u)]
)
def test_bratu(reaction):
    b = (4 - 1.9 - 2 * np.sqrt(4 - 2 * 1.9)) / 1.9
    s = phifd.solve(DISK, 0, n=128, box=BOX, reaction=reaction)
    assert s.at(0, 0) == pytest.approx(np.log(8 * b / 1.9), rel=1e-3)
    assert s.report.method == "phi_fd2"


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_the_fluxes_sum_to_the_source(solver):
    parts = {
        "held": Dirichlet("x*y", "ymin"),
        "heated": Neumann("1 + x", "x^2 + y^2 < 0.5"),
        "cooled": Robin("2 + y", 1),
    }
    grid = {"n": 100, "box": [(-1.1, 1.1), (-0.7, 1.1)], "solver": solver}
    tight = {"rtol": 1e-11} if solver == "multigrid" else {}
    s = phifd.solve(
        "x^2 + y^2 < 1 and x^2 + y^2 > 0.16", 0, a="2 + x", boundary=parts, **grid, **tight
    )
    assert abs(sum(s.fluxes.values())) < 1e-9 * s.flux("heated")
    slab = phifd.solve(-1, 3, boundary=ENDS, **grid, **tight)
    assert sum(slab.fluxes.values()) == pytest.approx(-3 * 2.2 * 1.8, rel=1e-9)


def test_a_large_constant_in_the_data_of_parts_costs_no_accuracy():
    def solved(level):
        parts = {
            "core": Floating(2, BORE),
            "held": Dirichlet(level + 1, "x > 0"),
            "air": Robin(4, 4 * level),
        }
        s = phifd.solve(RING, n=64, box=BOX, boundary=parts)
        return [*s.fluxes.values(), s.energy, s.floating["core"][0] - level, s.at(0.7, 0) - level]

    assert solved(1e8) == pytest.approx(solved(0), rel=1e-6)


@pytest.mark.parametrize("method", ["phi_fd2", "phi_fd4", "cut_cell"])
def test_any_method_gives_the_flux_and_the_energy(method):
    s = phifd.solve(DISK, 0, 1, 100, BOX, method, c=4)
    slope = 2 * iv(1, 2) / iv(0, 2)
    assert s.flux("rest") == pytest.approx(2 * np.pi * slope, rel=2e-3)
    squares = np.pi * (1 - (iv(1, 2) / iv(0, 2)) ** 2)
    assert s.energy == pytest.approx(2 * np.pi * slope - 4 * squares, rel=2e-3)


@pytest.mark.parametrize(
    "a", [{1: 10, 2: 2}, np.where(LAYERS == 1, 10, 2), "where(x < 0.25, 10, 2)"]
)
def test_layers_in_series(a):
    s = phifd.solve(LAYERS, phase=[1, 2], voxels=True, a=a, boundary=ENDS)
    assert s.flux("in") == pytest.approx(0.5 / (0.25 / 10 + 0.75 / 2))
    assert s.gradient[0][20, 0] == pytest.approx(-s.flux("in") / 0.5 / 2)


@pytest.mark.parametrize("n", [None, 24])
def test_plain_voxels_are_exact_however_thin(n):
    pores = np.zeros((12, 6, 6), dtype=bool)
    pores[:, 0, 0] = pores[:, 2, 2:4] = pores[4:6, 4, 5] = True  # two channels and a closed pore
    s = phifd.solve(pores, n=n, voxels=True, spacing=2, boundary=ENDS)
    assert s.flux("in") == pytest.approx(3 * 2**2 / 24)
    assert s.integral == pytest.approx(0.5 * 36 * 2**3)


def test_the_estimate_for_plain_voxels_keeps_their_shape():
    bent = np.ones((24, 24), dtype=bool)
    bent[8:16, :16] = False
    s, finer = (
        phifd.solve(bent, n=n, voxels=True, boundary=ENDS, estimate=n == 24) for n in (24, 192)
    )
    assert s.estimate.flux == pytest.approx(1 - s.flux("in") / finer.flux("in"), rel=0.2)
    with pytest.warns(PhifdWarning, match="not made of whole cells"):
        phifd.solve(bent, n=30, voxels=True, boundary=ENDS)


R = np.hypot(*np.ogrid[-1.1:1.1:65j, -1.1:1.1:65j])


@pytest.mark.parametrize(
    "core",
    [
        Dirichlet(1, lambda x, y: np.hypot(x, y) < 0.7),
        Dirichlet(1, lambda x, y: bool(x * x + y * y < 0.5)),
        Dirichlet(1, R < 0.4),
        Dirichlet(1.0 * (R < 0.4), BORE),
        Dirichlet(np.where(R < 0.4, 1, np.nan), BORE),
        Dirichlet(lambda x, y: np.hypot(x, y) < 0.4, BORE),
    ],
)
def test_forms_of_a_part(core):
    s = phifd.solve(RING, n=64, box=BOX, boundary={"core": core})
    assert s.flux("core") == pytest.approx(2 * np.pi / np.log(2.5), rel=2e-3)


def test_parts_by_the_labels_of_an_image(tmp_path):
    labels = np.pad(np.ones((20, 10), dtype=np.uint8), 2)
    labels[:2], labels[-2:] = 7, 9
    Image.fromarray(labels.T).save(path := tmp_path / "cell.png")
    parts = {"anode": Dirichlet(1, 7), "cathode": Dirichlet(0, labels == 9), "walls": Neumann(0)}
    s = phifd.solve(path, a={1: 3}, voxels=True, boundary=parts)
    assert s.flux("anode") == pytest.approx(3 * 10 / 20)


def test_a_prepared_problem_keeps_its_functions_and_takes_new_conditions():
    k = [2.0]
    core = Dirichlet(lambda x, y: k[0], lambda x, y: np.hypot(x, y) < 1.4 / k[0])
    ring = phifd.prepare(RING, 96, BOX, a=lambda x, y: k[0], boundary={"core": core}, estimate=True)
    k[0], exact = 0.1, 2 * 2 * np.pi / np.log(2.5)
    meant = phifd.solve(RING, n=96, box=BOX, boundary={"core": Dirichlet(1, BORE)}, estimate=True)
    for boundary, volts in [(None, 2), ({"core": Dirichlet(5)}, 5), (None, 2)]:
        s = ring.solve(boundary=boundary)
        assert s.flux("core") == pytest.approx(volts * exact, rel=1e-3)
        assert s.estimate.flux == pytest.approx(meant.estimate.flux)


def test_the_estimate_covers_a_mixed_problem_and_its_flux():
    parts = {"steam": Dirichlet(1, BORE), "air": Robin(5)}
    s = phifd.solve(RING, n=128, box=BOX, boundary=parts, estimate=True)
    r, flow = np.hypot(*np.ix_(*s.axes))[s.inside], 1 / (np.log(2.5) + 1 / 5)
    exact = 1 - flow * np.log(r / 0.4)
    error = np.linalg.norm(s.u[s.inside] - exact) / np.linalg.norm(exact - exact.mean())
    assert 1 / 3 < s.estimate.l2 / error < 3
    assert 1 / 3 < s.estimate.flux / abs(s.flux("steam") / (2 * np.pi * flow) - 1) < 10


@pytest.mark.parametrize(
    "solve",
    [
        lambda: phifd.solve(
            RING, 2, n=64, box=BOX, boundary={"a": Floating(1, BORE)}, estimate=True
        ),
        lambda: phifd.solve(LAYERS, a={1: 10, 2: 2}, voxels=True, boundary=ENDS),
        lambda: phifd.solve(DISK, 1, n=32, box=BOX, a=lambda x, y: 2 + x),
    ],
)
def test_all_of_it_is_stored_and_pickled(solve, tmp_path):
    (s := solve()).save(tmp_path / "u.npz")
    for back in (phifd.load(tmp_path / "u.npz"), pickle.loads(pickle.dumps(s))):
        for name in ("fluxes", "energy", "floating", "integral", "estimate", "report"):
            assert getattr(back, name) == getattr(s, name)


def test_a_case_brings_its_equation(tmp_path):
    (case := tmp_path / "rod.toml").write_text(
        'format = 2\nbox = [[-1, 2]]\nphi = "abs(x - 0.5) - 0.5"\nf = 0\n[equation]\na = 4\n'
        '[boundary.end]\nkind = "neumann"\nwhere = "x > 0.5"\ng = 2\n'
    )
    assert phifd.solve(case).at(1) == pytest.approx(0.5)
    assert phifd.solve(case, a=1).at(1) == pytest.approx(2)


def test_only_a_side_that_no_part_claims_gets_a_notice():
    with pytest.warns(PhifdWarning, match="box at y = 0, y = 1 and is closed"):
        phifd.solve(-1, n=8, boundary={key: ENDS[key] for key in ("in", "out")})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"a": "x"}, "a must be positive"),
        ({"a": np.zeros((33, 33))}, "a must be positive"),
        ({"a": np.ones((3, 3))}, "a: the array is 3 × 3"),
        ({"c": {1: 2}}, "c: only a shape that came as an image"),
        ({"boundary": {"hot": Dirichlet(1, "xmin")}}, "'hot' matches nothing"),
        ({"boundary": {"hot": Dirichlet(1, "left")}}, "unknown face"),
        ({"boundary": {"hot": Dirichlet(1, R)}}, "true or false"),
        ({"boundary": {"hot": Dirichlet("log(x)", "y > 0")}}, "g of 'hot' is not finite"),
        ({"boundary": {"hot": 100}}, "expected a name with a Dirichlet"),
        ({"boundary": Neumann(0)}, "must name its parts"),
        ({"boundary": {"walls": Neumann(0)}}, "no solution"),
        ({"boundary": {"air": Robin(1)}, "g": 20}, "g would hold nowhere"),
        ({"boundary": {"air": Robin(1)}, "method": "phi_fd"}, "does not support Robin"),
        ({"reaction": lambda u, x: u}, r"must take \(u\) or \(u, x, y\)"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(InputError, match=cause):
        phifd.solve(**{"phi": DISK, "f": 1, "n": 32, "box": BOX} | change)


def test_a_reaction_with_no_solution():
    with pytest.raises(RunError, match="Newton's method did not converge"):
        phifd.solve(DISK, 0, n=32, box=BOX, reaction="-3*exp(u)")


def test_the_command(tmp_path, capsys):
    np.save(path := tmp_path / "layers.npy", LAYERS)
    parts = "--boundary in dirichlet g=1 where=xmin --boundary out robin beta=8 where=x>0.999999"
    words = f"-a 1:10,2:2 --voxels {parts} --boundary walls neumann".split()
    assert cli.main(["solve", str(path), *words]) == 0
    assert f"{0.5 / (0.25 / 10 + 0.75 / 2 + 1 / 8):.6g} through in" in capsys.readouterr().out
    for part, cause in [("air robin", "'beta' is missing"), ("air neuman", "did you mean")]:
        assert cli.main(["solve", "disk", "--boundary", *part.split()]) == 2
        assert cause in capsys.readouterr().err
