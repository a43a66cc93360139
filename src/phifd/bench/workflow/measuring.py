"""The jobs that measure a suite's runs, each named by its output below the results folder.

A batch's output is a marker, and not its records, which Snakemake would delete when the job is
interrupted. The output of a job of one run is that run's record.
"""

import difflib
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from phifd._util import files, machine
from phifd.bench.analysis.curves import grouped
from phifd.bench.execution import launcher
from phifd.bench.execution.job import Job, Task
from phifd.bench.execution.resources import Resources
from phifd.bench.measure.run import Setup
from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.store import Store
from phifd.errors import unknown, warn

Batch = list[Setup]  # runs of one method in one dimension that need the same threads and ranks

_NODES_PER_BATCH = 20_000_000
_REPEAT_SECONDS = 0.5  # after which a rung is not repeated again


class MeasuringJobs:
    """Which job measures each run, which jobs are out of date, and what each needs.

    `points` are the plan's, with their records. Without `batch`, each run is a job of its own,
    unless it is still to be made and others depend on it, or it on them.
    """

    def __init__(self, plan: Plan, store: Store, points: list[Point], batch: bool) -> None:
        self.suite, self.store = plan.suite, store
        self.due = {p.setup.run.key for p in points if p["status"] in ("missing", "failed")}
        self.batches = {f"batches/{name}.done": runs for name, runs in make_batches(plan).items()}
        self.singles = {self._record(point.setup): point.setup for point in points}
        self._job_of = {s.run.key: name for name, runs in self.batches.items() for s in runs}
        self._uses = grouped(plan.points, lambda point: point.setup.run.key)
        if not batch:
            waiting = _linked(plan.points) & self.due
            singles = {setup.run.key: name for name, setup in self.singles.items()}
            self._job_of |= {key: name for key, name in singles.items() if key not in waiting}

        # Names that a person can type, for the runs of a method on one case and grid.
        self.selections: dict[str, list[Point]] = {}
        for point in points:
            grid = self._record(point.setup).rpartition("-")[0]
            for name in (grid, f"{grid}.{files.slug(point.study.name)}"):
                self.selections.setdefault(f"{name}.jsonl", []).append(point)

    def single_out(self, target: str) -> None:
        """Take the runs that a target names out of their batches, so that no others are made."""
        if target in self.singles:
            setups = [self.singles[target]]
        elif target in self.selections:
            setups = [point.setup for point in self.selections[target]]
        else:
            raise unknown("run", target, difflib.get_close_matches(target, self.selections, 3, 0))
        self._job_of |= {setup.run.key: self._record(setup) for setup in setups}

    def outputs(self, points: Iterable[Point]) -> list[str]:
        """The outputs of the jobs that measure these points."""
        return self._paths(point.setup.run.key for point in points)

    def out_of_date(self) -> list[str]:
        """The outputs of the jobs with a missing, stale or failed record."""
        return self._paths(self.due)

    def resources(self, name: str) -> Resources:
        setups = self.batches.get(name) or [self.singles[name]]
        climbs = any(point.series.climbs for s in setups for point in self._uses[s.run.key])
        megabytes = self.suite.megabytes if climbs else self.suite.memory_limit
        return Resources.of(setups, self.suite.time_limit, megabytes)

    def prepare(self, name: str, *, forced: bool, template: str, attempts: int | None) -> Job:
        """Write the file of a job, with those of its runs that are due, or all if `forced`.

        `template` is the MPI launcher's. `attempts` are those that a cluster grants a job, and
        None on this machine.
        """
        setups = list(self._setups(name, forced))
        resources = self.resources(name)
        for setup in setups:
            self.store.log(setup).unlink(missing_ok=True)
            if self.store.current(setup):  # a stale record stays until it is replaced
                self.store.record(setup).unlink()
        cores = resources.threads * resources.ranks
        if resources.alone and not attempts and cores > machine.cores():
            warn(f"runs timed on {cores} cores share {machine.cores()}")
        needs_mpi = resources.ranks > 1 and not all(setup.obstacle for setup in setups)
        job = Job(
            [self._task(setup, conditional=name in self.batches) for setup in setups],
            resources,
            self.suite.time_limit,
            self.suite.memory_limit,
            launcher.command(template, resources.ranks) if needs_mpi else [],
            attempts,
            str(self.store.results / "logs" / "measure" / f"{name}.log"),
        )
        job.write(job_file(self.store, name))
        return job

    def tidy(self) -> None:
        """Remove what killed jobs have left, and the files of batches that no longer exist."""
        results, logs = self.store.results, self.store.results / "logs" / "measure"
        shutil.rmtree(results / "jobs", ignore_errors=True)
        scratch = {*results.rglob(".*.part*"), *self.store.figures.glob(".*.part*")}
        found = {*results.glob("batches/*"), *logs.glob("batches/*")}
        kept = {path for name in self.batches for path in (results / name, logs / f"{name}.log")}
        for path in scratch | (found - kept):
            path.unlink(missing_ok=True)

    def _setups(self, name: str, forced: bool) -> Iterator[Setup]:
        if name in self.singles:  # Snakemake removes its record, whatever its reason for the job
            yield self.singles[name]
        for setup in self.batches.get(name, []):
            key = setup.run.key
            # A run that is not needed yet may be so once those before it have been made.
            due = forced or key in self.due or not self.store.current(setup)
            if self._job_of[key] == name and due:
                yield setup

    def _task(self, setup: Setup, *, conditional: bool) -> Task:
        task, uses = Task.of(setup, self.store.record(setup)), self._uses[setup.run.key]
        if all(point.series.climbs for point in uses):
            task = replace(task, repeat_seconds=_REPEAT_SECONDS)
        conditions = [point.condition for point in uses if point.condition]
        if conditional and len(conditions) == len(uses):
            places = [(c.rule, list(map(self.store.record, c.earlier))) for c in conditions]
            task = replace(task, conditions=places)
        return task

    def _record(self, setup: Setup) -> str:
        return self.store.record(setup).relative_to(self.store.results).as_posix()

    def _paths(self, keys: Iterable[str]) -> list[str]:
        names = {self._job_of[key] for key in keys}
        return [str(self.store.results / name) for name in sorted(names)]


def job_file(store: Store, name: str) -> Path:
    """Where the description of the job with this output is written, for its supervisor."""
    return store.results / "jobs" / f"{Path(name).stem}.pickle"


def make_batches(plan: Plan) -> dict[str, Batch]:
    """Group the runs into jobs, so that starting a process does not cost more than the work.

    The batches and their names do not depend on the order of anything in the suite file. Runs that
    depend on each other share a batch, in which each comes after those that it depends on.
    """
    uses = grouped(plan.points, lambda point: point.setup.run.key)
    distinct = [points[0].setup for points in uses.values()]
    ordered = sorted(distinct, key=lambda s: (_batch_group(s), s.run.n, s.run.key))
    linked = _linked(plan.points)
    batches: list[Batch] = []
    for group in grouped(ordered, _batch_group).values():
        if any(setup.run.key in linked for setup in group):
            batches.append(sorted(group, key=lambda setup: _depth(uses[setup.run.key])))
            continue
        nodes = _NODES_PER_BATCH
        for setup in group:
            size = setup.grid().size
            nodes += size
            if nodes > _NODES_PER_BATCH:
                batches.append([])
                nodes = size
            batches[-1].append(setup)
    return {_batch_name(batch): batch for batch in batches}


def _linked(points: Iterable[Point]) -> set[str]:
    """The keys of the runs that depend on others, and of those others."""
    return {s.run.key for p in points if p.condition for s in (p.setup, *p.condition.earlier)}


def _depth(uses: list[Point]) -> int:
    """The number of runs that must go before a run, which all these points ask for."""
    depths = [len(point.condition.earlier) if point.condition else 0 for point in uses]
    return max(depths) if all(depths) else 0


def _batch_group(setup: Setup) -> tuple[object, ...]:
    run = setup.run
    return setup.method.name, setup.case.dim, run.timed, run.threads, run.ranks


def _batch_name(batch: Batch) -> str:
    first, keys = batch[0], [setup.run.key for setup in batch]
    return f"{files.slug(first.method.name)}-{first.case.dim}d-{files.digest(keys)[:8]}"
