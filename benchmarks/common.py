"""What the benchmarks share."""

import json
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from sklearn_brbvs import BivariateSurv

SHARED = Path(__file__).resolve().parents[2] / "shared"
RUNS = Path(__file__).resolve().parent / "runs"
# The model of the method's paper, which is also the simulator's, and the paper's selection.
PAPER_MODEL = {"copula": "C0", "margins": ("PH", "PO")}
PAPER_SELECTION = PAPER_MODEL | {"strategy": "marginal", "method": "joint"}


def cpu_seconds(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median CPU time of `work` on one thread, and its last result."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            result = work()
            times.append(time.process_time() - start)
    return sorted(times)[len(times) // 2], result


@contextmanager
def quiet() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings, so that a study can count them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def shared_data(name: str) -> tuple[pd.DataFrame, Any]:
    """A file of ../shared/data in the R layout. AREDS gets the paper's dummies."""
    path = SHARED / "data" / name
    if not path.exists():
        sys.exit(f"This benchmark needs ../shared/data/{name}.")
    frame = pd.read_csv(path)
    X = frame.drop(columns=frame.filter(regex=r"^(t[12][12]|cens[12]?)$").columns)
    if name == "areds.csv":
        X = X.assign(**{dummy: (X["rs2284665"] == k) * 1.0 for k, dummy in enumerate(("GG", "GT", "TT"))})
    return X, BivariateSurv.from_frame(frame)


def resumable(name: str, run: Callable[..., dict], cases: Sequence[dict], n_jobs: int) -> pd.DataFrame:
    """`run(**case)` for each case. Results go to runs/NAME.jsonl as they come, and are not computed twice."""
    RUNS.mkdir(exist_ok=True)
    path, done = RUNS / f"{name}.jsonl", {}

    def key(case: dict) -> str:
        return json.dumps(case, sort_keys=True)

    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            record = json.loads(line)
        except ValueError:  # cut short by a kill
            continue
        done[key(record["case"])] = record["result"]
    waiting = [case for case in cases if key(case) not in done]
    results = Parallel(n_jobs, return_as="generator")(delayed(run)(**case) for case in waiting)
    with open(path, "a") as file:
        for number, (case, result) in enumerate(zip(waiting, results, strict=True), 1):
            done[key(case)] = result
            print("\n" + json.dumps({"case": case, "result": result}), end="", file=file, flush=True)
            if number % 50 == 0:
                print(f"{name}: {number} of {len(waiting)}", file=sys.stderr)
    return pd.DataFrame([case | done[key(case)] for case in cases])


def show(table: pd.DataFrame) -> None:
    """Print as Markdown, for the docs."""
    rows = [list(map(str, table.columns)), ["---"] * table.shape[1], *table.map(str).to_numpy().tolist()]
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), end="\n\n")


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that one measurement's memory does not count in the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """The most memory this process has held, on Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024
