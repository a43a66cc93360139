"""The line that says how far the workflow is."""

import io
import logging
import sys

import pytest
from projects import wait_until
from snakemake.settings.types import OutputSettings
from snakemake_interface_logger_plugins.common import LogEvent

from phifd.bench.execution.job import Task
from phifd.bench.measure.run import Run
from phifd.bench.workflow import progress
from snakemake_logger_plugin_phifd import LogHandler


@pytest.mark.parametrize("terminal", [True, False])
def test_it_counts_runs_names_the_current_one_and_lets_errors_through(
    terminal, tmp_path, monkeypatch
):
    monkeypatch.setattr(progress, "_POLL_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.01)
    tasks = [Task.of(Run("disk", "phi_fd", n).load(), tmp_path / f"{n}.json") for n in (10, 20)]
    screen = io.StringIO()
    monkeypatch.setattr(sys, "stderr", screen)
    handler = LogHandler(OutputSettings(nocolor=True), None)
    handler.terminal = terminal
    shown = progress.Progress({"batch": tasks}, 1, handler)

    def say(level=logging.INFO, msg="chatter", **notes):
        handler.handle(logging.makeLogRecord({"levelno": level, "msg": msg, **notes}))

    def expect(text):
        wait_until(lambda: text in screen.getvalue(), 10)

    started = {"event": LogEvent.JOB_INFO, "log": ["a.log"]}
    say(**started, jobid=1, rule_name="measure", wildcards={"job": "batch"})
    tasks[0].give_up("skipped")
    tasks[1].log.touch()
    expect("1 of 2 runs, 0 of 1 outputs done; now phi_fd on disk at n = 20")
    say(event=LogEvent.JOB_FINISHED, job_id=1)
    say(**started, jobid=2, rule_name="figure", wildcards={"figure": "errors"})
    expect("2 of 2 runs, 0 of 1 outputs done; now figure errors")
    say(logging.ERROR, "the disk is full")
    say(event=LogEvent.JOB_FINISHED, job_id=2)
    shown.close()

    output = screen.getvalue()
    assert output.endswith("2 of 2 runs, 1 of 1 outputs done\n")
    assert "the disk is full\n" in output
    assert "chatter" not in output
    assert (output.count("\n") == 2) if terminal else ("\r" not in output)
