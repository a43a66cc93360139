"""One invocation of Snakemake. Only this file reaches into Snakemake's own objects.

Snakemake has no public way to mark an output as out of date (`dag.forcefiles`), to list the jobs
that are due (`dag.needrun_jobs`), or to add to a site's resource (`rule.resources`). So
pyproject.toml allows only the minor version that is tested.
"""

import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from snakemake.settings.enums import Quietness
from snakemake.settings.types import DeploymentMethod

from phifd._util import files, garbage
from phifd.bench.analysis.gate import gate
from phifd.bench.execution import launcher
from phifd.bench.execution.job import Job, Task
from phifd.bench.execution.resources import Resources
from phifd.bench.report.outputs import TABLE_FILES
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store, origin_of
from phifd.bench.suite.suite import find_suite
from phifd.bench.workflow.measuring import MeasuringJobs, job_file
from phifd.bench.workflow.options import check_profile, read_options
from phifd.bench.workflow.progress import Progress
from phifd.bench.workflow.reporting import Reporting
from phifd.errors import InputError, RunError, catch_warnings, error_context, one_line, warn
from phifd.plugins.parameters import convert
from snakemake_logger_plugin_phifd import LogHandler

_DEFAULTS = {"suite": "paper", "batch": "true", "launcher": ""}
_EVERY_CORE = 4096  # Snakemake scales this down to --cores
_MOST_LISTED = 12


class Invocation:
    """A suite as the Snakefile's rules see it: their inputs, resources and hooks.

    Nothing is written before `start`, so a dry run disturbs no one.
    A cluster's node makes no plan. It goes by its job's file, whatever has been edited since.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        garbage.collect_seldom()
        self.workflow = workflow
        self.resources = cache(self._resources)
        self._tasks: list[Task] = []
        self._progress: Progress | None = None
        with _plain_messages():
            _refuse_what_cannot_work(workflow)
            suite, batch, self.launcher = _settings(config)
            self.store = Store.at(find_suite(suite))
            self.tables = [self.store.results / name for name in TABLE_FILES]
            self.summary = self.store.results / "summary.txt"
            if workflow.is_main_process:
                options = read_options(sys.argv[1:])
                if options.workflow_profile is not None:
                    snakefile = Path(workflow.main_snakefile)
                    check_profile(options.workflow_profile, Path(workflow.rundir), snakefile)
                if options.delete_all_output:
                    batch = False  # the records are then outputs, which Snakemake deletes
                self.plan = make_plan(suite)
                self.points = self.store.read(self.plan)
                self.measuring = MeasuringJobs(self.plan, self.store, self.points, batch)
                self.reporting = Reporting(self.plan, self.store)
                for name, cause in self.plan.broken.items():
                    warn(f"the method {name} is left out: {cause}")

    def records(self, step: str = "") -> list[str]:
        """The inputs of a step of reporting, or with none named, of them all."""
        return self._jobs.outputs(self.reporting.select(step, self.points))

    def selected(self, name: str) -> list[str]:
        """The inputs of a target such as runs/CASE/METHOD/nN.jsonl."""
        return self._jobs.outputs(self._jobs.selections[name])

    def inputs(self, wildcards: Any) -> list[str]:
        """A measuring job has none, but may be the first job that Snakemake looks at."""
        return self._jobs.outputs([]) if self.workflow.is_main_process else []

    @cached_property
    def _jobs(self) -> MeasuringJobs:
        """On first use, Snakemake knows its targets, and can still be told what is out of date."""
        dag, results = self.workflow.dag, self.store.results
        with _plain_messages():
            _require_hooks(self.workflow)
            for target in map(Path, dag.targetfiles):
                if target.is_relative_to(results / "runs"):
                    self.measuring.single_out(target.relative_to(results).as_posix())
        dag.forcefiles.update(self.measuring.out_of_date(), self.reporting.out_of_date(self.points))
        dag.forcefiles.update(str(results / name) for name in self.measuring.selections)
        return self.measuring

    def _resources(self, name: str) -> Resources:
        if self.workflow.is_main_process:
            return self.measuring.resources(name)
        return Job.read(job_file(self.store, name)).resources

    def threads(self, wildcards: Any) -> int:
        """Timed runs take every core, to be alone. A cluster counts the cores of each rank."""
        needs = self.resources(wildcards.job)
        if self.workflow.non_local_exec or self.workflow.remote_exec:
            return needs.threads
        return _EVERY_CORE if needs.alone else needs.threads * needs.ranks

    def resource(self, name: str) -> Callable[[Any, int], int | str | None]:
        """The function by which the rule `measure` finds one of a job's resources."""
        given = self.workflow.resource_settings.overwrite_resources.get("measure", {}).keys()

        def request(wildcards: Any, attempt: int) -> int | str | None:
            return self.resources(wildcards.job).request(attempt, set(given))[name]

        return request

    def keep_timed_jobs_alone(self, rule: Any) -> None:
        """Add to the site's `slurm_extra`, which one in the rule would replace or yield to."""
        site = rule.resources.get("slurm_extra")

        def extra(
            wildcards: Any, input: Any, attempt: int, threads: int, rulename: str, async_run: Any
        ) -> str | None:
            given = site.evaluate(
                wildcards,
                input=input,
                attempt=attempt,
                threads=threads,
                rulename=rulename,
                async_run=async_run,
            )
            options = [str(given.value)] if given.value else []
            if self.resources(wildcards.job).alone:
                options.append("--exclusive")
            return " ".join(options) or None

        rule.resources["slurm_extra"] = extra

    def start(self) -> None:
        """Take the suite's lock, clear away what earlier runs left, and write the jobs' files."""
        workflow, settings = self.workflow, self.workflow.dag_settings
        if workflow.touch:
            return
        due = list(workflow.dag.needrun_jobs())
        cluster = workflow.executor_plugin.name if workflow.non_local_exec else ""
        template = self.launcher or (launcher.SLURM if cluster == "slurm" else launcher.LOCAL)
        attempts = workflow.execution_settings.retries + 1 if cluster else None
        forced = settings.forceall or "measure" in settings.forcerun
        with _plain_messages():
            self._take_lock()
            self.measuring.tidy()
            self.reporting.save()
            self.summary.unlink(missing_ok=True)
            runs = {
                name: self.measuring.prepare(
                    name, forced=forced, template=template, attempts=attempts
                ).tasks
                for name in (job.wildcards.job for job in due if job.name == "measure")
            }
        self._tasks = [task for tasks in runs.values() for task in tasks]
        self._show_progress(runs, sum(bool(job.log) for job in due) - len(runs))

    def finish(self) -> None:
        """Show the summary. If none was asked for, name what has failed and exit with 1."""
        if LogHandler.selected:
            LogHandler.selected.catch_up()
        if self._progress:
            self._progress.close()
        if self.summary.exists():
            print(self.summary.read_text("utf-8"), end="", file=sys.stderr)
            return
        failed = gate.undeclared_failures(self.plan, self.store.read(self.plan))
        causes = {self.store.record(point.setup): point["message"] for point in failed}
        failures = [
            f"  failed: {task}: {causes[task.record]}\n    log: {task.log}"
            for task in self._tasks
            if task.record in causes
        ]
        if not self.workflow.dag.targetfiles:
            failures += [f"  failed: {name}: {cause}" for name, cause in self.plan.broken.items()]
        if len(failures) > _MOST_LISTED:
            failures[_MOST_LISTED:] = [f"  and {len(failures) - _MOST_LISTED} more"]
        if failures:
            raise SystemExit("\n".join([f"Suite {self.store.name}", *failures]))

    def _take_lock(self) -> None:
        self._lock = FileLock(self.store.results / ".lock", thread_local=False)
        try:
            self._lock.acquire(blocking=False)  # the system frees it, however the process ends
        except Timeout:
            raise RunError(f"another workflow is running in {self.store.results}") from None
        if Store.of(self.plan.suite) != self.store:
            raise RunError(f"another suite has just taken {self.store.results}; run again")
        files.write_text(self.store.origin, origin_of(self.plan.suite.path))

    def _show_progress(self, runs: Mapping[str, list[Task]], steps: int) -> None:
        output, handler = self.workflow.output_settings, LogHandler.selected
        if handler and not {Quietness.ALL, Quietness.PROGRESS} & set(output.quiet or ()):
            handler.catch_up()
            verbose = output.verbose or output.printshellcmds
            self._progress = Progress(runs, steps, handler, verbose=verbose)


def _refuse_what_cannot_work(workflow: Any) -> None:
    if sys.platform == "win32":
        raise InputError("the workflow needs a POSIX shell; use WSL, or `phifd compare` instead")
    if DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method:
        raise InputError(
            "leave out --sdm conda: the jobs run in Snakemake's own environment, "
            "and `./run snakemake` makes that from the pinned conda packages"
        )


def _require_hooks(workflow: Any) -> None:
    execution = workflow.execution_settings  # None unless jobs are to be run
    if execution and execution.no_hooks and not (workflow.dryrun or workflow.touch):
        raise InputError(
            "leave out --no-hooks: the workflow's hooks lock the results and prepare the jobs"
        )


def _settings(config: Mapping[str, Any]) -> tuple[str, bool, str]:
    """The suite, whether runs share jobs, and the launcher, which is empty for the default."""
    with error_context("--config"):
        given = _DEFAULTS | {k: str(value) for k, value in files.table(config, _DEFAULTS).items()}
        if "launcher" in config:
            with error_context("launcher"):
                launcher.command(given["launcher"], 1)
        with error_context("batch"):
            return given["suite"], convert(given["batch"], bool), given["launcher"]


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings and errors as one line each, where Snakemake would show a traceback."""
    try:
        with catch_warnings() as cautions:
            yield
    except Exception as error:
        if os.environ.get("PHIFD_DEBUG"):
            traceback.print_exc()
        print(f"phifd: error: {one_line(error)}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None
    for message in dict.fromkeys(cautions):
        print(f"phifd: warning: {message}", file=sys.stderr)
