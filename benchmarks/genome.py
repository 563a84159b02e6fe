"""Selection and the scan on up to a million int8 markers of 1,000 people: python benchmarks/genome.py"""

import argparse
import time

import numpy as np
import pandas as pd
from common import cpu_seconds, in_new_process, peak_megabytes, quiet, show

from sklearn_brbvs import BRBVSSelector, association_scan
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
    selector = BRBVSSelector(kmax=6, strategy=task, n_jobs=n_jobs, random_state=0)
    before, start = peak_megabytes(), time.perf_counter()
    with quiet():
        seconds, result = cpu_seconds(
            lambda: association_scan(X, y) if task == "scan" else selector.fit(X, y)
        )
    wall = time.perf_counter() - start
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
    ("marginal", 1000, 1_000_000, 2),
    ("scan", 1000, 1_000_000, 1),
    ("marginal", 50_000, 2_000, 1),
    ("marginal", 50_000, 6_000, 1),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)), help="places in CASES")
    rows = [in_new_process(run, *CASES[number]) for number in parser.parse_args().cases]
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
    show(pd.DataFrame(rows, columns=columns))
    for dtype in (np.float64, np.float32):
        print(
            f"Bare products for 100,000 markers in {dtype.__name__}: {bare_products(dtype, 100_000):.1f} CPU s"
        )
