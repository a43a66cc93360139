"""Carry out one run and fill in its record."""

import functools
import gc
import itertools
import math
import statistics
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phifd import threads
from phifd.arrays import Floats
from phifd.errors import InputError, PhifdError, PhifdWarning, RunError, UnavailableError
from phifd.measure import memory
from phifd.measure.bandwidth import bandwidth
from phifd.measure.conditioning import condition_numbers, krylov_steps
from phifd.measure.norms import regional_errors, relative_errors
from phifd.measure.record import Record, new_record
from phifd.measure.run import Setup
from phifd.problem import Domain
from phifd.problem.fields import resample
from phifd.problem.slab import Slab
from phifd.ranks import ALONE, Ranks, world
from phifd.schemes import System, fd
from phifd.schemes.method import missing, nodal_values
from phifd.schemes.shared import joined, release
from phifd.solvers import Result

LONG = 7.0  # seconds; a run that takes this long is timed once
# Any other goes on to each number of repeats for as long as their total is under these seconds.
REPEATS = {3: math.inf, 5: 12.0, 9: 1.0}
_WARM_UP_N = {1: 64, 2: 64, 3: 20}
_BEYOND_CACHE = 5e8  # bytes; a solve that moves less says nothing of the memory's bandwidth
_bandwidth = functools.cache(bandwidth)


@dataclass(frozen=True)
class Pass:
    """One way from the problem to nodal values."""

    domain: Domain
    system: System
    result: Result
    values: Floats
    seconds: dict[str, float]
    megabytes: dict[str, float]


def measure(setup: Setup) -> Record:
    """The record of a run that succeeds. One that does not raises."""
    run = setup.run
    setup.method.load()
    setup.solver.load()
    team = _team(setup)
    with threads.pinned(run.threads):
        if run.timed:
            _warm_up(setup)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PhifdWarning)
            first = solve_once(setup)
            measured = _score(setup, first) | first.megabytes
        samples = [first.seconds]
        del first
        with warnings.catch_warnings(action="ignore"):
            while run.timed and _wants_more([sample["total"] for sample in samples]):
                again = solve_once(setup)
                samples.append(again.seconds)
                measured |= again.megabytes  # by now nothing is left to import
                del again
    if measured["peak_mb"] > 100:
        gc.collect()  # too slow to follow every small run
    seconds = {phase: statistics.median(s[phase] for s in samples) for phase in samples[0]}
    if run.timed and (moved := measured.get("bytes_moved") or 0) > _BEYOND_CACHE:
        measured["bandwidth"] = _bandwidth(run.threads)
        measured["bandwidth_share"] = moved / seconds["solve"] / measured["bandwidth"]
    cautions = [str(warning.message) for warning in caught if warning.category is PhifdWarning]
    totals = [sample["total"] for sample in samples]
    return new_record(
        setup,
        "ok",
        **measured,
        seconds=seconds,
        seconds_range=[min(totals), max(totals)],
        repeats=len(samples),
        warnings=list(dict.fromkeys(itertools.chain(*team.gather(cautions)))),
    )


def solve_once(setup: Setup) -> Pass:
    problem, grid, team = setup.case.problem(), setup.grid(), _team(setup)

    def clock() -> float:
        team.gather(None)  # a phase ends when its last rank does
        return time.perf_counter()

    if team.size > 1:
        release(team)
    at_rest, start = memory.restart_peak(), clock()
    domain = Domain(problem.phi, grid) if team.size == 1 else Slab(problem.phi, grid, team)
    located, spent = clock(), problem.seconds
    system = setup.method.discretise(problem, domain, **setup.run.params)
    if isinstance(domain, Slab):
        system = joined(system, domain.share)
    elif setup.solver.needs_matrix:
        _ = system.matrix
    assembled = clock()
    sample = located - start + problem.seconds - spent

    assembly_peak, before_solve, resumed = memory.peak(), memory.restart_peak(), clock()
    result = setup.solver.prepare(system, **setup.run.options)(system.rhs)
    values = nodal_values(system, result.x, domain)
    solve, solve_peak = clock() - resumed, memory.peak()

    seconds = {"sample": sample, "assemble": assembled - start - sample, "solve": solve}
    seconds["total"] = sum(seconds.values())
    megabytes = {
        "peak_mb": team.max(max(assembly_peak, solve_peak) - at_rest),
        "solver_mb": team.max(solve_peak - before_solve),
    }
    # All ranks go by one clock, so that they agree on whether to repeat.
    return Pass(domain, system, result, values, team.gather(seconds)[0], megabytes)


def _team(setup: Setup) -> Ranks:
    wanted = setup.run.ranks
    if wanted == 1:
        return ALONE
    if reason := missing(["mpi4py", "petsc4py"]):
        raise UnavailableError(f"a run on several ranks {reason}")
    if world().size != wanted:
        raise RunError(f"the run asks for {wanted} ranks, and {world().size} were started")
    return world()


def _warm_up(setup: Setup) -> None:
    """Get imports and compilation done, on a small grid where that takes the same path."""
    run = setup.run
    with warnings.catch_warnings(action="ignore"):
        # `auto` chooses by size, and one of several ranks must not pass over an error alone.
        if setup.solver.name != "auto" and run.ranks == 1:
            with suppress(PhifdError):
                small = replace(run, n=min(run.n, _WARM_UP_N[setup.case.dim]))
                solve_once(replace(setup, run=small))
                return
        solve_once(setup)


def _wants_more(totals: list[float]) -> bool:
    wanted = (len(totals) < count and sum(totals) < budget for count, budget in REPEATS.items())
    return totals[0] < LONG and any(wanted)


def _score(setup: Setup, done: Pass) -> dict[str, Any]:
    run, system, result = setup.run, done.system, done.result
    domain, values = done.domain, done.values
    if run.score_n is not None:
        if not isinstance(system, fd.GridSystem):
            raise InputError("score_n is for finite differences only")
        domain = Domain(domain.phi, setup.grid(run.score_n))
        values = resample(system.to_grid(result.x), done.domain.grid, domain.grid, 1)[domain.inside]
    exact = domain.sample(setup.case.exact())
    measured: dict[str, Any] = {
        "unknowns": system.ranks.sum(system.size),
        **relative_errors(values, exact, domain),
        "how": result.how,
        "iterations": result.iterations,
        "residual": system.residual(result.x, system.rhs),
        "history": result.history,
    }
    if result.bytes_moved:
        measured["bytes_moved"] = result.bytes_moved
    if run.cond:
        measured |= condition_numbers(system)
    if run.krylov:
        measured |= krylov_steps(system)
    if run.regions:
        measured |= regional_errors(values, exact, domain)
    if run.error_map:
        measured["error_map"] = _section(domain.spread((values - exact) / np.abs(exact).max()))
    return measured


def _section(errors: Floats) -> list[list[float | None]]:
    """Rows of errors to three digits, with None outside.

    In 3D they are from a plane above the middle one, on which an odd u would have no error.
    """
    plane = (
        errors[:, :, errors.shape[2] * 5 // 8]
        if errors.ndim == 3
        else errors.reshape(len(errors), -1)
    )
    return [[None if np.isnan(e) else float(f"{e:.3g}") for e in row] for row in plane]
