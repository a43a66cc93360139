"""One solve over several ranks."""

import json
import subprocess
import sys

import pytest
from helpers import record

from phifd._util import files

pytestmark = [pytest.mark.needs("dolfinx", "mpi4py", "petsc4py"), pytest.mark.long]

RUNS = [
    ("ellipse", "phi_fd2", 30, {}),
    ("torus", "phi_fd", 24, {}),
    ("two_pieces", "shortley_weller", 40, {}),
    ("shell", "ghost_fluid", 20, {}),
    ("segment", "phi_fd", 50, {}),
    ("disk", "shortley_weller", 2, {}),  # one unknown, so the other ranks have none
    ("ellipse", "phi_fd4", 40, {}),
    ("annulus", "phi_fd6", 40, {}),
    ("ellipse", "shortley_weller4", 40, {}),
    ("mixed_annulus", "cut_cell", 40, {}),
    ("mixed_annulus", "phi_fd_neumann", 40, {}),
    ("neumann_pieces", "cut_cell", 40, {}),
    ("neumann_pieces", "phi_fd_neumann", 40, {}),
    ("robin_ball", "cut_cell", 16, {}),
    ("bratu", "phi_fd2", 30, {}),
    ("annulus", "phi_fem", 30, {}),
    ("disk", "phi_fem", 10, {"project": True}),
    ("sphere", "phi_fem", 12, {}),
    ("annulus", "fem", 30, {}),
    ("disk", "fem", 5, {}),
    ("sphere", "fem", 12, {}),
    ("annulus", "fem_p3", 20, {}),
    ("annulus", "phi_fem_p2", 20, {}),
    ("annulus", "cutfem", 30, {}),
    ("sphere", "cutfem", 12, {}),
    ("mixed_annulus", "iim4", 40, {}),
    ("neumann_pieces", "iim2", 40, {}),
    ("petals", "cutfem", 20, {}),
    ("petals", "ghost_fluid", 30, {}),
    ("petals", "cut_cell", 41, {}),
    ("annulus", "sbm", 30, {}),
]
MEASURE_ALL = f"""
import gc, json
from phifd._util import garbage, mpi

garbage.collect_seldom()
from phifd.bench.measure.harness import measure
from phifd.bench.measure.run import Run

world = mpi.world()
setups = [Run(*run, "hypre", {{"rtol": 1e-13}}, ranks=world.size).load() for run in {RUNS}]
for setup in setups:
    setup.method.load()
gc.freeze()  # Each run searches for garbage, and need not go through the imports.
records = list(map(measure, setups))
if world.rank == 0:
    print(json.dumps(records))
"""


def launch(ranks, *arguments, cwd=None):
    command = ["mpiexec", "-n", str(ranks), sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, cwd=cwd)


def phifd(line, cwd=None):
    return launch(2, "-m", "phifd", *line.split(), cwd=cwd)


@pytest.fixture(scope="module")
def serial_records():
    return [record(case, method, n, params=params) for case, method, n, params in RUNS]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_errors_do_not_depend_on_the_ranks(ranks, serial_records):
    done = launch(ranks, "-c", MEASURE_ALL)
    assert done.returncode == 0, done.stderr
    for run, alone, parallel in zip(RUNS, serial_records, json.loads(done.stdout), strict=True):
        for key in ("unknowns", "l2", "linf", "h1"):
            expected = alone[key] and pytest.approx(alone[key], rel=1e-6)
            assert parallel[key] == expected, (run, key)


def test_slabs_are_balanced_and_none_is_the_whole_grid():
    code = """
from phifd._util import mpi
from phifd.geometry import Field, Grid
from phifd.geometry.partition import Slab

phi = Field("φ", lambda x, y: (x - 0.3) ** 2 + (y - 0.5) ** 2 - 0.06)
slab = Slab(phi, Grid.over([(0, 1)] * 2, 400), mpi.world())
sizes = mpi.world().gather((int(slab.partition.owns(slab.nodes).sum()), slab.grid.shape[0]))
if mpi.world().rank == 0:
    print([list(size) for size in sizes])
"""
    owned, planes = zip(*json.loads(launch(3, "-c", code).stdout), strict=True)
    assert max(owned) < 1.03 * min(owned)
    assert sum(planes) == 401 + 4 * 9  # a halo on both sides of the two seams


def test_repeats_do_not_pile_up_memory():
    code = """
import psutil
from phifd._util import mpi
from phifd.bench.measure.harness import solve_once
from phifd.bench.measure.run import Run

setup, resident = Run("ball", "phi_fd", 80, solver="hypre", ranks=2).load(), []
for _ in range(6):
    needed = solve_once(setup).megabytes["peak_mb"]
    resident.append(psutil.Process().memory_info().rss / 1e6)
if mpi.world().rank == 0:
    print((resident[-1] - resident[1]) / needed)
"""
    assert float(launch(2, "-c", code).stdout) < 1


REFUSALS = {
    "run disk phi_fd -n 20 --solver multigrid": "cannot run on several ranks; use hypre",
    "run disk phi_fem_dual -n 20": "this method cannot run on several ranks",
    "run disk phi_fd -n 20 --cond": "only errors, time and memory",
    "run disk phi_fd -n 3 --define R=0.1": "the domain is empty",
}


def test_one_record_is_printed_and_each_refusal_once():
    lines = ["run disk phi_fd -n 40 --solver hypre --json", *REFUSALS]
    code = f"""
from phifd.cli import main

assert [main(line.split()) for line in {lines}] == [0, 2, 2, 2, 2]
"""
    done = launch(2, "-c", code)
    assert done.returncode == 0, done.stderr
    parallel = json.loads(done.stdout)
    assert (parallel["ranks"], parallel["status"]) == (2, "ok")
    assert parallel["l2"] == pytest.approx(record("disk", "phi_fd", 40)["l2"], rel=1e-6)
    assert [done.stderr.count(cause) for cause in REFUSALS.values()] == [1] * len(REFUSALS)


def test_another_command_is_refused_once():
    done = phifd("compare disk phi_fd")
    assert (done.returncode, done.stdout, done.stderr.count("works alone")) == (2, "", 1)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (
            "assert domain.grid.axes[0][0] == 0, 'not the first'",
            "rank 1: AssertionError: not the first",
        ),
        ("scheme.add(cut[cut.inside(-6)], {-6: 1e-3})", "a stencil may span at most 4 cells"),
    ],
)
def test_trouble_in_a_plugin_ends_all_ranks(tmp_path, statement, cause):
    code = (files.BUILT_IN / "methods" / "ghost_fluid.py").read_text("utf-8")
    (tmp_path / "odd.py").write_text(
        code.replace("    return", f"    {statement}\n    return"), "utf-8"
    )
    done = phifd("run disk odd.py -n 60", cwd=tmp_path)
    assert done.returncode != 0
    assert cause in done.stderr
