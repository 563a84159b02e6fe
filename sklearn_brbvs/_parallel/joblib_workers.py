"""The workers of joblib's active backend.

joblib has no public way to tell which backend is active, or to remove a folder after a kill. docs/scale.md
compares `Processes`, which needs both, with joblib's own sharing of arrays.

This module is imported when a stage first has several tasks.
"""

import os
import shutil
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.externals.loky.backend import resource_tracker
from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend

from .payload import Payload, PayloadFile
from .workers import Finished, Function, Receiver, Task, Workers, perform


class Pool(Workers):
    """Threads, which share the data, or a backend that is left to move it in its own way."""

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        calls = [delayed(_call)(n, function, self.data, common, task) for n, task in tasks.items()]
        try:
            parallel = Parallel(self.count, return_as="generator_unordered", batch_size=1)
        except ValueError:  # this backend gives results only in whole lists
            size = 4 * self.count  # a few at a time, so that progress and checkpoints keep up
            with Parallel(self.count) as parallel:
                for start in range(0, len(calls), size):
                    for output in parallel(calls[start : start + size]):
                        receive(*output)
            return
        outputs = parallel(calls)
        try:
            for output in outputs:
                receive(*output)
        except BaseException as error:
            outputs.throw(error)  # stops the workers now, and raises it again


def _call(number: int, function: Function, data: Any, common: Any, task: Task) -> tuple[int, Finished]:
    if isinstance(data, PayloadFile):
        data, common = data.value, common.value
    return number, perform(function, data, common, task)


class Processes(Workers):
    """Processes on this machine, which map the data from one temporary file."""

    _folder: str | None = None
    _data_file: PayloadFile | None = None

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        self._data_file = self._data_file or self._write(self.data)
        common_file = self._write(common)
        Pool(self._data_file, self.count).run(function, common_file, tasks, receive)
        common_file.path.unlink()

    def _write(self, value: Any) -> PayloadFile:
        try:
            if self._folder is None:
                parent = _temporary_folder()
                os.makedirs(parent, exist_ok=True)
                self._folder = tempfile.mkdtemp(prefix="brbvs-", dir=os.path.abspath(parent))
                # The tracker removes the folder even if this process is killed.
                resource_tracker.register(self._folder, "folder")
            return Payload.of(value).write(Path(self._folder, uuid.uuid4().hex))
        except OSError as error:
            raise OSError(
                f"Cannot write the temporary file through which workers share the data: {error}. "
                "Set JOBLIB_TEMP_FOLDER, or temp_folder in joblib.parallel_config, to a folder with room for X, "
                "or pass X memory-mapped."
            ) from error

    def close(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
            resource_tracker.unregister(self._folder, "folder")
        self._folder = self._data_file = None


def _temporary_folder() -> str:
    """The folder that joblib itself would use."""
    with parallel_config() as settings:
        configured = settings["temp_folder"]
    if isinstance(configured, str | os.PathLike):
        return os.fspath(configured)
    return os.environ.get("JOBLIB_TEMP_FOLDER") or tempfile.gettempdir()


def start_workers(data: Any, n_jobs: int | None) -> Workers:
    """The workers that `n_jobs` means under the active backend. 1 is this process, under any."""
    backend, configured = get_active_backend()
    n_jobs = configured if n_jobs is None else n_jobs
    if n_jobs == 1:
        return Workers(data)
    dask = sys.modules.get("joblib._dask")
    if dask is not None and isinstance(backend, dask.DaskDistributedBackend):
        from .dask_workers import DaskWorkers

        return DaskWorkers(data, backend)
    count = effective_n_jobs(backend.default_n_jobs if n_jobs is None else n_jobs)
    if count == 1:
        return Workers(data)
    return (Processes if isinstance(backend, LokyBackend | MultiprocessingBackend) else Pool)(data, count)
