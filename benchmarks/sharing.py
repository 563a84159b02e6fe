"""What it costs to get X to worker processes, here and with plain joblib: python benchmarks/sharing.py"""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed

from sklearn_brbvs._data.sources import DenseSource
from sklearn_brbvs._parallel.runner import Runner

N_WORKERS, N_STAGES, REPEATS = 2, 6, 7
TASKS = [(start,) for start in range(0, 2000, 100)]


def task(source: DenseSource, common: None, start: int) -> dict:
    """Next to no work, so that the time is that of sharing."""
    return {"sum": source.read(slice(start, start + 100)).sum()}


def ours(source: DenseSource) -> list:
    with Runner(source, N_WORKERS) as runner:
        return [runner.map("", task, None, TASKS) for _ in range(N_STAGES)]


def stage(parallel: Parallel, source: DenseSource) -> list:
    return parallel(delayed(task)(source, None, *arguments) for arguments in TASKS)


def each_stage(source: DenseSource) -> list:
    return [stage(Parallel(N_WORKERS), source) for _ in range(N_STAGES)]


def kept_open(source: DenseSource) -> list:
    with Parallel(N_WORKERS) as parallel:
        return [stage(parallel, source) for _ in range(N_STAGES)]


def megabytes_written() -> float:
    """By this process, to files and pipes, on Linux."""
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0]) / 1e6


WAYS = {"Here": ours, "A new Parallel for each stage": each_stage, "One Parallel for all stages": kept_open}


def costs(n_features: int) -> dict[str, np.ndarray]:
    """Each way's median elapsed seconds and megabytes written. The ways take turns."""
    source = DenseSource(np.random.default_rng(0).integers(0, 3, (n_features, 1000), dtype=np.int8).T)
    expected = ours(source)  # which also starts the workers
    runs = {name: [] for name in WAYS}
    for _ in range(REPEATS):
        for name, way in WAYS.items():
            start, before = time.perf_counter(), megabytes_written()
            assert way(source) == expected
            runs[name].append((time.perf_counter() - start, megabytes_written() - before))
    return {name: np.median(measured, axis=0) for name, measured in runs.items()}


def sees_changes(way: Callable[[DenseSource], list]) -> bool:
    """Whether workers get the values of a copy-on-write map, and not those of its file."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "X.npy"), np.zeros((1000, 2000), dtype=np.int8))
        X = np.load(Path(folder, "X.npy"), mmap_mode="c")
        X += 1
        return way(DenseSource(X))[0][0]["sum"] > 0


if __name__ == "__main__":
    os.environ.setdefault("JOBLIB_TEMP_FOLDER", tempfile.gettempdir())  # or joblib would use /dev/shm
    rows = [
        (f"{n_features // 1000:,}", name, f"{seconds:.2f}", f"{written:,.0f}")
        for n_features in (2_000, 100_000, 1_000_000)
        for name, (seconds, written) in costs(n_features).items()
    ]
    show(pd.DataFrame(rows, columns=["MB of X", "Way", "Elapsed s", "MB written"]))
    changes = [(name, sees_changes(way)) for name, way in WAYS.items()]
    show(pd.DataFrame(changes, columns=["Way", "Workers see changes to a copy-on-write map"]))
