"""Carry out one run and fill in its record."""

import functools
import gc
import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from phifd._util import compiler, threads
from phifd._util.mpi import ALONE, Ranks, world
from phifd.bench.measure import timing
from phifd.bench.measure.bandwidth import bandwidth
from phifd.bench.measure.errors.coarse_grid import warn_of_coarse_grid
from phifd.bench.measure.memory import MemoryMeter
from phifd.bench.measure.record import Record, new_record
from phifd.bench.measure.run import Setup
from phifd.bench.measure.scoring import Scorer
from phifd.driver import Driver, Settings
from phifd.errors import PhifdError, PhifdWarning, RunError, UnavailableError
from phifd.geometry import Domain
from phifd.geometry.partition import Slab
from phifd.schemes import Answer
from phifd.schemes.distributed import release
from phifd.solution.checks.boundary_values import check_boundary_values

_WARM_UP_N = {1: 64, 2: 64, 3: 20}
_BEYOND_CACHE = 5e8  # bytes; a solve that moves less says nothing of the memory's bandwidth
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_warmed: set[tuple[str, str]] = set()  # the small runs that this process has made
_bandwidth = functools.cache(bandwidth)


@dataclass(frozen=True)
class MeteredSolve:
    """One complete solve of a run, with its time and memory."""

    driver: Driver
    answer: Answer
    seconds: timing.Seconds
    megabytes: dict[str, float | None]


def measure(setup: Setup, repeat_seconds: float = math.inf) -> Record:
    """Solve a run, score its errors, time it, and return its record.

    A timed run is warmed up first and then repeated, until its repeats total `repeat_seconds` at
    the latest. A run that must be skipped raises `UnavailableError`, and one that fails raises
    whatever stopped it.
    """
    if setup.obstacle:
        raise UnavailableError(setup.obstacle)
    run = setup.run
    ranks = _ranks(setup)
    input_warnings: list[str] = []
    solve_warnings: list[str] = []
    with _collect_warnings(input_warnings, setup):
        for plugin in setup.plugins:
            plugin.load()
    with threads.pinned(run.threads), compiler.required(run.timed):
        if run.timed:
            _warm_up(setup)
        with _collect_warnings(solve_warnings, setup):
            first = solve_once(setup)
            if run.ranks == 1:
                check_boundary_values(setup.case.problem(), first.driver.domain, first.answer)
            measured: Record = Scorer(setup, first.driver).score(first.answer) | first.megabytes
        with _collect_warnings(input_warnings, setup):
            # This finds and caches the cut edges. Before the solve, it would shorten the timing.
            warn_of_coarse_grid(first.driver.domain)
        samples = [first.seconds]
        del first
        with warnings.catch_warnings(action="ignore"):
            while run.timed and timing.needs_another(samples, repeat_seconds):
                again = solve_once(setup)
                samples.append(again.seconds)
                measured |= again.megabytes  # by now nothing is left to import
                del again
    if measured["peak_mb"] > 100:
        gc.collect()  # too slow to follow every small run
    measured |= timing.summary(samples)
    moved = measured.get("bytes_moved") or 0
    if run.timed and moved > _BEYOND_CACHE:
        measured["bandwidth"] = _bandwidth(run.threads)
        measured["bandwidth_share"] = moved / measured["seconds"]["solve"] / measured["bandwidth"]
    distinct = dict.fromkeys(itertools.chain(*ranks.gather(input_warnings + solve_warnings)))
    return new_record(setup, "ok", **measured, warnings=list(distinct))


def solve_once(setup: Setup) -> MeteredSolve:
    """Sample φ, assemble and solve, with the time and the memory of each stage."""
    run, problem = setup.run, setup.case.problem()
    grid, ranks = setup.grid(), _ranks(setup)

    def make_domain() -> Domain:
        if ranks.size == 1:
            return Domain(problem.phi, grid)
        return Slab(problem.phi, grid, ranks, setup.method.order or 2)

    if ranks.size > 1:
        release(ranks)
    settings = Settings(setup.method, run.params, setup.solver, run.options)
    meter = MemoryMeter()
    driver = Driver(settings, make_domain, meter, ranks)
    answer = driver.solve(problem)
    return MeteredSolve(driver, answer, timing.seconds_of(driver, ranks), meter.megabytes(ranks))


def _ranks(setup: Setup) -> Ranks:
    wanted = setup.run.ranks
    if wanted == 1:
        return ALONE
    if world().size != wanted:
        raise RunError(f"the run asks for {wanted} ranks, and {world().size} were started")
    return world()


def _warm_up(setup: Setup) -> None:
    """Get imports and compilation done, on a small grid where that takes the same path."""
    run = setup.run
    with warnings.catch_warnings(action="ignore"):
        # Errors are suppressed only on a single rank: one of several would fall out of step.
        if run.ranks == 1 and (setup.method.solves_itself or not setup.solver.chooses):
            with suppress(PhifdError):
                # A method that solves by itself has no kernels of ours that only large grids reach.
                most = _WARM_UP_N[setup.case.dim] // (2 if setup.method.solves_itself else 1)
                small = setup.on_grid(min(run.n, most), run.shift)
                if (small.run.key, setup.method.digest) not in _warmed:
                    solve_once(small)
                    _warmed.add((small.run.key, setup.method.digest))
                return
        solve_once(setup)


@contextmanager
def _collect_warnings(messages: list[str], setup: Setup) -> Iterator[None]:
    """Add all warnings to `messages`, except deprecations and the like from outside the plugins."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    own_files = {str(plugin.path) for plugin in setup.plugins}
    for warning in caught:
        message = " ".join(str(warning.message).split())
        if warning.category is PhifdWarning:
            messages.append(message)
        elif warning.filename in own_files or not issubclass(warning.category, _FOR_DEVELOPERS):
            messages.append(f"{warning.category.__name__}: {message}")
