"""The tasks that speed.py times. Each takes a seed, prepares its data, and gives the work to be timed."""

import json
import tempfile
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from functools import partial
from io import StringIO
from typing import Any

import numpy as np
import pandas as pd
from common import PAPER_MODEL, PAPER_SELECTION, SHARED, shared_data
from coxnet import cross_validated_coefficients

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs._cli import main
from sklearn_brbvs.datasets import load_rotterdam, make_bivariate_survival

Data = Callable[[int], tuple[pd.DataFrame, np.ndarray]]
Task = Callable[[int], Callable[[], Any]]


def simulated(scenario: str, *size: int, **options: Any) -> Data:
    return lambda seed: make_bivariate_survival(
        scenario, *size, **options, random_state=seed, return_X_y=True
    )


def linkage(seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    return simulated("linkage", X=pd.read_csv(SHARED / "data" / "genotypes.csv.gz"))(seed)


def expression(seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Nine tenths of DBCD's 295 patients, with 4,919 genes."""
    from prediction_runs import real_study

    X, y = real_study("DBCD")
    rows = np.random.default_rng(seed).permutation(len(y))[: 9 * len(y) // 10]
    return X.iloc[rows].copy(), y[rows]


def with_sites(n_sites: int, n_rows: int = 4000, n_features: int = 3) -> Data:
    def data(seed: int) -> tuple[pd.DataFrame, np.ndarray]:
        X, y = simulated("A", n_rows, n_features)(seed)
        return X.assign(site=pd.Categorical(np.arange(len(X)) % n_sites)), y

    return data


def rare_variants(seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Forty genes of eight variants each, with about eight carriers a variant. Two genes matter."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.binomial(2, rng.uniform(0.001, 0.007, 320), (1000, 320))).add_prefix("v")
    burden = X.iloc[:, :16].sum(axis=1).to_numpy()
    times = np.log1p(rng.exponential(size=(2, 1000)) / rng.gamma(0.5, size=1000)) / 2 * np.exp(-1.2 * burden)
    return X, BivariateSurv.from_events(*(part for t in times for part in (t.clip(max=1), t <= 1)))


def fitting(data: Data, estimator: Callable[..., Any], **settings: Any) -> Task:
    seeded = issubclass(estimator, BRBVSSelector)
    return lambda seed: partial(
        estimator(**settings, **({"random_state": seed} if seeded else {})).fit, *data(seed)
    )


def coxnet(data: Data) -> Task:
    def task(seed: int) -> Callable[[], Any]:
        X, y = data(seed)
        margins = (1, 2) if "lower2" in y.dtype.names else (1,)
        return lambda: [cross_validated_coefficients(X.to_numpy(dtype=float), y, v, seed) for v in margins]

    return task


def report(seed: int) -> Callable[[], Any]:
    X, y = simulated("A", 500, 5, censoring="mixed")(seed)

    def work() -> None:
        with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
            X.assign(**{name: y[name] for name in y.dtype.names}).to_csv("study.csv", index=False)
            assert not main(["fit", "study.csv", "--report", "study.html"])

    return work


def incidence_contrast(seed: int) -> Callable[[], Any]:
    X, y = load_rotterdam(return_X_y=True)
    model, rows = CopulaSurvivalRegressor(terminal=2).fit(X, y), X.sample(1000, random_state=seed)
    arms, times = (rows.assign(hormon=0), rows.assign(hormon=1)), np.linspace(100, 5000, 50)
    return partial(model.contrast, *arms, quantity="cumulative_incidence", times=times)


def areds_selection(seed: int) -> Callable[[], Any]:
    X, y = shared_data("areds.csv")
    selector = BRBVSSelector("PL", "PO", kmax=5, method="joint", random_state=seed)
    return partial(selector.fit, X.drop(columns="rs2284665"), y)


def areds_model(_: int) -> Callable[[], Any]:
    case = next(case for case in reference_fits() if case["id"] == "areds-paper")
    X, y = shared_data("areds.csv")
    X = X.astype(dict.fromkeys(["SevScale1E", "SevScale2E", "rs2284665"], "category"))
    return partial(reference_model(case, "linear").fit, X, y)


def reference_fits() -> list[dict]:
    return [json.loads(line) for line in (SHARED / "reference" / "fits.jsonl").read_text().splitlines()]


def reference_model(case: dict, baseline: str) -> CopulaSurvivalRegressor:
    formulas = dict(zip(("formula1", "formula2", "formula_dependence"), case["formulas"], strict=True))
    return CopulaSurvivalRegressor(
        case["copula"], case["links"], **formulas, baseline=baseline, method="joint"
    )


MANY, SMALL = simulated("many"), simulated("A", 600, 5)
PUBLISHED = PAPER_SELECTION | {"kmax": 6}
STRATIFIED = dict.fromkeys(("formula1", "formula2"), "x1 + x2 + x3 + strata(site)")
GENES = {f"gene{k}": [f"v{8 * k + j}" for j in range(8)] for k in range(40)}
# Each task, with its peer's name and task if it has one.
TASKS: dict[str, tuple[Task, str, Task] | tuple[Task]] = {
    **{
        f"Default selection, {name}": (fitting(data, BRBVSSelector), "Coxnet", coxnet(data))
        for name, data in {"`many`": MANY, "`linkage`": linkage, "DBCD": expression}.items()
    },
    "Default fit, 600 rows and 5 covariates": (
        fitting(SMALL, CopulaSurvivalRegressor),
        "A named copula",
        fitting(SMALL, CopulaSurvivalRegressor, copula="C0"),
    ),
    "Default fit, 4,000 rows in 90 strata": (
        fitting(with_sites(90), CopulaSurvivalRegressor, **STRATIFIED),
        "9 strata",
        fitting(with_sites(9), CopulaSurvivalRegressor, **STRATIFIED),
    ),
    "Published selection, scenario A": (fitting(simulated("A", 800, 200), BRBVSSelector, **PUBLISHED),),
    "Published selection, `linkage`": (fitting(linkage, BRBVSSelector, **PUBLISHED),),
    "Published selection, AREDS": (areds_selection,),
    "The paper's model of AREDS": (areds_model,),
    "Default selection, 40 groups of rare variants": (
        fitting(rare_variants, BRBVSSelector, feature_groups=GENES),
    ),
    "Published selection, 40 groups of rare variants": (
        fitting(rare_variants, BRBVSSelector, **PUBLISHED, feature_groups=GENES),
    ),
    "Forward stepwise by AIC, 500 rows and 200 features": (
        fitting(simulated("A", 500, 200), StepwiseCopulaSelector, **PAPER_MODEL, criterion="AIC"),
    ),
    "Backward stepwise, separate equations, 250 rows and 10 features": (
        fitting(simulated("A", 250, 10), StepwiseCopulaSelector, direction="backward", scope="separate"),
    ),
    "`brbvs fit --report`, 500 rows of mixed censoring": (report,),
    "`contrast` of the incidence, 1,000 rows at 50 times": (incidence_contrast,),
}
