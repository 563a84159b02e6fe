"""The cases of the Monte Carlo study, and one run of each kind."""

import time

import numpy as np
from common import PAPER_SELECTION, quiet
from scipy.stats import kendalltau

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs.datasets import make_bivariate_survival

MARGINS = ("margin1", "margin2")
PAPER_GRID = [(n, p, "normal") for n in (800, 1000) for p in (100, 200)] + [(800, 100, "uniform")]
# A setting's name, its arguments to the simulator, and the copula that is fitted.
SETTINGS = {
    **{
        name: ({"scenario": name}, "C0")
        for name in ("A", "B", "null", "masked", "dependence", "weak", "blocks")
    },
    "A, interval censoring": ({"censoring": "interval"}, "C0"),
    "A, n 400, p 5,000": ({"n_samples": 400, "n_features": 5000}, "C0"),
    "A, Gaussian fitted": ({}, "N"),
}


def paper_run(scenario: str, n: int, p: int, features: str, metric: str, seed: int) -> dict:
    study = make_bivariate_survival(scenario, n, p, features=features, random_state=seed)
    with quiet():
        selector = BRBVSSelector(**PAPER_SELECTION, kmax=6, metric=metric, refit=False, random_state=seed)
        selector.fit(study.data, study.target)
    censored = [float(np.isinf(study.target[f"upper{margin}"]).mean()) for margin in (1, 2)]
    return {
        "selected": selector.selected_,
        "truth": study.marginal_support,
        "censored": censored,
        "failed": selector.n_failed_fits_,
    }


def _data(setting: str, seed: int) -> tuple:
    """A data set, and new subjects whose times are not censored."""
    arguments = SETTINGS[setting][0]
    held_out = arguments | {"n_samples": 1000, "censoring": "none"}
    return (
        make_bivariate_survival(**arguments, random_state=seed),
        make_bivariate_survival(**held_out, random_state=seed + 10**6),
    )


def concordance(risks: np.ndarray, times: np.ndarray) -> list[float]:
    # Without censoring or ties, Harrell's concordance is a rescaled Kendall's tau.
    return [
        0.5 if np.ptp(r) == 0 else (1 - kendalltau(r, t).statistic) / 2
        for r, t in zip(risks.T, times.T, strict=True)
    ]


def conditional_run(setting: str, seed: int) -> dict:
    study, new = _data(setting, seed)
    start = time.process_time()
    with quiet() as caught:
        selector = BRBVSSelector(
            SETTINGS[setting][1],
            ("PH", "PO"),
            kmax=6,
            n_rep=25 if "," in setting else 50,
            strategy="conditional",
            method="joint",
            random_state=seed,
        )
        selector.fit(study.data, study.target)
    seconds = time.process_time() - start
    # Round 0 adds the marginal selection, and only then drops or swaps.
    first = selector.rounds_[
        ((selector.rounds_["round"] == 0) & (selector.rounds_["action"] == "add")).cummin()
    ]
    return {
        "selected": selector.selected_,
        "marginal": {margin: first["feature"][first["equation"] == margin].tolist() for margin in MARGINS},
        "truth": study.support,
        "concordance": concordance(selector.predict_risk(new.data), new.times),
        "n_sets": len(selector.credible_sets_),
        "seconds": seconds,
        "warnings": [warning.category.__name__ for warning in caught],
    }


def coxnet_run(setting: str, seed: int) -> dict:
    from coxnet import cross_validated_coefficients

    study, new = _data(setting, seed)
    with quiet():
        coefficients = [
            cross_validated_coefficients(study.data.to_numpy(), study.target, v, seed) for v in (1, 2)
        ]
    return {
        "selected": {
            m: study.data.columns[own != 0].tolist() for m, own in zip(MARGINS, coefficients, strict=True)
        },
        "truth": study.support,
        "concordance": concordance(new.data.to_numpy() @ np.column_stack(coefficients), new.times),
    }
