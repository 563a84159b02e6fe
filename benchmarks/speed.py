"""CPU seconds on one core, over five seeds and beside a peer: python benchmarks/speed.py

Words on the command line choose the rows that contain them. A run of all rows also draws the manual's figure.
"""

import argparse
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import cpu_seconds, quiet, show
from speed_tasks import MANY, STRATIFIED, TASKS, with_sites

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor

FIGURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "speed.png"


def row(label: str, seeds: range) -> list[str]:
    own, *peer = TASKS[label]
    times = np.array([[cpu_seconds(task(seed))[0] for task in (own, *peer[1:])] for seed in seeds]).T
    cells = [label, f"{np.median(times[0]):.2f}", f"{times[0].max():.2f}", "", ""]
    if peer:
        ratios = times[0] / times[1]
        cells[3:] = f"{peer[0]}: {np.median(times[1]):.2f}", f"{np.median(ratios):.1f} ({ratios.max():.1f})"
    print(*cells, file=sys.stderr)
    return cells


def sizes_by_strata() -> pd.DataFrame:
    rows = []
    for n_strata in (9, 90):
        data = with_sites(n_strata)(0)
        tracemalloc.start()
        model = CopulaSurvivalRegressor(**STRATIFIED).fit(*data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        with tempfile.TemporaryDirectory() as folder:
            model.save(path := Path(folder, "model.json"))
            rows.append((n_strata, f"{peak / 1e6:.0f}", f"{path.stat().st_size / 1e6:.2f}"))
    return pd.DataFrame(rows, columns=["Strata", "Peak memory, MB", "Saved file, MB"])


def draw(table: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    ax, labels = figure.subplots(), table["Task"].str.replace("`", "")
    medians, worst = (table[column].astype(float) for column in ("Median", "Worst"))
    bars = ax.barh(
        labels, medians, xerr=[0 * medians, worst - medians], color="#56B4E9", label="Median, and worst"
    )
    ax.bar_label(bars, table["Median"], padding=4, fontsize=8)
    peers = table["Peer's median"].str.extract(r"Coxnet: (.+)")[0].astype(float)
    ax.plot(peers, labels, "kD", markersize=5, label="Cross-validated Coxnet")
    ax.set(xlabel="CPU seconds on one core", ylim=(len(table) - 0.4, -0.6))
    ax.margins(x=0.1)
    ax.legend(frameon=False, loc="upper right")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(FIGURE, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    with quiet():
        X, y = MANY(0)
        BRBVSSelector(n_rep=1).fit(X.iloc[:, :5], y)  # late imports and tables
        seeds = range(given.first_seed, given.first_seed + given.seeds)
        rows = [row(label, seeds) for label in TASKS if any(word in label for word in given.words)]
    show(table := pd.DataFrame(rows, columns=["Task", "Median", "Worst", "Peer's median", "Ratio (worst)"]))
    if len(rows) == len(TASKS):
        draw(table)
    if any("strata" in label for label, *_ in rows):
        show(sizes_by_strata())
