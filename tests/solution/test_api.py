"""The arguments of `phifd.solve`: their forms, their refusal and their help."""

import inspect
import math
import re
import subprocess
import sys

import numpy as np
import pytest

import phifd
from phifd import InputError
from phifd._util import threads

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


def test_threads_hold_in_each_step_and_no_longer():
    seen, default = set(), threads.count()

    def a(x, y):
        seen.add(threads.count())
        return 1 + x

    phifd.solve(DISK, 1, n=12, a=a, threads=7)
    phifd.prepare(DISK, 12, threads=7).solve(a)
    assert (seen, threads.count()) == ({7}, default)
    for wrong in (0, 1.5, True, "all"):
        with pytest.raises(InputError, match="threads must be a whole number"):
            phifd.solve(DISK, 1, n=12, threads=wrong)


def test_help_explains_every_parameter():
    classes = phifd.Prepared, phifd.Solution
    methods = [f for c in classes for name, f in vars(c).items() if name[0] != "_" and callable(f)]
    for function in (phifd.solve, phifd.prepare, phifd.load, *methods):
        section = inspect.getdoc(function).partition("Parameters\n")[2].partition("\n\n")[0]
        heads = re.findall(r"^\*?(\w[\w, ]*?)(?: :.*)?$", section, re.MULTILINE)
        parameters = inspect.signature(function).parameters.keys() - {"self"}
        assert set(", ".join(heads).split(", ")) == parameters, function


def test_import_and_help_load_no_numerics():
    code = (
        "import atexit, sys, phifd, phifd.cli\n"
        "atexit.register(lambda: print(sorted({'numpy', 'scipy', 'PIL'} & set(sys.modules))))\n"
        "phifd.cli.main(['solve', '--help'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--estimate" in done.stdout
    assert done.stdout.endswith("[]\n")
