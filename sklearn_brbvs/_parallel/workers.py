"""Where tasks run: in this process, or on the workers of joblib's active backend."""

import os
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs
from joblib.externals.loky.backend import resource_tracker
from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend

from .._common import Array
from .._threads import single_threaded
from .payload import Payload, PayloadFile

Results = dict[str, Array]
Task = tuple[Any, ...]
Function = Callable[..., Results]


class Finished(NamedTuple):
    results: Results
    seconds: float


# Takes a task's number and outcome as soon as they are known, in any order.
Receiver = Callable[[int, Finished], None]


def perform(function: Function, features: Any, common: Any, task: Task) -> Finished:
    start = time.perf_counter()
    with single_threaded():
        results = function(features, common, *task)
    return Finished(results, time.perf_counter() - start)


class Workers:
    """This process alone."""

    def __init__(self, features: Any, count: int = 1) -> None:
        self.features, self.count = features, count

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        for number, task in tasks.items():
            receive(number, perform(function, self.features, common, task))

    def close(self) -> None:
        """Free whatever was sent to workers."""


class Pool(Workers):
    """Threads, which share the data, or a backend that is left to move it in its own way."""

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        self._run(function, self.features, common, tasks, receive)

    def _run(
        self, function: Function, features: Any, common: Any, tasks: dict[int, Task], receive: Receiver
    ) -> None:
        calls = [delayed(_call)(number, function, features, common, task) for number, task in tasks.items()]
        if not get_active_backend()[0].supports_return_generator:
            size = 4 * self.count  # a few at a time, so that progress and checkpoints keep up
            with Parallel(self.count) as parallel:
                for start in range(0, len(calls), size):
                    for output in parallel(calls[start : start + size]):
                        receive(*output)
            return
        outputs = Parallel(self.count, return_as="generator_unordered", batch_size=1)(calls)
        try:
            for output in outputs:
                receive(*output)
        except BaseException as error:
            outputs.throw(error)  # stops the workers now, and raises it again


def _call(number: int, function: Function, features: Any, common: Any, task: Task) -> tuple[int, Finished]:
    if isinstance(features, PayloadFile):
        features, common = features.value, common.value
    return number, perform(function, features, common, task)


class Processes(Pool):
    """Processes on this machine, which map the data from one temporary file."""

    _folder: str | None = None
    _features: PayloadFile | None = None

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        self._features = self._features or self._write(self.features)
        file = self._write(common)
        self._run(function, self._features, file, tasks, receive)
        file.path.unlink()

    def _write(self, value: Any) -> PayloadFile:
        try:
            if self._folder is None:
                parent = os.environ.get("JOBLIB_TEMP_FOLDER") or tempfile.gettempdir()
                os.makedirs(parent, exist_ok=True)
                self._folder = tempfile.mkdtemp(prefix="brbvs-", dir=os.path.abspath(parent))
                # The tracker removes the folder even if this process is killed.
                resource_tracker.register(self._folder, "folder")
            return Payload.of(value).write(Path(self._folder, uuid.uuid4().hex))
        except OSError as error:
            raise OSError(
                f"Cannot write the temporary file through which workers share the data: {error}. "
                "Set JOBLIB_TEMP_FOLDER to a folder with room for X, or pass X memory-mapped."
            ) from error

    def close(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
            resource_tracker.unregister(self._folder, "folder")
        self._folder = self._features = None


def start_workers(features: Any, n_jobs: int | None) -> Workers:
    """The workers that `n_jobs` means under the active backend. 1 is this process, under any."""
    backend, configured = get_active_backend()
    n_jobs = configured if n_jobs is None else n_jobs
    if n_jobs == 1:
        return Workers(features)
    dask = sys.modules.get("joblib._dask")
    if dask is not None and isinstance(backend, dask.DaskDistributedBackend):
        from .dask_workers import DaskWorkers

        return DaskWorkers(features, backend)
    count = effective_n_jobs(backend.default_n_jobs if n_jobs is None else n_jobs)
    if count == 1:
        return Workers(features)
    return (Processes if isinstance(backend, LokyBackend | MultiprocessingBackend) else Pool)(features, count)
