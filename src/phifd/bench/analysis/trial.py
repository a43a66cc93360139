"""Runs measured without the workflow, in a child process so that a crash or a hang is survived."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from phifd.bench.analysis.curves import Curve
from phifd.bench.execution.job import Job, Task
from phifd.bench.execution.resources import Resources
from phifd.bench.execution.supervisor import Supervisor
from phifd.bench.measure.run import Run, Setup
from phifd.bench.suite.kinds import KINDS
from phifd.bench.suite.plan import Point
from phifd.bench.suite.suite import Series, Study
from phifd.shapes import load_case
from phifd.solvers import load_solver

SIZES = {1: (40, 80, 160, 320, 640, 1280), 2: (20, 40, 80, 160, 320), 3: (16, 22, 32, 44)}


def refinements(run: Run, sizes: Iterable[int]) -> list[Setup]:
    """`run` on each of the grids, with the solver's tight tolerance unless it sets its own."""
    tight = load_solver(run.solver).tight | run.options
    case = load_case(run.case, run.define, run.member)
    return [replace(run, n=n, options=tight).load(case) for n in sorted(set(sizes))]


def trial(
    curves: Sequence[list[Setup]], time_limit: float, *, keep_going: bool = True, fork: bool = False
) -> list[Curve]:
    """A curve for each list of runs. A run that fails becomes a failed point.

    Once a run exceeds the time limit, the rest are left with the status "missing". Without
    `keep_going`, the same happens after any run that ends its process.
    """
    setups = [setup for curve in curves for setup in curve]
    with tempfile.TemporaryDirectory(prefix="phifd-", ignore_cleanup_errors=True) as folder:
        tasks = [Task.of(setup, Path(folder, f"{i}.json")) for i, setup in enumerate(setups)]
        job = Job(tasks, Resources.of(setups, time_limit), time_limit)
        path = Path(folder, "job.pickle")
        job.write(path)
        for task, failure in Supervisor(job, path, fork=fork).run():
            advice = "; --time-limit sets another" if failure.limit == "time" else ""
            task.give_up(failure.cause + advice)
            if failure.limit == "time" or not keep_going:
                break
        untried = {"message": "not tried, since an earlier run had to be stopped"}
        records = iter([task.result() or task.blank | untried for task in tasks])

    found = []
    for curve in curves:
        series = Series("", [curve[0].run.case], [setup.run.n for setup in curve])
        study = Study("", KINDS["convergence"], "", [series])
        found.append(Curve([Point(study, series, s, {}, next(records)) for s in curve]))
    return found
