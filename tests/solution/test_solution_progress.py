"""The lines that announce slow steps."""

import logging
import queue
import time
from logging.handlers import QueueHandler

from phifd.solution import progress


def test_only_a_slow_step_is_announced(monkeypatch):
    heard = queue.SimpleQueue()
    monkeypatch.setattr(logging.getLogger("phifd.progress"), "handlers", [QueueHandler(heard)])
    with progress.step("blinking"):
        pass
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.step("waiting"):
        assert heard.get(timeout=30).getMessage().startswith("phifd: waiting")


def test_each_of_nested_and_later_steps_is_announced(monkeypatch):
    heard = queue.SimpleQueue()
    monkeypatch.setattr(logging.getLogger("phifd.progress"), "handlers", [QueueHandler(heard)])
    monkeypatch.setattr(progress, "PATIENCE", 0)
    for _ in range(2):
        with progress.step("outer"), progress.step("inner"):
            said = [heard.get(timeout=30).getMessage().split()[1] for _ in range(2)]
        assert said == ["outer", "inner"]
        time.sleep(0.3)  # the thread that announces them ends meanwhile
