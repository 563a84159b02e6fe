"""Run tasks that share data. How the work is cut never depends on the number of workers."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import Any, Self

from .._termination import unwinding_on_sigterm
from .checkpoint import Checkpoint
from .progress import Progress, clock, say
from .workers import Finished, Function, Results, Task, Workers

_LONG_WAIT = 60.0  # seconds
_TASKS_TIMED = 20


class Runner:
    """A context within which `data` goes to each worker once. `subject` names it in the closing line."""

    def __init__(self, data: Any, n_jobs: int | None = None, verbose: int = 0, *, subject: str = "") -> None:
        self.data, self.n_jobs, self.verbose, self.subject = data, n_jobs, verbose, subject
        self._workers: Workers | None = None
        self._checkpoint: Checkpoint | None = None
        self._start, self._n_finished, self._has_forecast = time.monotonic(), 0, False

    def __enter__(self) -> Self:
        self._exits = ExitStack()
        self._exits.enter_context(unwinding_on_sigterm())
        self._exits.push(self._finish)
        return self

    def __exit__(self, *error: Any) -> None:
        self._exits.__exit__(*error)

    def _finish(self, error: object, *_: object) -> None:
        if self._workers is not None:
            self._workers.close()
        if self.verbose > 0 and error is None:
            tasks = f"{self._n_finished:,} {'task' if self._n_finished == 1 else 'tasks'}"
            subject = self.subject and f" on {self.subject}"
            say(f"Finished {tasks}{subject} in {clock(time.monotonic() - self._start)}")
        elif self.verbose > 0 and self._checkpoint is not None:
            say(f"Stopped. Finished tasks are in {self._checkpoint.folder}: run again to resume.")

    def resume(
        self,
        directory: str | os.PathLike[str],
        identity: dict[str, Any],
        seed: int,
        seed_given: bool,
        revision: Any = None,
    ) -> int:
        """From now on, keep finished tasks in `directory` and skip those it holds. Gives the seed to use."""
        self._checkpoint = replace(Checkpoint.open(directory, identity, seed, seed_given), revision=revision)
        return self._checkpoint.seed

    def forecast(self, what: str, seconds: float) -> None:
        """Say once that a long wait lies ahead, even if progress is not shown."""
        if seconds > _LONG_WAIT and not self._has_forecast:
            self._has_forecast = True
            minutes = round(seconds / 60)
            unit = "minutes" if minutes > 1 else "minute"
            wait = f"{minutes} {unit}" if minutes < 120 else f"{minutes / 60:.0f} hours"
            logging.getLogger("sklearn_brbvs").warning("%s will take about %s more.", what, wait)

    def map(
        self,
        label: str,
        function: Function,
        common: Any,
        tasks: Sequence[Task],
        *,
        keep: bool = True,
        given: Any = None,
        consume: Callable[[int, Results], None] | None = None,
    ) -> list[Results]:
        """`function(data, common, *task)` for each task, in order.

        `keep` allows a checkpoint, which knows a result by `label`, its task and `given`: plain data for what `common`
        owes to earlier stages. `consume` takes each task's number and results as they come, and then none is held.
        """
        done: dict[int, Results] = {}
        consume = consume or done.__setitem__
        checkpoint = self._checkpoint if keep else None
        names = [checkpoint.name(label, given, task) for task in tasks] if checkpoint else []
        seconds = {}
        for number, stored in checkpoint.load(names) if checkpoint else ():
            consume(number, stored.results)
            seconds[number] = stored.seconds
        waiting = {number: task for number, task in enumerate(tasks) if number not in seconds}
        workers, progress = self._workers_for(len(waiting)), None
        if self.verbose > 0:
            progress = Progress(label, len(tasks), list(seconds.values()), workers.count)

        def receive(number: int, finished: Finished) -> None:
            if checkpoint:
                checkpoint.store(names[number], finished)
            consume(number, finished.results)
            self._n_finished += 1
            if progress:
                progress.n_workers = workers.count  # a cluster's may change
                progress.advance(finished.seconds)
            else:
                seconds[number] = finished.seconds
                each = sum(seconds.values()) / len(seconds) if len(seconds) < _TASKS_TIMED else 0
                self.forecast(f"The stage {label!r}", each * (len(tasks) - len(seconds)) / workers.count)

        with progress or nullcontext():
            workers.run(function, common, waiting, receive)
        return [done[number] for number in sorted(done)]

    def _workers_for(self, n_tasks: int) -> Workers:
        if n_tasks <= 1 or self.n_jobs == 1:
            return Workers(self.data)
        from .joblib_workers import start_workers

        self._workers = self._workers or start_workers(self.data, self.n_jobs)
        return self._workers
