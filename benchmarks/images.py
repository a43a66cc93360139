"""Images: the tortuosity of pores against TauFactor, and two phases against BoomerAMG.

    python benchmarks/images.py [--small] [--taufactor PYTHON] [--threads 1] [--scan]

The volumes are Gaussian noise, filtered over three voxels and cut so that 37% are pores. Two faces
are held, and each time runs from the array to the flux along x. The memory is the peak's rise over
a process that has warmed up. TauFactor needs PyTorch, so it may live in another environment.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from race import Side, Timing, figure, race, ratio, seconds, table
from scipy.ndimage import gaussian_filter

import phifd

ERROR = 1e-4  # of the tortuosity, which each side must reach
CONTRASTS = (1e3, 1e6)
WARM_UP = 64  # voxels on a side: enough for every compiled loop to be loaded
ENDS = {
    "in": phifd.Dirichlet(1, "xmin"),
    "out": phifd.Dirichlet(0, "xmax"),
    "walls": phifd.Neumann(0),
}
# TauFactor gets the loosest of these criteria that reaches the error. A solve goes on from the one
# before, and so takes the very steps that it would have taken alone.
TAUFACTOR = """
import json, sys, time
import numpy, taufactor, torch

path, exact, error, threads = json.loads(sys.argv[1])
torch.set_num_threads(threads)
pores = numpy.load(path).astype(numpy.uint8)
taufactor.Solver(pores[:20, :20, :20], device="cpu").solve(100, verbose=False)
start = time.perf_counter()
solver = taufactor.Solver(pores, device="cpu")
for criterion in (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4):
    if solver.iter == 0 or solver.compute_metrics()[1][0] >= criterion:
        solver.converged = False
        solver.solve(verbose=False, conv_crit=criterion)
    if abs(solver.tau[0] / exact - 1) <= error:
        break
print(json.dumps({"seconds": time.perf_counter() - start, "tau": float(solver.tau[0])}))
"""


def volume(folder: Path, n: int) -> Path:
    """The file of n³ voxels, which is made apart so that it counts in nobody's time or memory."""
    path = folder / f"{n}.npy"
    if not path.exists():
        noise = np.random.RandomState(1).standard_normal((n, n, n))
        np.save(path, gaussian_filter(noise, 3, output=noise) > 0.01)
    return path


def ours(path: Path, **keywords: Any) -> dict[str, Any]:
    pores = np.load(path)
    solution = phifd.solve(pores, voxels=True, boundary=ENDS, **keywords)
    flux, report = solution.flux("in"), solution.report
    return {"tau": pores.mean() / flux, "unknowns": report.unknowns, "steps": report.iterations}


def taufactor(python: str, path: Path, exact: float, threads: int) -> dict[str, Any]:
    command = [python, "-c", TAUFACTOR, json.dumps([str(path), exact, ERROR, threads])]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.splitlines()[-1])


def has_taufactor(python: str) -> bool:
    probe = "import importlib.util as u; assert u.find_spec('taufactor') and u.find_spec('torch')"
    found = not subprocess.run([python, "-c", probe], capture_output=True, check=False).returncode
    if not found:
        print(f"TauFactor or PyTorch is not installed for {python}; skipped.", file=sys.stderr)
    return found


def our_side(path: Path, threads: int, repeats: int | None = None, **keywords: Any) -> Side:
    task, warm_up = (partial(ours, p, **keywords) for p in (path, volume(path.parent, WARM_UP)))
    needs = "petsc4py" if keywords.get("solver") == "hypre" else ""
    return Side(task, warm_up, threads, needs, repeats)


def bytes_each(timing: Timing) -> str:
    return figure(1e6 * timing.megabytes / timing.facts["unknowns"])


def pores(paths: dict[int, Path], python: str | None, threads: int) -> Iterator[list[str]]:
    for n, path in paths.items():
        exact = ours(path, rtol=1e-13)["tau"]
        sides = {"ours": our_side(path, threads)}
        if python:
            task = partial(taufactor, python, path, exact, threads)
            sides["peer"] = Side(task, dict, threads, repeats=1 if n > 100 else None)
        timings = race(sides, repeats=3, fresh=True)
        own, peer = timings["ours"], timings.get("peer")
        assert own
        errors = [f"{abs(t.facts['tau'] / exact - 1):.0e}" if t else "–" for t in (own, peer)]
        times = [seconds(own), seconds(peer), ratio(peer, own)]
        yield [f"{n}³", f"{own.facts['unknowns']:,}", *times, *errors, bytes_each(own)]


def phases(path: Path, threads: int) -> Iterator[list[str]]:
    for contrast in CONTRASTS:
        a = {True: contrast, False: 1}
        hypre = our_side(path, threads, repeats=1, a=a, solver="hypre")
        timings = race({"auto": our_side(path, threads, a=a), "hypre": hypre}, 2, fresh=True)
        own, peer = timings.values()
        assert own
        times = [seconds(own), seconds(peer), ratio(peer, own)]
        yield [f"contrast {contrast:.0e}", own.facts["steps"], *times, bytes_each(own)]


def scan(path: Path, n: int, threads: int) -> list[str]:
    own = race({"ours": our_side(path, threads)}, repeats=1)["ours"]
    assert own
    return [f"{n}³", f"{own.facts['unknowns']:,}", seconds(own), figure(own.megabytes / 1e3)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="take small volumes, as a check")
    parser.add_argument("--taufactor", default=sys.executable, metavar="PYTHON", help="its Python")
    parser.add_argument("--threads", type=int, default=1, help="for every side; default: 1")
    parser.add_argument("--scan", action="store_true", help="also solve 500³ voxels, in 16 GB")
    args = parser.parse_args()
    logging.getLogger("phifd").setLevel(logging.ERROR)
    *sizes, mixed, largest = (48, 48, 64) if args.small else (100, 200, 160, 500)
    python = args.taufactor if has_taufactor(args.taufactor) else None
    with tempfile.TemporaryDirectory() as folder:
        made = partial(volume, Path(folder))
        heads = ["Pores", "Unknowns", "Ours, s", "TauFactor, s", "TauFactor over ours"]
        rows = pores({n: made(n) for n in sizes}, python, args.threads)
        table([*heads, "Our error", "Its error", "Bytes an unknown"], rows)
        heads = [f"Two phases, {mixed}³", "Steps", "auto, s", "hypre, s", "hypre over auto"]
        table([*heads, "Bytes an unknown"], phases(made(mixed), args.threads))
        if args.scan:
            row = scan(made(largest), largest, args.threads)
            table(["Pores", "Unknowns", "Seconds", "Peak, GB"], [row])


if __name__ == "__main__":
    main()
