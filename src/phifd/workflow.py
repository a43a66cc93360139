"""All that the Snakefile needs to know of a suite, so that its rules hold no logic."""

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from phifd import files, threads
from phifd.errors import InputError, PhifdWarning, RunError, located, one_line
from phifd.measure.provenance import fingerprint, library_digest
from phifd.measure.record import new_record
from phifd.measure.run import Setup
from phifd.report.sheets import Sheet, sheets
from phifd.study import launcher
from phifd.study.batches import Batch, make_batches
from phifd.study.booking import Booking
from phifd.study.order import Order, Task
from phifd.study.plan import Point, make_plan
from phifd.study.store import Store, origin_of
from phifd.study.suite import PUBLISHED, find_suite

_PACKAGE = Path(__file__).parent
_CONFIG_KEYS = ("suite", "launcher")
_EVERY_CORE = 4096  # Snakemake scales this down to --cores


class Jobs:
    """The jobs of one suite. Nothing is written before `start`, so a dry run disturbs no one.

    Snakemake sees one marker file for each batch of runs. The records themselves are no rule's
    output, so it never deletes a finished one when a job is interrupted. A job is named after its
    batch and a turn. A batch with a missing, stale or failed record gets the next turn, whose
    marker does not exist yet.
    """

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.suite, self.launcher = _settings(config)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PhifdWarning)
            self.plan = make_plan(self.suite)
        self.warnings = [str(w.message) for w in caught if w.category is PhifdWarning]
        self.store = Store.of(self.plan.suite)
        self.figures: dict[str, Sheet] = sheets(self.plan)
        self.batches = {self._job(*named): named[1] for named in make_batches(self.plan).items()}
        self._job_of = {s.run.key: job for job, batch in self.batches.items() for s in batch}
        self._bookings: dict[str, Booking] = {}
        self._lock = FileLock(self.store.results / ".lock", thread_local=False)

    def markers(self, figure: str | None = None) -> list[str]:
        """The markers of all batches, or of those that a figure draws on."""
        jobs = {self._job_of[point.setup.run.key] for point in self._points(figure)}
        return [str(_folder(self.store) / f"{job}.done") for job in sorted(jobs)]

    def digest(self, figure: str | None = None) -> str:
        """Of all besides the records that shapes one figure, or any of the outputs."""
        studies = [self.figures[figure].study] if figure else self.plan.suite.studies
        cases = {path for study in studies for s in study.series for path in s.cases}
        return files.digest(
            [
                self._shared_digest,
                files.digest_of(sorted(self.plan.case_files[case] for case in cases)),
                [asdict(study) for study in studies],
                None if figure else [self.plan.broken, self.plan.suite.description],
            ]
        )

    def booking(self, job: str) -> Booking:
        if job not in self._bookings:
            limits = self.plan.suite.time_limit, self.plan.suite.memory_limit
            self._bookings[job] = Booking.of(self.batches[job], *limits)
        return self._bookings[job]

    def start(
        self, jobs: Iterable[str], *, forced: bool = False, cluster: str = "", retries: int = 0
    ) -> None:
        """Take the suite's lock, clear away what earlier runs left, and write the jobs' orders.

        `forced` drops the jobs' records. `cluster` names the executor, unless it is the local one.
        """
        try:
            self._lock.acquire(blocking=False)  # the system frees it, however the process ends
        except Timeout:
            raise RunError(f"another workflow is running in {self.store.results}") from None
        if Store.of(self.plan.suite) != self.store:
            raise RunError(f"another suite has just taken {self.store.results}; run again")
        files.write_text(self.store.origin, origin_of(self.plan.suite.path))
        self._tidy()
        template = self.launcher or (launcher.SLURM if cluster == "slurm" else launcher.LOCAL)
        for job in jobs:
            order = self._order(job, forced, template, retries + 1 if cluster else None)
            order.write(_folder(self.store) / f"{job}.json")
            cores = order.booking.threads * order.booking.ranks
            if order.booking.alone and not cluster and cores > threads.available():
                self.warnings.append(f"runs timed on {cores} cores share {threads.available()}")
        for message in dict.fromkeys(self.warnings):
            print(f"phifd: warning: {message}", file=sys.stderr)

    def _job(self, name: str, batch: Batch) -> str:
        markers = _folder(self.store).glob(f"{name}.*.done")
        turns = [marker.stem.rpartition(".")[2] for marker in markers]
        last = max((int(turn) for turn in turns if turn.isdecimal()), default=0)
        return f"{name}.{last + (not all(map(self.store.is_settled, batch)))}"

    def _order(self, job: str, forced: bool, template: str, attempts: int | None) -> Order:
        suite, store, booking = self.plan.suite, self.store, self.booking(job)
        for setup in filter(store.current, self.batches[job]):  # stale ones stay until replaced
            if forced or not store.is_settled(setup):
                store.record(setup).unlink()
        spread = booking.ranks > 1 and launcher.has_mpi()
        command = launcher.command(template, booking.ranks) if spread else []
        tasks = list(map(self._task, self.batches[job]))
        return Order(tasks, booking, suite.time_limit, suite.memory_limit, command, attempts)

    def _task(self, setup: Setup) -> Task:
        blank = new_record(setup, "missing")
        return Task(asdict(setup.run), str(self.store.record(setup)), blank, fingerprint(setup))

    def _tidy(self) -> None:
        """Remove the scratch files of killed jobs, and the files of past turns."""
        results = self.store.results
        scratch = [*results.rglob(".*.part*"), *self.store.figures.glob(".*.part*")]
        turns = [*_folder(self.store).glob("*"), *results.glob("logs/measure/*")]
        for path in scratch + [path for path in turns if path.stem not in self.batches]:
            path.unlink(missing_ok=True)

    def _points(self, figure: str | None) -> list[Point]:
        return self.figures[figure].select(self.plan.points) if figure else self.plan.points

    @cached_property
    def _shared_digest(self) -> str:
        """Of the code, the published values, and the methods, which share one palette."""
        folders = [PUBLISHED, *(_PACKAGE / stage for stage in ("study", "analysis", "report"))]
        found = [path for folder in folders for path in folder.rglob("[!.]*") if path.is_file()]
        sources = [_PACKAGE / "text.py", *sorted(p for p in found if "__pycache__" not in p.parts)]
        methods = {(p.setup.method.name, p.setup.method.digest) for p in self.plan.points}
        return files.digest([files.digest_of(sources), library_digest(), sorted(methods)])


class Dispatched:
    """The jobs as a cluster's node sees them: by their orders, whatever has been edited since."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.suite, _ = _settings(config)
        self.store = Store.at(find_suite(self.suite))

    def booking(self, job: str) -> Booking:
        return Order.read(_folder(self.store) / f"{job}.json").booking


def load_jobs(config: Mapping[str, Any], *, in_charge: bool) -> Jobs | Dispatched:
    with one_line_errors():
        return Jobs(config) if in_charge else Dispatched(config)


def cores(booking: Booking, *, on_cluster: bool) -> int:
    """A job's `threads`. Timed runs take all, to be alone; a cluster counts them for each rank."""
    if on_cluster:
        return booking.threads
    return _EVERY_CORE if booking.alone else booking.threads * booking.ranks


def resource(jobs: Jobs | Dispatched, name: str) -> Callable[[Any, int], int | str | None]:
    return lambda wildcards, attempt: jobs.booking(wildcards.job).resources(attempt)[name]


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Turn an error into its cause and an exit status, where Snakemake would show a traceback."""
    try:
        yield
    except Exception as error:
        if os.environ.get("PHIFD_DEBUG"):
            traceback.print_exc()
        print(f"phifd: error: {one_line(error)}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


def _settings(config: Mapping[str, Any]) -> tuple[str, str]:
    """The suite and the launcher, which is empty for the default."""
    with located("--config"):
        given = {key: str(value) for key, value in files.table(config, _CONFIG_KEYS).items()}
        if "launcher" in given:
            with located("launcher"):
                launcher.command(given["launcher"], 1)
    return given.get("suite", "paper"), given.get("launcher", "")


def _folder(store: Store) -> Path:
    return store.results / "batches"
