"""Small data and quick settings, and one way to run each of the six ways to fit."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

from sklearn_brbvs import (
    BivariateSurv,
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    association_scan,
    feature_scores,
)
from sklearn_brbvs.datasets import make_bivariate_survival

SELECTORS = ("brbvs", "stepwise", "link")
ESTIMATORS = ("regressor", *SELECTORS)
FUNCTIONS = ("scores", "scan")
EVERYTHING = (*ESTIMATORS, *FUNCTIONS)

# A fixed smoothing spares the rounds that choose it.
QUICK = {"n_basis": 5, "smoothing": 5.0}


def simulated(n=200, p=5, scenario="A", seed=0, **options):
    return make_bivariate_survival(scenario, n, p, random_state=seed, return_X_y=True, **options)


def strong_pair(n=200, p=5, seed=0, effects=(1.2, 1.2), theta=3.0):
    """Clayton-PH data in which x1 acts on margin 1, x2 on margin 2, and nothing else matters."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)])
    return X, times_for(effects[0] * X["x1"], effects[1] * X["x2"], seed, theta)


def times_for(risk1, risk2, seed=0, theta=3.0):
    rng = np.random.default_rng(seed + 1000)
    risks = np.array([risk1, risk2], dtype=float)
    frailty = rng.gamma(1 / theta, size=risks.shape[1])
    times = np.log1p(rng.exponential(size=risks.shape) / frailty) / theta * np.exp(-risks)
    ends = rng.uniform(1, 6, risks.shape)
    seen, event = np.minimum(times, ends), times < ends
    return BivariateSurv.from_events(seen[0], event[0], seen[1], event[1])


def make(kind, **options):
    quick = CopulaSurvivalRegressor(**QUICK)
    model = {"copula": "C0", "margins": "PH"}
    if kind == "regressor":
        return quick.set_params(**model | options)
    if kind == "brbvs":
        # Among so few features, the default tau often takes the luckiest of the noise.
        return BRBVSSelector(
            **model | {"kmax": 4, "n_rep": 4, "tau": 0.1, "random_state": 0, "estimator": quick} | options
        )
    if kind == "stepwise":
        return StepwiseCopulaSelector(**model | {"criterion": "BIC", "estimator": quick} | options)
    return LinkSelector(**{"links": ("PH", "PO"), "copula": "C0", "estimator": quick} | options)


def run(kind, X, y, **options):
    if kind in ESTIMATORS:
        return make(kind, **options).fit(X, y)
    function = feature_scores if kind == "scores" else association_scan
    return function(X, y, **{"copula": "C0", "margins": "PH"} | options)


def final_model(estimator):
    return getattr(estimator, "estimator_", estimator)


def numbers(result):
    """Numbers that do not depend on the units of times or covariates."""
    if isinstance(result, pd.DataFrame):
        return result[["chi2"] if "chi2" in result else ["margin1", "margin2"]].to_numpy().ravel()
    table = final_model(result).coef_table()
    slopes = table[table["term"] != "Intercept"]["z"].to_numpy()
    return np.concatenate([slopes, np.ravel(getattr(result, "frequencies_", []))])


def assert_same(first, second, tolerance=1e-4):
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=tolerance, atol=tolerance)


@contextmanager
def caught():
    """The warnings given within. None may be NumPy's, and none may come twice."""
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        yield found
    messages = [str(warning.message) for warning in found]
    assert len(messages) == len(set(messages)), messages


@contextmanager
def warns_once(category, *words):
    with caught() as found:
        yield
    matching = [w for w in found if w.category is category and all(word in str(w.message) for word in words)]
    assert len(matching) == 1, [(w.category, str(w.message)) for w in found]


@contextmanager
def silent():
    with caught() as found:
        yield
    assert not found, [str(warning.message) for warning in found]


def outputs(model, X, y):
    """Every prediction of a regressor or a selector, with intervals where there are any."""
    times, band = [0.3, 1.0, 2.5], {"return_interval": True, "level": 0.9}
    found = {
        "predict": model.predict(X),
        "risk": model.predict_risk(X),
        "score": model.score(X, y),
        "log_likelihood": model.log_likelihood_samples(X, y),
        "residuals": pd.DataFrame(model.residuals(X, y)).to_numpy(),
        "quantile": model.predict_quantile(X, 0.2, **band),
        "restricted_mean": model.predict_restricted_mean(X, 2.0, **band),
        "joint": model.predict_joint_survival(X, times, times[::-1], **band),
        "conditional": model.predict_conditional_survival(
            X, times, margin=2, given=(0.5, 1), survived=0.5, **band
        ),
        "theta": model.predict_theta(X, **band),
        "tau": model.predict_kendall_tau(X, **band),
        "sample": model.sample(X, random_state=0),
    }
    for curve in ("survival", "hazard", "cumulative_hazard"):
        for margin in (1, 2):
            found[f"{curve}{margin}"] = getattr(model, f"predict_{curve}_function")(
                X, times, margin=margin, **band
            )
    return {name: np.asarray(values) for name, values in found.items()}


def assert_same_outputs(first, second, tolerance=1e-12):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_allclose(first[name], second[name], rtol=tolerance, atol=tolerance, err_msg=name)


READS_STORED_PICKLES = int(pd.__version__.split(".")[0]) >= 3
