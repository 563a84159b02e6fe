"""Data, comparisons and tasks for these tests. Worker processes import this too."""

import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
from joblib import parallel_config

import sklearn_brbvs
from sklearn_brbvs._data.sources import DenseSource
from sklearn_brbvs._search.features import FeatureArray, Features
from sklearn_brbvs._search.ranking import leaders as ranking

STRATEGIES = ("marginal", "conditional")
METHODS = (*STRATEGIES, "scan")
_marginal_task = ranking._marginal_task


def genotypes(n_rows=300, n_features=24):
    """Column 0 acts on both margins, 1 on the first and the last on the second."""
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, size=(n_rows, n_features), dtype=np.int8)
    frailty = rng.gamma(2, 0.5, size=(n_rows, 1))
    risk = np.column_stack([X[:, 0] + X[:, 1], X[:, 0] - X[:, -1] + 2]) - 2.0
    times = rng.exponential(size=(n_rows, 2)) / frailty / np.exp(risk)
    seen = np.minimum(times, rng.uniform(2, 8, size=(n_rows, 1)))
    events = seen == times
    return X, sklearn_brbvs.BivariateSurv.from_events(seen[:, 0], events[:, 0], seen[:, 1], events[:, 1])


def selector(strategy="marginal", **options):
    defaults = {"kmax": 4, "n_rep": 15, "random_state": 0, "refit": False}
    return sklearn_brbvs.BRBVSSelector(strategy=strategy, **(defaults | options))


def tables(fitted):
    return {
        name: getattr(fitted, name)
        for name in ("path_", "frequencies_", "rounds_", "evidence_")
        if hasattr(fitted, name)
    }


def answer(method, X, y, **options):
    """Every table that the method gives."""
    if method == "scan":
        return {"scan": sklearn_brbvs.association_scan(X, y, **options).loc[:, :"few_carriers"]}
    if method == "default":
        return tables(selector("auto", **{"n_rep": 2} | options | {"kmax": None}).fit(X, y))
    return tables(selector(method, **options).fit(X, y))


@cache
def expected(method):
    """The answer of one process, in one span, on dense float64."""
    X, y = genotypes()
    found = answer(method, X.astype(float), y)
    if method == "scan":
        assert set(found["scan"].nlargest(3, "chi2").index) == {"x0", "x1", "x23"}
    else:
        assert set(found["frequencies_"].nlargest(2, "margin2").index) == {"x0", "x23"}
    return found


def assert_same(found, wanted, exact=False):
    from pandas.testing import assert_frame_equal

    assert found.keys() == wanted.keys()
    for name, table in wanted.items():
        close = {"rtol": 1e-4, "atol": 1e-5} if name == "scan" else {"rtol": 1e-6}  # single precision
        assert_frame_equal(found[name], table, check_exact=exact, **({} if exact else close))


def as_features(source):
    ids = np.arange(source.n_columns)
    return Features(source, (FeatureArray(ids, ids[:, None, None], ((None,),)),))


class Logged:
    """Notes in a file each process that unpickles it, each time."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.log, "a") as file:
            file.write(f"{os.getpid()}\n")


class LoggedSource(Logged, DenseSource):
    __reduce__ = object.__reduce__

    def __init__(self, array, log):
        DenseSource.__init__(self, array)
        self.log = log


def column_sum(features, common, column, pause=0.0):
    time.sleep(pause)
    return {"sum": features.source.read(slice(column, column + 1)).sum(axis=0), "pid": np.array(os.getpid())}


def mapped_file(features, common):
    root = features.source.array
    while isinstance(root.base, np.ndarray):
        root = root.base
    return {"file": np.array(str(root.filename)), "inode": np.array(os.stat(root.filename).st_ino)}


def environment(features, common):
    from threadpoolctl import threadpool_info

    features.source.read(slice(0, 1))
    threads = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {"threads": np.array(threads), "modules": np.array(list(sys.modules))}


def common_sum(features, common):
    return {"sum": common.sum()}


def note_process(folder):
    (Path(folder) / f"worker-{os.getpid()}").touch()


def product(data, common, factor):
    return {"data": data, "product": common * factor}


def failing(features, common):
    raise ZeroDivisionError("from a task")


def stalling_task(features, job, group, span):
    """The first group of subsamples as usual; the others say who took them, and never end."""
    if group.start:
        Path(f"busy-{os.getpid()}").touch()
        time.sleep(600)
    return _marginal_task(features, job, group, span)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def run_until_stored(strategy, count):
    """A program that hangs once it has stored `count` tasks. It has no seed of its own."""
    from sklearn_brbvs._parallel.checkpoint import Checkpoint

    store = Checkpoint.store

    def store_and_hang(self, *args):
        store(self, *args)
        if len(list(self.folder.glob("*.npz"))) == count:
            Path("hanging").touch()
            time.sleep(600)

    Checkpoint.store = store_and_hang
    selector(strategy, checkpoint="checkpoint", random_state=None).fit(*genotypes())


def run_until_interrupted():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    warnings.simplefilter("always")
    ranking._marginal_task = stalling_task
    try:
        with parallel_config(max_nbytes=0):  # so that even these few data go through files
            selector(checkpoint="checkpoint", n_jobs=2, verbose=1).fit(*genotypes())
    except KeyboardInterrupt:
        print("Temporary files:", list(Path("temporary").glob("*/*")))
        sys.exit(130)


@contextmanager
def program(call, folder):
    """A process in a group of its own, which runs a function of this folder, as in "support.function()"."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    (folder / "temporary").mkdir()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "TMPDIR": str(folder / "temporary")}
    environment.pop("JOBLIB_TEMP_FOLDER", None)
    command = [sys.executable, "-c", f"from scale import {call.partition('.')[0]}; {call}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def write_plink(folder, calls):
    n, p = calls.shape
    bits = np.zeros((p, -(-n // 4) * 4), dtype=np.uint8)
    bits[:, :n] = np.array([0b11, 0b10, 0b00], dtype=np.uint8)[calls.T]
    packed = (bits.reshape(p, -1, 4) << np.array([0, 2, 4, 6], dtype=np.uint8)).sum(axis=2, dtype=np.uint8)
    (folder / "study.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    (folder / "study.fam").write_text("".join(f"f id{i} 0 0 1 -9\n" for i in range(n)))
    (folder / "study.bim").write_text("".join(f"1 x{j} 0 {j + 1} A G\n" for j in range(p)))
    return sklearn_brbvs.io.read_plink(folder / "study.bed")


def memory_mapped(folder, X):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")
