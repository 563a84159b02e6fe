"""Noise beside the AREDS outcomes: the score test's calibration, and the conditional strategy's picks."""

import numpy as np
import pandas as pd
from common import SHARED, cpu_seconds, quiet, shared_data, show

from sklearn_brbvs import BivariateSurv, BRBVSSelector, association_scan

N_MARKERS = 100_000


def calibration() -> None:
    clinical, y = BivariateSurv.from_long(pd.read_csv(SHARED / "data" / "areds_long.csv"), drop=["status"])
    clinical = clinical.drop(columns="rs2284665").reset_index(drop=True)
    rng = np.random.default_rng(0)
    markers = rng.binomial(2, rng.uniform(0.05, 0.5, N_MARKERS), (len(y), N_MARKERS)).astype(np.int8)
    X = pd.concat([clinical, pd.DataFrame(markers).add_prefix("rs")], axis=1)
    rows = []
    for copula, robust in (("PL", False), ("auto", False), ("C0", False), ("C0", True)):
        for shared in (False, True):
            options = {
                "copula": copula,
                "margins": "PO",
                "adjust": list(clinical),
                "shared": shared,
                "robust": robust,
                "test": "score",
            }
            with quiet():
                seconds, results = cpu_seconds(lambda options=options: association_scan(X, y, **options))
            label = f"auto ({results.attrs['copula']})" if copula == "auto" else copula
            figures = (
                f"{results.attrs['inflation']:.3f}",
                f"{(results['p'] < 1e-3).mean():.5f}",
                f"{seconds:.1f}",
            )
            rows.append((label + ", `robust=True`" * robust, "shared" if shared else "separate", *figures))
    show(pd.DataFrame(rows, columns=["Copula", "Effects", "Inflation", "Share with p < 0.001", "CPU s"]))


def selection_among_noise() -> None:
    X, y = shared_data("areds.csv")
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((len(y), 1000))).add_prefix("noise")
    selector = BRBVSSelector("PL", "PO", strategy="conditional", method="joint", random_state=0)
    seconds, _ = cpu_seconds(lambda: selector.fit(pd.concat([X.iloc[:, :4], noise], axis=1), y))
    print(f"With 1,000 noise columns, in {seconds:.1f} CPU s: {selector.selected_}")


if __name__ == "__main__":
    selection_among_noise()
    calibration()
