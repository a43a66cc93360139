"""The speed of the whole path from φ to u, as ratios of times that are taken in turns.

    ./run python benchmarks/speed.py [PART...] [--release FOLDER]

docs/performance.md explains each part. All of them take about twelve minutes and 4 GB.
"""

import argparse
import logging
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from numpy.linalg import norm

import phifd
from phifd._util import files, text, threads
from phifd.bench.measure.harness import measure
from phifd.bench.measure.run import Run
from phifd.driver import Driver, Outcome, Settings
from phifd.geometry import Domain

Timer = Callable[[], float]  # does something, and gives the seconds that count

SECOND_ORDER = ("phi_fd", "phi_fd2", "shortley_weller", "ghost_fluid")
HIGH_ORDER = ("phi_fd4", "phi_fd6", "shortley_weller4")
SMALL, MILLION = {"disk": 512, "ball": 48}, {"disk": 2200, "ball": 200}
TEN_MILLION = {"disk": 7000, "ball": 430}
TIGHT = 1e-10
SCREENED = 5e5  # unknowns, from which on a method's time to an error is first extrapolated
REPEATS, PATIENCE = range(9, 41), 1.5  # beyond the fewest repeats, go on for this many seconds


@dataclass(frozen=True)
class Row:
    what: str
    over: float
    under: float
    target: str = ""  # such as "≥ 5"
    unit: str = "s"

    @property
    def met(self) -> bool:
        ratio = self.over / self.under
        sense, _, bound = self.target.partition(" ")
        return not bound or (ratio >= float(bound) if sense == "≥" else ratio <= float(bound))

    def cells(self) -> tuple[str, ...]:
        figures = f"{self.over:.3g} / {self.under:.3g} {self.unit}", f"{self.over / self.under:.2f}"
        return self.what, *figures, self.target + ("" if self.met else ": missed")


def in_turns(*timers: Timer) -> list[float]:
    """The median of each, after a round that warms up. A busy spell slows them all alike."""
    for timer in timers:
        timer()
    start, rounds = time.perf_counter(), list[list[float]]()
    while len(rounds) < REPEATS[0] or (
        len(rounds) < REPEATS[-1] and time.perf_counter() - start < PATIENCE
    ):
        rounds.append([timer() for timer in timers])
    return [statistics.median(samples) for samples in zip(*rounds, strict=True)]


def run(case: str, method: str, n: int, solver: str = "multigrid", count: int = 1) -> Run:
    return Run(case, method, n, solver=solver, options={"rtol": TIGHT}, threads=count)


def solved(run: Run) -> tuple[Driver, Outcome]:
    setup = run.load()
    problem, grid = setup.case.problem(), setup.grid()
    settings = Settings(setup.method, setup.run.params, setup.solver, setup.run.options)
    with threads.pinned(run.threads):
        driver = Driver(settings, lambda: Domain(problem.phi, grid))
        return driver, driver.solve(problem)


def total(run: Run) -> Timer:
    """Sampling, assembly, the solver's set-up and the solve."""
    return lambda: sum(solved(run)[0].seconds.values())


class TimeToError(NamedTuple):
    seconds: float
    method: str
    n: int
    extrapolated: bool

    def __str__(self) -> str:
        note = ", extrapolated" if self.extrapolated else ""
        return f"{self.method} (n = {self.n}{note})"


def accuracy() -> Iterator[Row]:
    """Time to an L2 error: the best second order over the best high order."""
    for case, error in (("disk", 1e-8), ("star", 1e-8), ("ball", 1e-6)):
        low, high = (
            min(_time_to_error(error, case, method, 32, SCREENED) for method in methods)
            for methods in (SECOND_ORDER, HIGH_ORDER)
        )
        if low.extrapolated and case != "ball":
            low = _time_to_error(error, case, low.method, low.n, math.inf)
        yield Row(f"{case} to {error:g}: {low} over {high}", low.seconds, high.seconds, "≥ 100")


def _time_to_error(error: float, case: str, method: str, n: int, most: float) -> TimeToError:
    """The first grid from `n` on that reaches `error`, or a forecast from `most` unknowns.

    The multigrid stops at the discretisation error. On small systems LU competes with it.
    """
    while True:
        attempt = Run(case, method, n, solver="multigrid")
        setup = attempt.load()
        reached, unknowns = _error(attempt)
        if reached <= error:
            attempts = [attempt]
            if unknowns < 2e4:
                attempts.append(replace(attempt, solver="direct"))
            return TimeToError(min(in_turns(*map(total, attempts))), method, n, False)
        finer = 1.02 * (reached / error) ** (1 / setup.method.orders["l2"])
        if unknowns > most:
            seconds = in_turns(total(attempt))[0] * finer**setup.case.dim
            return TimeToError(seconds, method, math.ceil(finer * n), True)
        n = math.ceil(n * min(finer, 1.25 if method in HIGH_ORDER else 2))


def _error(run: Run) -> tuple[float, int]:
    """The relative L2 error at the nodes, and their number."""
    driver, outcome = solved(run)
    exact = driver.domain.sample(run.load().case.exact())
    return float(norm(outcome.answer.values - exact) / norm(exact)), len(exact)


def peer() -> Iterator[Row]:
    """PFMG under CG, on the ghost fluid system, over the multigrid. Both go to 1e-10."""
    for sizes, targets in ((MILLION, ("≥ 5", "≥ 4")), (SMALL, ("≥ 1.5", "≥ 1.5"))):
        for (case, n), target in zip(sizes.items(), targets, strict=True):
            pfmg, ours, same = in_turns(
                total(run(case, "ghost_fluid", n, "pfmg")),
                total(run(case, "phi_fd", n)),
                total(run(case, "ghost_fluid", n)),
            )
            yield Row(f"{case} {n}: over φ-FD", pfmg, ours, target)
            yield Row(f"{case} {n}: over the same system", pfmg, same)


def floor() -> Iterator[Row]:
    """The multigrid over the sine transform, on a full box of a million unknowns; solver only."""
    for case, n in (("full_square", 1024), ("full_cube", 100)):
        runs = (run(case, "ghost_fluid", n, solver) for solver in ("multigrid", "sine"))
        ours, sine = in_turns(*(partial(_solver_seconds, each) for each in runs))
        yield Row(f"{case} {n}", ours, sine)


def _solver_seconds(run: Run) -> float:
    return solved(run)[0].seconds["solve"]


def step() -> Iterator[Row]:
    """A step of φ-FD4 over a cycle of φ-FD2 at a million unknowns, and their peak memory."""
    for case, n in MILLION.items():
        runs = run(case, "phi_fd4", n), run(case, "phi_fd2", n)
        high, low = in_turns(*map(_step, runs))
        yield Row(f"{case} {n}: time", high, low, "≤ 3")
        high, low = (measure(each.load())["peak_mb"] for each in runs)
        yield Row(f"{case} {n}: memory", high, low, "≤ 5", "MB")


def _step(run: Run) -> Timer:
    driver, outcome = solved(run)

    def timer() -> float:
        assert outcome.system
        before = driver.seconds["solve"]
        result = driver.solve_system(outcome.system, outcome.system.rhs)
        return (driver.seconds["solve"] - before) / (result.iterations or 1)

    return timer


def immersed() -> Iterator[Row]:
    """The whole path of `iim4` over that of φ-FD4, at a million unknowns. Both go to 1e-10."""
    for (case, n), target in zip(MILLION.items(), ("≤ 2", "≤ 3"), strict=True):
        ours, rival = in_turns(*(total(run(case, method, n)) for method in ("iim4", "phi_fd4")))
        yield Row(f"{case} {n}", ours, rival, target)


def parallel() -> Iterator[Row]:
    """The time on one thread over that on two, for φ-FD."""
    for sizes, target in ((SMALL, ""), (MILLION, "≥ 1"), (TEN_MILLION, "≥ 1.5")):
        for case, n in sizes.items():
            one, two = in_turns(*(total(run(case, "phi_fd", n, count=k)) for k in (1, 2)))
            yield Row(f"{case} {n}", one, two, target)


def scaling() -> Iterator[Row]:
    """Time and peak memory per unknown: at ten million unknowns over those at one million."""
    for method in ("phi_fd", "phi_fd4"):
        for case in MILLION:
            runs = [run(case, method, sizes[case]) for sizes in (TEN_MILLION, MILLION)]
            records = [measure(each.load()) for each in runs[::-1]][::-1]
            amounts = {"ns": in_turns(*map(total, runs)), "B": [r["peak_mb"] for r in records]}
            for what, unit, factor in (("time", "ns", 1e9), ("memory", "B", 1e6)):
                pairs = zip(amounts[unit], records, strict=True)
                large, small = (factor * amount / record["unknowns"] for amount, record in pairs)
                yield Row(f"{method} on the {case}: {what}", large, small, "≤ 1.5", unit)


def repeat() -> Iterator[Row]:
    """A repeated `prepared.solve(f)` on the disk at n = 512, over the solver's own time."""
    prepared = phifd.prepare("disk", n=SMALL["disk"])
    spent = prepared._model.discretisation.driver.seconds

    def timed(f: object, whole: bool) -> float:
        start, before = time.perf_counter(), spent["solve"]
        prepared.solve(f)
        return time.perf_counter() - start if whole else spent["solve"] - before

    x, y = prepared.axes
    for what, f in (("an array", 1 + x[:, None] * y**2), ("a formula", "1 + x*y^2")):
        whole, own = in_turns(partial(timed, f, True), partial(timed, f, False))
        yield Row(f"f is {what}", whole, own, "≤ 1.3")


def process(release: Path | None) -> Iterator[Row]:
    """The whole process of `phifd solve ball -n 200 -o u.npz`, over that of the release."""
    if release is None:
        print("  skipped: give --release, a clone at commit 5968d89")
        return
    now, then = in_turns(partial(_process, files.BUILT_IN), partial(_process, release))
    yield Row("ball 200", now, then, "≤ 0.5")


def _process(clone: Path) -> float:
    command = [sys.executable, "-m", "phifd", "solve", "ball", "-n", "200", "-o", "u.npz"]
    environment = os.environ | {"PYTHONPATH": str(clone.resolve() / "src")}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def main(arguments: Sequence[str] | None = None) -> int:
    every = (accuracy, peer, floor, step, immersed, parallel, scaling, repeat, process)
    parts: dict[str, Callable[..., Iterator[Row]]] = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--release", type=Path, help="a clone of the release, for `process`")
    args = parser.parse_args(arguments)
    unknown = set(args.parts) - set(parts)
    if unknown:
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    logging.getLogger("phifd").setLevel(logging.ERROR)

    met = True
    with threads.pinned(1), warnings.catch_warnings(action="ignore"):
        for name in args.parts or parts:
            part = parts[name]
            print(f"{name}. {part.__doc__}", flush=True)
            try:
                rows = list(part(args.release) if part is process else part())
            except phifd.errors.UnavailableError as error:
                print(f"  skipped: {error}")
                continue
            print(text.columns([row.cells() for row in rows], "  "), end="\n\n", flush=True)
            met &= all(row.met for row in rows)
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
