"""Tasks, and the plainest place to run them: this process. Other workers build on it."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from .._common import Array
from .._threads import single_threaded

Results = dict[str, Array]
Task = tuple[Any, ...]
Function = Callable[..., Results]


class Finished(NamedTuple):
    results: Results
    seconds: float


# Takes a task's number and outcome as soon as they are known, in any order.
Receiver = Callable[[int, Finished], None]


def perform(function: Function, data: Any, common: Any, task: Task) -> Finished:
    start = time.perf_counter()
    with single_threaded():
        results = function(data, common, *task)
    return Finished(results, time.perf_counter() - start)


class Workers:
    """This process alone."""

    def __init__(self, data: Any, count: int = 1) -> None:
        self.data, self.count = data, count

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        for number, task in tasks.items():
            receive(number, perform(function, self.data, common, task))

    def close(self) -> None:
        """Free whatever was sent to workers."""
