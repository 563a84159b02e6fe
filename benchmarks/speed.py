"""CPU seconds on one core, beside commit 8d9b668 and scikit-survival: python benchmarks/speed.py

It needs git, a Unix system and about eight minutes. Words on the command line choose the rows that contain them.
"""

import io
import os
import pickle
import signal
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import cpu_seconds, quiet, shared_data, show
from coxnet import cross_validated_coefficients, one_margin
from sksurv.linear_model import CoxPHSurvivalAnalysis
from speed_tasks import Corner, corners, other_tasks, reference_fits, reference_model, simulated

RELEASE = "8d9b668"
LIMIT = 60.0  # CPU seconds, after which a run is stopped
HERE = Path(__file__).resolve().parent


def timed(corner: Corner, package: Path, folder: Path) -> float:
    """In a new process that imports the package from the folder `package`. Infinite if it passes the limit."""
    (folder / "task").write_bytes(pickle.dumps((corner.estimator, corner.parameters, *corner.data)))
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command = [sys.executable, HERE / "timed_fit.py", folder / "task", str(LIMIT)]
    run = subprocess.run(
        command, env=os.environ | threads | {"PYTHONPATH": str(package)}, stdout=subprocess.PIPE
    )
    if run.returncode == -signal.SIGPROF:
        return np.inf
    run.check_returncode()
    return float(run.stdout)


def beside_the_release(chosen: list[Corner]) -> pd.DataFrame:
    rows, before = [], {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE, "sklearn_brbvs"], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for corner in chosen:
            then = before[corner.label] = (
                before[corner.like] if corner.like else timed(corner, folder, folder)
            )
            now, stopped = timed(corner, HERE.parent, folder), np.isinf(then)
            share = f"{'under ' * int(stopped)}{now / min(then, LIMIT):.2f}"
            target = "" if corner.target is None else f"{corner.target:.2f}"
            rows.append(
                (corner.label, f"{now:.2f}", f"over {LIMIT:.0f}" if stopped else f"{then:.2f}", share, target)
            )
            print(*rows[-1], file=sys.stderr)
    return pd.DataFrame(rows, columns=["Task", "Seconds", f"At {RELEASE}", "Share", "Target"])


def cox_for_every_feature(X: np.ndarray, y: np.ndarray, sample: int = 200) -> float:
    """For each feature, margin and 100 subsamples, scaled up from a random sample of those fits."""
    rng = np.random.default_rng(0)
    fits = [
        (X[rows][:, [rng.integers(X.shape[1])]], one_margin(y[rows], 1 + number % 2))
        for number in range(sample)
        for rows in [rng.permutation(len(X))[: len(X) // 2]]
    ]
    seconds, _ = cpu_seconds(lambda: [CoxPHSurvivalAnalysis().fit(*data) for data in fits])
    return seconds / sample * X.shape[1] * 2 * 100


def the_rest() -> pd.DataFrame:
    X, y = simulated("A", 800, 200)
    rows = [("Scenario A by scikit-survival's Cox model", cox_for_every_feature(X.to_numpy(), y))]
    X, y = simulated("many")
    seconds, _ = cpu_seconds(lambda: [cross_validated_coefficients(X.to_numpy(), y, v, 0) for v in (1, 2)], 3)
    rows.append(("`many` by its cross-validated Coxnet", seconds))
    for label, work in other_tasks():
        seconds, _ = cpu_seconds(work)
        rows.append((label, seconds if seconds > 2 else cpu_seconds(work, 3)[0]))
    mixed = [
        cpu_seconds(partial(reference_model(case, "log").fit, *shared_data(case["data"])))[0]
        for case in reference_fits()
        if case["id"].startswith(("positive", "negative"))
    ]
    rows.append(
        (f"One fit to 600 rows of mixed censoring: the median of {len(mixed)} copulas", np.median(mixed))
    )
    rows.append(("The slowest of those", max(mixed)))
    return pd.DataFrame([(label, f"{seconds:,.2f}") for label, seconds in rows], columns=["Task", "Seconds"])


if __name__ == "__main__":
    with quiet():
        words = sys.argv[1:]
        show(
            beside_the_release([c for c in corners() if not words or any(word in c.label for word in words)])
        )
        if not words:
            show(the_rest())
