"""Selection and the scan on up to a million int8 markers of 1,000 people: python benchmarks/genome.py"""

import sys
import time
from unittest import mock

import numpy as np
import pandas as pd
from common import PAPER_MODEL, PAPER_SELECTION, cpu_seconds, in_new_process, peak_megabytes, quiet, show
from joblib.externals.loky import get_reusable_executor

from sklearn_brbvs import BRBVSSelector, association_scan
from sklearn_brbvs._parallel.runner import Runner
from sklearn_brbvs.datasets import make_bivariate_survival


def genotypes(n_rows: int, n_markers: int) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Allele frequencies of 5% to 50%, with scenario A's three features planted far apart."""
    causal, y = make_bivariate_survival("A", n_rows, 3, features="genotype", random_state=0, return_X_y=True)
    rng = np.random.default_rng(0)
    X, thresholds = (
        np.empty((n_rows, n_markers), dtype=np.int8),
        rng.integers(13, 129, n_markers, dtype=np.uint8),
    )
    for row in X:
        (rng.integers(0, 256, (2, n_markers), dtype=np.uint8) < thresholds).sum(
            axis=0, out=row, dtype=np.int8
        )
    places = [7, n_markers // 2, n_markers - 3]
    X[:, places] = causal
    return X, y, [f"x{place}" for place in places]


def run(task: str, n_rows: int, n_markers: int, n_jobs: int) -> list[str]:
    X, y, (first, second, third) = genotypes(n_rows, n_markers)
    selector = BRBVSSelector(**PAPER_SELECTION | {"strategy": task}, kmax=6, n_jobs=n_jobs, random_state=0)
    before, start = peak_megabytes(), time.perf_counter()
    with quiet():
        seconds, result = cpu_seconds(
            lambda: (
                association_scan(X, y, **PAPER_MODEL, test="score") if task == "scan" else selector.fit(X, y)
            )
        )
    wall = time.perf_counter() - start
    get_reusable_executor().shutdown()  # idle workers would keep this process for five minutes
    if task == "scan":
        found = set(result["chi2"].nlargest(3).index) == {first, second, third}
    else:
        chosen = [set(result.selected_[margin]) for margin in ("margin1", "margin2")]
        found = {first, second} <= chosen[0] and {first, third} <= chosen[1]
        found = found and chosen[0] | chosen[1] == {first, second, third}
    local = [f"{seconds:.1f}", f"{peak_megabytes() - before:.0f}"] if n_jobs == 1 else ["", ""]
    return [
        task,
        f"{n_rows:,}",
        f"{n_markers:,}",
        str(n_jobs),
        f"{wall:.1f}",
        *local,
        "yes" if found else "NO",
    ]


def biobank_stages() -> dict[str, float]:
    """CPU seconds for each task of a run on 500,000 people, where a task has one subsample and 4,000 markers."""
    X, y, _ = genotypes(500_000, 200)
    X = np.asfortranarray(X)
    wide = np.empty((len(X), 4000), dtype=np.int8, order="F")
    for copy in range(20):  # shifted copies are unrelated to the outcome, and quicker to make
        wide[:, 200 * copy : 200 * (copy + 1)] = np.roll(X, copy, axis=0)
    stages, run_stage = {}, Runner.map

    def timed(
        runner: Runner, label: str, function: object, common: object, tasks: list, **options: object
    ) -> list:
        seconds, results = cpu_seconds(lambda: run_stage(runner, label, function, common, tasks, **options))
        stages[label] = round(seconds / len(tasks), 1)
        return results

    with quiet(), mock.patch.object(Runner, "map", timed):
        BRBVSSelector(**PAPER_SELECTION, kmax=6, n_rep=1, refit=False, random_state=0).fit(wide, y)
    return stages | {"Peak MB beyond the data": round(peak_megabytes() - (wide.nbytes + X.nbytes) / 2**20)}


def bare_products(dtype: type, n_markers: int) -> float:
    """Only the screen's matrix products: 47 weighted sums of each marker on each of 100 subsamples of 500."""
    rng = np.random.default_rng(0)
    weights, block = rng.random((100, 47, 500)).astype(dtype), rng.random((500, 1000)).astype(dtype)

    def multiply() -> None:
        for _ in range(n_markers // 1000):
            for own in weights:
                own @ block

    return cpu_seconds(multiply)[0]


CASES = [
    ("marginal", 1000, 100_000, 1),
    ("marginal", 1000, 100_000, 2),
    ("conditional", 1000, 100_000, 1),
    ("marginal", 1000, 1_000_000, 1),
    ("scan", 1000, 1_000_000, 1),
]

if __name__ == "__main__":
    columns = [
        "Task",
        "People",
        "Markers",
        "Workers",
        "Wall s",
        "CPU s",
        "MB beyond the data",
        "Found the planted ones alone",
    ]
    for dtype in (np.float64, np.float32):
        print(
            f"Bare products for 100,000 markers in {dtype.__name__}: {bare_products(dtype, 100_000):.1f} CPU s"
        )
    rows = []
    for case in CASES:
        rows.append(in_new_process(run, *case))
        print(*rows[-1], file=sys.stderr)
    show(pd.DataFrame(rows, columns=columns))
    print("500,000 people:", in_new_process(biobank_stages))
