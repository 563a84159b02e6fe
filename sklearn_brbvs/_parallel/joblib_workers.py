"""The workers of joblib's active backend. This module is imported when a stage first has several tasks."""

import os
import sys
import threading
from collections.abc import Generator
from contextlib import ExitStack, suppress
from functools import cache
from multiprocessing import Pipe
from pickle import PicklingError
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import LokyBackend, get_active_backend

from .._files import temporary_folder
from .cluster import DaskWorkers
from .workers import Finished, Function, Receiver, Shared, Task, Workers, perform


class Pool(Workers):
    """One `Parallel` for many stages. For processes, it writes each large array once to a file that they map."""

    def __init__(self, data: Any, count: int, options: dict[str, Any]) -> None:
        super().__init__(Shared(data), count)
        self._options, self._open = options | {"batch_size": 1}, ExitStack()
        self._parallel: Parallel | None = None
        self._spent_bytes = 0

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        shared = Shared(common)
        calls = [delayed(_call)(n, function, self.data, shared, task) for n, task in tasks.items()]
        outputs = self._outputs(calls)
        try:
            for output in outputs:
                receive(*output)
        except BaseException as error:
            outputs.throw(error)  # stops the workers now, and raises it again
        # joblib keeps the files of past stages until it is closed, after which the data are written anew.
        self._spent_bytes += shared.n_bytes
        if self._spent_bytes > self.data.n_bytes:
            self.close()

    def _outputs(self, calls: list[Any]) -> Generator[tuple[int, Finished], None, None]:
        if self._parallel is None:
            try:
                parallel = Parallel(self.count, return_as="generator_unordered", **self._options)
            except ValueError:  # this backend gives results only in whole lists
                parallel = Parallel(self.count, **self._options)
            self._parallel = self._open.enter_context(parallel)
        # Lists are kept short, so that progress and checkpoints keep up.
        size = 4 * self.count if self._parallel.return_as == "list" else len(calls)
        try:
            for start in range(0, len(calls), size):
                yield from self._parallel(calls[start : start + size])
        except PicklingError as error:
            raise OSError(
                "Cannot pass the data to the workers, which share them through temporary files. Set "
                "JOBLIB_TEMP_FOLDER, or temp_folder in joblib.parallel_config, to a folder with room for X, "
                "or pass X memory-mapped."
            ) from error

    def close(self) -> None:
        self._open.close()
        self._parallel, self._spent_bytes = None, 0


def _call(number: int, function: Function, data: Any, common: Any, task: Task) -> tuple[int, Finished]:
    return number, perform(function, data.value, common.value, task)


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe into which nothing is written, so a read from it returns only when this process has ended."""
    return Pipe(duplex=False)


def _begin_worker(lifeline: Any, initializer: Any, arguments: tuple[Any, ...], _folder: str) -> None:
    """Without this, workers outlive a parent that is killed, and joblib's files last as long as they do."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    if initializer is not None:
        initializer(*arguments)


def _options(backend: Any) -> dict[str, Any]:
    with parallel_config() as settings:
        given = settings["temp_folder"]
    # Left to itself, joblib takes /dev/shm, which counts as a job's memory and may be smaller than X.
    folder = os.fspath(given) if isinstance(given, str | os.PathLike) else temporary_folder()
    if not isinstance(backend, LokyBackend):
        return {"temp_folder": folder}
    users = backend.backend_kwargs.get("initializer"), backend.backend_kwargs.get("initargs", ())
    # joblib heeds a new temp_folder only with new workers, which it starts if their arguments differ.
    return {"temp_folder": folder, "initializer": _begin_worker, "initargs": (_lifeline()[0], *users, folder)}


def start_workers(data: Any, n_jobs: int | None) -> Workers:
    """The workers that `n_jobs` means under the active backend. 1 is this process, under any."""
    backend, configured = get_active_backend()
    n_jobs = configured if n_jobs is None else n_jobs
    if n_jobs == 1:
        return Workers(data)
    dask = sys.modules.get("joblib._dask")
    if dask is not None and isinstance(backend, dask.DaskDistributedBackend):
        return DaskWorkers(data, backend)
    count = effective_n_jobs(backend.default_n_jobs if n_jobs is None else n_jobs)
    return Workers(data) if count == 1 else Pool(data, count, _options(backend))
