"""Progress on standard error, under a clock that the tests move."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scale import support
from scale.support import as_features, wait_until

from sklearn_brbvs._data.sources import DenseSource
from sklearn_brbvs._parallel import progress
from sklearn_brbvs._parallel.progress import Progress
from sklearn_brbvs._parallel.runner import Runner


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    return clock


def screen(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


@pytest.mark.parametrize("terminal", [False, True])
def test_time_left(terminal, clock, monkeypatch):
    stream = screen(monkeypatch, terminal)
    with Progress("Ranking", 9, [], n_workers=2) as shown:
        wait_until(lambda: "Ranking: 0 of 9 tasks in 00:00, time left not yet known" in stream.getvalue())
        shown.advance(30)
        clock.now = 20
        # Eight tasks of 30 s on two workers, 20 s into the next.
        wait_until(lambda: "1 of 9 tasks in 00:20, about 01:40 left" in stream.getvalue())
    assert stream.getvalue().endswith("Ranking: done in 00:20\n")
    assert ("\r" in stream.getvalue()) == terminal
    assert terminal or stream.getvalue().count("\n") <= 4


def test_time_left_after_a_resume(clock, monkeypatch):
    stream = screen(monkeypatch, False)
    with Progress("Ranking", 100, [60.0] * 90, n_workers=1) as shown:
        assert stream.getvalue().startswith(
            "Ranking: 90 of 100 tasks are in the checkpoint, about 10:00 left"
        )
        shown.advance(20)  # on a faster machine
        clock.now = 15
        wait_until(lambda: "91 of 100 tasks in 00:15, about 02:45 left" in stream.getvalue())


def test_short_stages_are_quiet(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 600)

    def printed(verbose, folder):
        with Runner(as_features(DenseSource(np.eye(3))), verbose=verbose, subject="3 features") as runner:
            runner.resume(tmp_path / folder, {}, 0, True)
            for label in ("One", "Two"):
                runner.map(label, support.column_sum, None, [(0,), (1,)])
        output, errors = capsys.readouterr()
        assert not output
        return errors.splitlines()

    assert printed(0, "a") == []
    (line,) = printed(1, "b")
    assert line.startswith("Finished 4 tasks on 3 features in ")
    assert printed(1, "b")[0] == "One: 2 of 2 tasks are in the checkpoint"
