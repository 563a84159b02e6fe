"""The tasks that speed.py times."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import PAPER_MODEL, PAPER_SELECTION, SHARED, shared_data

import sklearn_brbvs as brbvs
from sklearn_brbvs.datasets import load_retinopathy, load_rotterdam, make_bivariate_survival


class Corner(NamedTuple):
    """A task that commit 8d9b668 can do too, unless its time is compared with that of the task `like`."""

    label: str
    target: float | None  # as a share of that commit's time
    estimator: str
    parameters: dict[str, Any]
    data: tuple[pd.DataFrame, np.ndarray]
    like: str | None = None


def simulated(scenario: str = "A", *size: int, **options: Any) -> tuple[pd.DataFrame, np.ndarray]:
    return make_bivariate_survival(scenario, *size, **options, random_state=0, return_X_y=True)


def with_sites(n_sites: int, n_features: int = 3) -> tuple[pd.DataFrame, np.ndarray]:
    X, y = simulated("A", 3000, n_features)
    return X.assign(site=pd.Categorical(np.arange(len(X)) % n_sites)), y


def corners() -> Iterator[Corner]:
    def selection(
        label: str, target: float | None, data: Any, like: str | None = None, **more: Any
    ) -> Corner:
        parameters = PAPER_SELECTION | {"kmax": 6, "random_state": 0} | more
        return Corner(label, target, "BRBVSSelector", parameters, data, like)

    def under(copula: str, censoring: str) -> dict[str, Any]:
        return {"data": simulated("A", 800, 200, copula=copula, censoring=censoring), "copula": copula}

    yield selection("Scenario A", 0.8 / 1.3, **under("C0", "right"))
    yield selection(
        "`linkage`", 3 / 14, simulated("linkage", X=pd.read_csv(SHARED / "data" / "genotypes.csv.gz"))
    )
    many = "`many`, conditional"
    yield selection(many, 3 / 9, simulated("many"), strategy="conditional")
    yield selection(f"{many}, `fdr=0.1`", 5 / 9, simulated("many"), many, strategy="conditional", fdr=0.1)
    yield selection("Scenario A, Gumbel", 1.5 / 2.8, **under("G0", "right"))
    yield selection("Scenario A, Student", 2.5 / 6.3, **under("T", "right"))
    for name, copula, target in (
        ("Clayton", "C0", 1.5 / 2.8),
        ("Gaussian", "N", 2 / 4.4),
        ("Student", "T", 8 / 30),
    ):
        yield selection(f"Scenario A, interval censoring, {name}", target, **under(copula, "interval"))
    for direction, n_features in (("forward", 200), ("backward", 40)):
        parameters = PAPER_MODEL | {"direction": direction, "criterion": "AIC", "method": "joint"}
        label = f"Stepwise {direction} by AIC, 500 rows, {n_features} features"
        yield Corner(label, 1 / 6, "StepwiseCopulaSelector", parameters, simulated("A", 500, n_features))
    for n_sites in (10, 30, 60):
        parameters = dict.fromkeys(("formula1", "formula2"), "x1 + x2 + x3 + strata(site)")
        parameters |= PAPER_MODEL | {"method": "joint"}
        label, target = f"One fit with {n_sites} strata, 3,000 rows", 5 / 35 if n_sites == 60 else None
        yield Corner(label, target, "CopulaSurvivalRegressor", parameters, with_sites(n_sites))
    for n_rows in (4000, 16_000):
        yield selection(
            f'`metric="CE"`, {n_rows:,} rows, 20 features', None, simulated("A", n_rows, 20), metric="CE"
        )


def other_tasks() -> Iterator[tuple[str, Callable[[], Any]]]:
    def fitting(estimator: Any, X: Any, y: Any, **arguments: Any) -> Callable[[], Any]:
        return lambda: estimator.fit(X, y, **arguments)

    def conditional(**more: Any) -> brbvs.BRBVSSelector:
        return brbvs.BRBVSSelector(
            **PAPER_MODEL, kmax=6, strategy="conditional", method="joint", random_state=0, **more
        )

    Regressor, a = partial(brbvs.CopulaSurvivalRegressor, method="joint"), simulated("A", 800, 200)
    yield "Scenario A, conditional", fitting(conditional(), *a)
    yield "The same with clusters of four", fitting(conditional(), *a, cluster=np.arange(800) // 4)
    yield (
        "`correlated`, `fdr=0.1`, with credible sets",
        fitting(conditional(fdr=0.1), *simulated("correlated")),
    )
    yield '`curved`, `effects="smooth"`', fitting(conditional(effects="smooth"), *simulated("curved"))
    wide = simulated("A", 1000, 20_000, features="genotype")
    for test in ("score", "saddlepoint"):
        yield (
            f"Scan of 20,000 markers, {test} test",
            lambda test=test: brbvs.association_scan(*wide, **PAPER_MODEL, test=test),
        )

    numeric, y = shared_data("areds.csv")
    X = numeric.astype(dict.fromkeys(["SevScale1E", "SevScale2E", "rs2284665"], "category"))
    selector = brbvs.BRBVSSelector("PL", "PO", kmax=5, strategy="marginal", method="joint", random_state=0)
    yield "AREDS selection", fitting(selector, numeric.drop(columns="rs2284665"), y)
    stepwise = brbvs.StepwiseCopulaSelector("PL", "PO", criterion="AIC", baseline="linear", method="joint")
    yield "AREDS forward path", fitting(stepwise, X.drop(columns=["rs2284665", "TT"]), y)
    yield (
        "AREDS links",
        fitting(brbvs.LinkSelector(copula="N", baseline="linear", method="joint"), X.iloc[:, :4], y),
    )
    yield 'AREDS with `copula="auto"`', fitting(Regressor("auto", "PO"), X.iloc[:, :4], y)
    paper = next(case for case in reference_fits() if case["id"] == "areds-paper")
    yield "AREDS, the paper's final model", fitting(reference_model(paper, "linear"), X, y)
    model = Regressor("PL", "PO").fit(X.iloc[:, :4], y)
    yield "`check` on AREDS", lambda: model.check(X.iloc[:, :4], y)
    for method in ("joint", "two-stage"):
        yield (
            f"Retinopathy, {method}",
            fitting(Regressor("C0", method=method), *load_retinopathy(return_X_y=True)),
        )
    tumours = load_rotterdam(return_X_y=True)
    yield "Rotterdam with `terminal=2`", fitting(Regressor("C0", terminal=2), *tumours)
    changing = dict.fromkeys(("formula1", "formula2"), "tv(log_pgr) + log_nodes + age")
    yield "The same with `tv()` in both margins", fitting(Regressor("C0", terminal=2, **changing), *tumours)


def reference_fits() -> list[dict]:
    return [json.loads(line) for line in (SHARED / "reference" / "fits.jsonl").read_text().splitlines()]


def reference_model(case: dict, baseline: str) -> brbvs.CopulaSurvivalRegressor:
    formulas = dict(zip(("formula1", "formula2", "formula_dependence"), case["formulas"], strict=True))
    return brbvs.CopulaSurvivalRegressor(
        case["copula"], case["links"], **formulas, baseline=baseline, method="joint"
    )
