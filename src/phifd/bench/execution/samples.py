"""The samples of a dataset: members of a family, each solved with an estimate of its error."""

import collections
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from phifd._util import threads
from phifd._util.arrays import Floats
from phifd.bench.measure import provenance
from phifd.errors import InputError, PhifdError, RunError, catch_warnings, one_line
from phifd.geometry import Grid
from phifd.geometry.field import Field, Function
from phifd.problem.case import Case
from phifd.problem.case.audit import audit
from phifd.schemes.method import load_method
from phifd.shapes import Placement, load_case, read_shape
from phifd.solution.arguments import Arguments
from phifd.solution.estimate import estimate_error
from phifd.solution.prepared import Prepared

# Seed S has the members from (S + 1) times this. So two seeds share none, and a model is never
# trained on the members 0, 1, … that a suite tests it on.
MEMBERS_PER_SEED = 10**9
_AHEAD = 4  # samples for each process that may be under way or wait for their turn


@dataclass(frozen=True)
class Attempt:
    """A member with its sample, or else with None and the cause."""

    member: int
    sample: bytes | None  # one item of `Recipe.dtype`
    message: str  # the cause, or the first warning


@dataclass(frozen=True)
class Recipe:
    """All that decides the samples of a dataset."""

    case: str
    n: int
    seed: int
    method: str | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.seed < MEMBERS_PER_SEED:
            raise InputError(f"the seed must be from 0 to {MEMBERS_PER_SEED - 1}, got {self.seed}")

    @property
    def first_member(self) -> int:
        return (self.seed + 1) * MEMBERS_PER_SEED

    @cached_property
    def first(self) -> Case:
        """The first member, which stands for the family."""
        case = load_case(self.case, member=self.first_member)
        audit(case)
        return case

    @cached_property
    def grid(self) -> Grid:
        with catch_warnings():
            grid = read_shape(self.first, Placement()).grid(self.n)
        grid.require_memory()
        return grid

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        """The arrays of one sample."""
        nodes = self.grid.shape
        fields: list[tuple[Any, ...]] = [(name, "<f8", nodes) for name in ("phi", "f", "g", "u")]
        fields += [("inside", "?", nodes), ("error", "<f8"), ("warned", "?"), ("member", "<i8")]
        return np.dtype(fields + [(f"random_{name}", "<f8") for name in self.first.random])

    def identity(self) -> dict[str, Any]:
        """What two parts of one dataset must have in common, by the name that a message uses."""
        method = load_method(self.method) if self.method else None
        if method and (reason := method.unavailable or method.refusal(self.first.problem())):
            raise InputError(reason)
        return {
            "n": self.n,
            "seed": self.seed,
            "case": load_case(self.case).source,
            "method": method and [method.name, method.digest],
            "version of the code": [
                provenance.library_digest(),
                provenance.versions(),
            ],
        }

    def attempt(self, member: int) -> Attempt:
        """Solve one member, on one thread, so that its bits do not depend on the cores."""
        try:
            with catch_warnings() as warnings, threads.pinned(1):
                case = load_case(self.case, member=member)
                if case.box != self.first.box:
                    raise _FamilyError("the box depends on [random], but all samples need one grid")
                prepared = Prepared(Arguments(case, self.n, method=self.method, estimate=True))
                problem, discretisation = prepared.problem, prepared.discretisation
                solution = discretisation.solve(problem)
                estimate = estimate_error(discretisation, problem, solution, integrals=False)
                if estimate is None:
                    return Attempt(member, None, warnings[-1])
                values: dict[str, Any] = {
                    "phi": self._nodal(case.phi),
                    "f": self._nodal(problem.f),
                    "g": self._nodal(problem.g),
                    "u": np.where(solution.inside, solution.u, 0),
                    "inside": solution.inside,
                    "error": estimate.l2,
                    "warned": bool(warnings),
                    "member": member,
                } | {f"random_{name}": value for name, value in case.random.items()}
        except _FamilyError:
            raise
        except PhifdError as error:
            return Attempt(member, None, one_line(error))
        if not all(np.isfinite(value).all() for value in values.values()):
            return Attempt(member, None, "its solution or its estimate is not finite")
        sample = np.array(tuple(values[name] for name in self.dtype.names or ()), self.dtype)
        return Attempt(member, sample.tobytes(), next(iter(warnings), ""))

    def _nodal(self, function: Function) -> Floats:
        """The values at all nodes, with 0 where the function is undefined."""
        plain = function.function if isinstance(function, Field) else function
        with np.errstate(all="ignore"):
            values = np.broadcast_to(plain(*np.ix_(*self.grid.axes)), self.grid.shape)
        return np.where(np.isfinite(values), values, 0)


class _FamilyError(InputError):
    """The family is at fault, and not just one of its members."""


def attempts(recipe: Recipe, start: int, cores: int) -> Generator[Attempt, None, None]:
    """The members from `start` on, without end and in order, worked out by `cores` processes."""
    members = itertools.count(start)
    if cores == 1:
        yield from map(recipe.attempt, members)
    else:
        try:
            yield from _in_processes(recipe, members, cores)
        except BrokenProcessPool:
            raise RunError(
                "a process was killed, perhaps for want of memory; run the command again to go on, "
                "with fewer --cores"
            ) from None


def _in_processes(recipe: Recipe, members: Iterator[int], cores: int) -> Iterator[Attempt]:
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _follow_parent)
    pending: collections.deque[Future[Attempt]] = collections.deque()
    try:
        for member in members:
            pending.append(pool.submit(recipe.attempt, member))
            if len(pending) >= _AHEAD * cores:
                yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
