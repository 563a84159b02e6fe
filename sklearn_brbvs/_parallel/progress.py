"""A stage's progress and the time it has left, on standard error: a bar on a terminal, or else lines."""

import sys
import threading
import time
from typing import Any, Self

from tqdm import tqdm

_QUIET_SECONDS = 1.0  # a stage that is over sooner shows nothing
_TICK_SECONDS = 0.5
_LINE_SECONDS = (10.0, 300.0)  # the least and the most between lines


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def clock(seconds: float) -> str:
    return tqdm.format_interval(round(seconds))


class Progress:
    """`stored` holds the seconds that the tasks found in a checkpoint took."""

    def __init__(self, label: str, total: int, stored: list[float], n_workers: int) -> None:
        self.label, self.total, self.n_workers = label, total, n_workers
        self._stored, self._fresh = stored, list[float]()
        self._start = self._last_finish = time.monotonic()
        self._last_line: float | None = None
        self._has_estimated = False
        self._bar: Any = None
        self._over = threading.Event()
        # A thread, so that a stage shows life during a long task.
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if self._stored:
            left = f", {self._estimate()}" if self._done < self.total else ""
            say(f"{self.label}: {self._done} of {self.total} tasks are in the checkpoint{left}")
        self._ticker.start()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._over.set()
        self._ticker.join()
        if self._bar is not None:
            self._bar.close()
        if error is None and (self._bar is not None or self._last_line is not None):
            say(f"{self.label}: done in {clock(time.monotonic() - self._start)}")

    def advance(self, seconds: float) -> None:
        self._fresh.append(seconds)
        self._last_finish = time.monotonic()

    @property
    def _done(self) -> int:
        return len(self._stored) + len(self._fresh)

    def _estimate(self) -> str:
        # From the tasks' own times: the rate of arrivals misleads at the start, and after a resume.
        times = self._fresh or self._stored
        if not times:
            return "time left not yet known"
        each, waiting = sum(times) / len(times), self.total - self._done
        left = each * max(waiting / self.n_workers, 1) - min(time.monotonic() - self._last_finish, each)
        return f"about {clock(max(left, 1))} left"

    def _tick(self) -> None:
        pause = _QUIET_SECONDS
        while not self._over.wait(pause):
            pause = _TICK_SECONDS
            elapsed = time.monotonic() - self._start
            status = f"{self._done} of {self.total} tasks in {clock(elapsed)}, {self._estimate()}"
            if sys.stderr is not None and sys.stderr.isatty():
                self._draw(status)
            elif self._line_is_due(elapsed):
                self._last_line, self._has_estimated = elapsed, self._done > 0
                say(f"{self.label}: {status}")

    def _line_is_due(self, elapsed: float) -> bool:
        if self._last_line is None or (self._done > 0 and not self._has_estimated):
            return True
        return elapsed - self._last_line >= min(max(elapsed / 10, _LINE_SECONDS[0]), _LINE_SECONDS[1])

    def _draw(self, status: str) -> None:
        if self._bar is None:
            layout = "{percentage:3.0f}%|{bar:20}| {desc}"
            self._bar = tqdm(total=self.total, initial=self._done, bar_format=layout, leave=False)
        self._bar.n = self._done
        self._bar.set_description_str(f"{self.label}: {status}")
