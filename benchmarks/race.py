"""What the benchmarks share: sides that are timed in turns, each in a process of its own.

    timings = race({"ours": Side(partial(ours, n)), "theirs": Side(partial(theirs, n), needs="x")})
    table(["Theirs over ours"], [[ratio(timings["theirs"], timings["ours"])]])

A process of its own keeps one side from using the memory that another has already touched, and
taking turns lets a busy spell of the machine slow all sides alike.
"""

import importlib.util
import logging
import multiprocessing
import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

from phifd._util import text, threads
from phifd.bench.measure import memory
from phifd.bench.measure.harness import solve_once
from phifd.bench.measure.run import Run
from phifd.driver import SolvedSystem

Task = Callable[[], Mapping[str, Any] | None]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MISSING = "–"


@dataclass(frozen=True)
class Side:
    """One side of a race. Its tasks are functions of a module, or partials of such.

    A task may return facts, such as its error. If "seconds" is among them, it replaces the time of
    the whole call.
    """

    task: Task
    warm_up: Task | None = None  # gets imports and compilation done; by default the task itself
    threads: int = 1
    needs: str = ""  # a module, without which the side is skipped
    repeats: int | None = None  # for a side that is too slow for those of the race


@dataclass
class Timing:
    samples: list[float] = field(default_factory=list)  # the seconds of each turn
    megabytes: float = 0.0  # the most that the resident memory rose, after the warm-up
    facts: dict[str, Any] = field(default_factory=dict)  # what the task last returned

    @property
    def seconds(self) -> float:
        return statistics.median(self.samples)


def race(
    sides: Mapping[str, Side], repeats: int = 5, *, fresh: bool = False
) -> dict[str, Timing | None]:
    """The timing of each side, or None if it is skipped.

    With `fresh` every turn has new processes, so that it is the first call after the warm-up.
    """
    present = {name: side for name, side in sides.items() if installed(side.needs)}
    timings = {name: Timing() for name in present}
    with ExitStack() as stack:
        started: dict[str, tuple[ProcessPoolExecutor, float]] = {}
        for turn in range(repeats):
            for name, side in present.items():
                if turn >= (side.repeats or repeats):
                    continue
                if name not in started:
                    started[name] = _start(side, stack)
                process, baseline = started[name]
                facts, peak = process.submit(_timed, side).result()
                timing = timings[name]
                timing.samples.append(facts.pop("seconds"))
                timing.megabytes, timing.facts = max(timing.megabytes, peak - baseline), facts
                if fresh:
                    started.pop(name)[0].shutdown()
    return {name: timings.get(name) for name in sides}


def whole_path(case: str, method: str, solver: str, rtol: float, n: int) -> dict[str, Any]:
    """A task: one solve, with the seconds, memory and steps that `phifd run` would record."""
    done = solve_once(Run(case, method, n, solver=solver, options={"rtol": rtol}).load())
    steps = done.answer.result.iterations if isinstance(done.answer, SolvedSystem) else None
    return {"seconds": done.seconds["total"], "steps": steps, **done.megabytes}


def installed(module: str) -> bool:
    """Whether a peer's module is there. If not, that is said."""
    if module and importlib.util.find_spec(module) is None:
        print(f"{module} is not installed, and is skipped.", file=sys.stderr)
        return False
    return True


def ratio(over: Timing | None, under: Timing | None) -> str:
    """The ratio of the median times, and in brackets the range of the ratios of single turns."""
    if over is None or under is None:
        return _MISSING
    turns = [a / b for a, b in zip(over.samples, under.samples, strict=False)]
    spread = f" ({figure(min(turns))} to {figure(max(turns))})" if len(turns) > 1 else ""
    return figure(over.seconds / under.seconds) + spread


def seconds(timing: Timing | None) -> str:
    return figure(timing.seconds) if timing else _MISSING


def megabytes(timing: Timing | None) -> str:
    return f"{timing.megabytes:,.0f}" if timing else _MISSING


def memory_ratio(over: Timing | None, under: Timing | None) -> str:
    """The ratio of the peaks of two sides that took the `whole_path`."""
    return figure(over.facts["peak_mb"] / under.facts["peak_mb"]) if over and under else _MISSING


def figure(value: float) -> str:
    """Two digits, which is all that a timing has, but every digit before the point."""
    return f"{value:,.0f}" if value >= 9.95 else text.number(value, "#.2g")


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table in Markdown, each row as soon as it is known."""
    print(f"| {' | '.join(heads)} |\n|---|{'|'.join('--:' for _ in heads[1:])}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def _start(side: Side, stack: ExitStack) -> tuple[ProcessPoolExecutor, float]:
    """A process that has warmed up, and the megabytes that it holds then."""
    process = stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
    with mock.patch.dict(os.environ, dict.fromkeys(_THREAD_VARIABLES, str(side.threads))):
        return process, process.submit(_warm_up, side).result()


def _warm_up(side: Side) -> float:
    logging.getLogger("phifd").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    with threads.pinned(side.threads):
        (side.warm_up or side.task)()
    return memory.restart_peak()


def _timed(side: Side) -> tuple[dict[str, Any], float]:
    """The task's facts with its seconds, and the peak of memory so far."""
    with threads.pinned(side.threads):
        start = time.perf_counter()
        facts = side.task() or {}
        elapsed = time.perf_counter() - start
    return {"seconds": elapsed, **facts}, memory.peak()
