"""What ten times the rows, features or strata costs in each search: python benchmarks/scaling.py"""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd
from common import PAPER_MODEL, PAPER_SELECTION, cpu_seconds, quiet, show
from speed_tasks import simulated, with_sites

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector, association_scan

STRATA = dict.fromkeys(("margin1", "margin2"), "strata(site)")


def ranking(**more: Any) -> Callable[..., Any]:
    settings = PAPER_SELECTION | {"kmax": 6, "n_rep": 5, "random_state": 0} | more
    return lambda X, y, adjust: BRBVSSelector(adjust=adjust, **settings).fit(X, y)


def stepwise(**more: Any) -> Callable[..., Any]:
    settings = PAPER_MODEL | {"criterion": "AIC", "method": "joint"} | more
    return lambda X, y, adjust: StepwiseCopulaSelector(adjust=adjust, **settings).fit(X, y)


def one_fit(X: pd.DataFrame, y: Any, adjust: Any) -> Any:
    formula = "x1 + x2 + x3 + strata(site)" if adjust else "."
    return CopulaSurvivalRegressor(**PAPER_MODEL, formula1=formula, formula2=formula, method="joint").fit(
        X, y
    )


# Each with the smaller number of features.
SEARCHES = {
    "Marginal": (ranking(), 200),
    'Marginal, `metric="CE"`': (ranking(metric="CE"), 20),
    "Conditional": (ranking(strategy="conditional"), 200),
    "Conditional, `fdr=0.1`": (ranking(strategy="conditional", fdr=0.1), 200),
    "Stepwise forward by BIC": (stepwise(criterion="BIC"), 50),
    "Stepwise forward by AIC": (stepwise(), 20),
    "Stepwise backward": (stepwise(direction="backward"), 4),
    "Scan": (lambda X, y, adjust: association_scan(X, y, **PAPER_MODEL, adjust=adjust, test="score"), 2000),
    "One fit": (one_fit, 10),
}


def main() -> None:
    rows = []
    for label, (search, p) in SEARCHES.items():
        few = min(p, 20)
        pairs = (
            [(*simulated("A", n, min(p, 200))(0), None) for n in (2000, 20_000)],
            [(*simulated("A", 2000, count)(0), None) for count in (p, 10 * p)],
            [(*with_sites(count, 3000, few)(0), STRATA) for count in (4, 40)],
        )
        cells = []
        for pair in pairs:
            small, large = (cpu_seconds(lambda data=data, run=search: run(*data))[0] for data in pair)
            cells.append(f"{large / small:.1f} ({large:.1f} s)")
        rows.append((label, *cells))
        print(*rows[-1], file=sys.stderr)
    show(
        pd.DataFrame(
            rows, columns=["Search", "20,000 rows, not 2,000", "Ten times the features", "40 strata, not 4"]
        )
    )


if __name__ == "__main__":
    with quiet():
        ranking()(*simulated("A", 200, 5)(0), None)  # late imports
        main()
