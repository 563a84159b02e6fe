"""The scan of a .bed file beside plink2's: python benchmarks/scan_speed.py. It needs plink2 on the path."""

import resource
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import cpu_seconds, quiet, show

from sklearn_brbvs import BivariateSurv, association_scan
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.io import read_genotypes

N_COVARIATES, N_DISTINCT = 12, 2000
FREQUENCIES = {"0.1% to 50%": (0.001, 0.5), "5% to 50%": (0.05, 0.5)}


def study(n: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, N_COVARIATES)), [f"p{i}" for i in range(n)]).add_prefix("c")
    times = (
        -np.log(get_copula("C0").sample(n, 2.0, rng).T) * np.exp(-0.4 * X["c0"] - 0.2 * X["c1"]).to_numpy()
    )
    end = rng.uniform(0.1, 0.6, n)
    return X, BivariateSurv.from_events(
        np.minimum(times[0], end), times[0] < end, np.minimum(times[1], end), times[1] < end
    )


def write_markers(stem: Path, n: int, n_markers: int, frequencies: tuple[float, float]) -> None:
    """Frequencies are uniform on the log scale. Most markers are earlier ones with the people shifted, to save time."""
    rng = np.random.default_rng(1)
    chances = np.exp(rng.uniform(*np.log(frequencies), (min(N_DISTINCT, n_markers), 1))).astype(np.float32)
    counts = (rng.random((2, len(chances), n), dtype=np.float32) < chances).sum(axis=0, dtype=np.uint8)
    codes = np.array([3, 2, 0], dtype=np.uint8)[counts].reshape(len(chances), -1, 4)
    packed = (codes << np.arange(0, 8, 2, dtype=np.uint8)).sum(axis=2, dtype=np.uint8)
    with open(f"{stem}.bed", "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for shift in range(n_markers // len(chances)):
            file.write(np.roll(packed, shift, axis=1).tobytes())
    Path(f"{stem}.bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(n_markers)))
    Path(f"{stem}.fam").write_text("".join(f"0 p{i} 0 0 0 -9\n" for i in range(n)))


def scan(stem: Path, X: pd.DataFrame, y: np.ndarray, **options: object) -> None:
    with quiet():
        association_scan(read_genotypes(stem, X), y, adjust=list(X), out=f"{stem}.tsv", **options)


def plink2_seconds(stem: Path, X: pd.DataFrame, y: np.ndarray) -> float:
    X.assign(case=1 + np.isfinite(y["upper1"])).to_csv(f"{stem}.pheno", sep="\t", index_label="#IID")
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = ["plink2", "--bfile", stem, "--threads", "1", "--memory", "2000", "--out", stem]
    command += [
        "--pheno",
        f"{stem}.pheno",
        "--pheno-name",
        "case",
        "--covar",
        f"{stem}.pheno",
        "--covar-name",
        *X,
    ]
    subprocess.run([*command, "--glm", "cc-residualize", "hide-covar"], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def speeds(stem: Path, n: int = 20_000, n_markers: int = 20_000, n_seeds: int = 5) -> None:
    """Opening the file and writing the table count. The time for 20 markers stands for the null fit."""
    tasks = {
        "Default": lambda X, y: cpu_seconds(lambda: scan(stem, X, y))[0],
        "`shared=True`": lambda X, y: cpu_seconds(lambda: scan(stem, X, y, shared=True))[0],
        "plink2": lambda X, y: plink2_seconds(stem, X, y),
    }
    studies = [study(n, seed) for seed in range(n_seeds)]

    def seconds() -> np.ndarray:
        return np.array([[task(*data) for data in studies] for task in tasks.values()])

    write_markers(stem, n, 20, (0.05, 0.5))
    fixed = seconds()
    rows = [["The null fit, in seconds", *(f"{np.median(some):.1f}" for some in fixed)]]
    for label, frequencies in FREQUENCIES.items():
        write_markers(stem, n, n_markers, frequencies)
        millions = n * n_markers / (seconds() - fixed) / 1e6
        rows.append([label, *(f"{np.median(some):.0f} ({some.min():.0f})" for some in millions)])
    show(pd.DataFrame(rows, columns=["Allele frequencies", *tasks]))


def memory(stem: Path, n: int = 400, sizes: tuple[int, int] = (100_000, 300_000)) -> None:
    (X, y), found = study(n, 0), []
    for n_markers in sizes:
        write_markers(stem, n, n_markers, (0.2, 0.5))
        tracemalloc.start()
        genotypes = read_genotypes(stem, X)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        association_scan(genotypes, y, adjust=list(X), shared=True, out=f"{stem}.tsv")
        found.append((held, tracemalloc.get_traced_memory()[1] - held))
        tracemalloc.stop()
    of_x, of_scan = np.diff(found, axis=0)[0] / np.diff(sizes)
    print(
        f"Bytes for each marker: X holds {of_x:.0f}, and the scan adds {of_scan:.0f} to {found[0][1] / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        speeds(Path(folder) / "study")
        memory(Path(folder) / "study")
