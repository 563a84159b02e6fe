"""One fit's time and memory as the rows grow: python benchmarks/rows.py"""

import pandas as pd
from common import cpu_seconds, in_new_process, peak_megabytes, show
from coxnet import one_margin
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs.datasets import make_bivariate_survival


def ours(copula: str, n_rows: int) -> tuple[float, float]:
    X, y = make_bivariate_survival("A", n_rows, 10, copula=copula, random_state=0, return_X_y=True)
    seconds, model = cpu_seconds(
        lambda: CopulaSurvivalRegressor(copula, ("PH", "PO"), method="joint").fit(X, y)
    )
    assert model.convergence_.converged
    return seconds, peak_megabytes()


def peer(n_rows: int) -> tuple[float, float]:
    X, y = make_bivariate_survival("A", n_rows, 10, random_state=0, return_X_y=True)
    seconds, _ = cpu_seconds(lambda: [CoxPHSurvivalAnalysis().fit(X, one_margin(y, v)) for v in (1, 2)])
    return seconds, peak_megabytes()


if __name__ == "__main__":
    rows = [
        (f"Copula {c}", n, *in_new_process(ours, c, n))
        for c in ("C0", "N")
        for n in (10_000, 100_000, 1_000_000)
    ]
    rows.append(("scikit-survival's Cox model for each margin", 100_000, *in_new_process(peer, 100_000)))
    cells = [(model, f"{n:,}", f"{seconds:.2f}", f"{memory:,.0f}") for model, n, seconds, memory in rows]
    show(pd.DataFrame(cells, columns=["Model", "Rows", "CPU s", "Peak MB of the process"]))
