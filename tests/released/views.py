"""All that a user can read from an object, by public names."""

import re

import numpy as np
import pandas as pd

from sklearn_brbvs import metrics

TIMES = [0.7, 2.0]
ROWS = [0, 1, 5]
# These tell how the optimiser got there, and not where it ended.
_ROUTE = re.compile(r"(?<=after )\d+(?= iterations)|(?<=largest gradient )\S+")


def text(value):
    return {"text": _ROUTE.sub("_", str(value)).splitlines()}


def fitted_names(thing):
    names = [name for name in dir(thing) if name.endswith("_") and not name.startswith("_")]
    return [name for name in names if hasattr(thing, name)]


def some_rows(X):
    return X.iloc[ROWS] if isinstance(X, pd.DataFrame) else X[ROWS]


def convergence(report):
    names = ("converged", "positive_definite", "eigenvalue_range", "probability_range", "density_range")
    types = {"n_iter": isinstance(report.n_iter, int), "max_gradient": isinstance(report.max_gradient, float)}
    return {name: getattr(report, name) for name in names} | types | text(report)


def coefficients(coef):
    return {"terms": [(name, list(own.items())) for name, own in coef.items()], "array": np.asarray(coef)}


def summary(report):
    headings = dict.fromkeys(heading for heading, _ in report.sections)
    return {"title": report.title, "headings": headings} | text(report)


def attributes(estimator):
    special = {
        "coef_": coefficients,
        "convergence_": convergence,
        "duplicates_": lambda copies: list(copies.items()),
        "n_iter_": lambda count: count > 0,
    }
    return {
        name: special.get(name, lambda v: v)(getattr(estimator, name)) for name in fitted_names(estimator)
    }


def main_predictions(model, X, y):
    return {
        "predict": model.predict(X),
        "joint": model.predict_joint_survival(X, TIMES, TIMES[::-1], return_interval=True),
        "log_likelihood_samples": model.log_likelihood_samples(X, y),
    }


def other_predictions(model, X, y):
    band = {"return_interval": True}
    return {
        "risk": model.predict_risk(X),
        "survival1": model.predict_survival_function(X, TIMES, margin=1, **band),
        "survival2": model.predict_survival_function(X, TIMES, margin=2),
        "hazard": model.predict_hazard_function(X, TIMES, margin=2, level=0.9, **band),
        "cumulative_hazard": model.predict_cumulative_hazard_function(X, TIMES, margin=2, **band),
        "quantile": model.predict_quantile(X, 0.25, **band),
        "restricted_mean": model.predict_restricted_mean(X, 3, **band),
        "given_interval": model.predict_conditional_survival(X, TIMES, margin=1, given=(1, 2), **band),
        "given_exact": model.predict_conditional_survival(X, TIMES, margin=2, given=(1, 1), survived=0.5),
        "theta": model.predict_theta(X, **band),
        "kendall_tau": model.predict_kendall_tau(X, **band),
        "sample": model.sample(X, np.random.RandomState(0)),
        "residuals": model.residuals(X, y),
        "score": model.score(X, y),
        "weighted_score": model.score(X, y, [1, 2, 3]),
    }


def estimator(model, X, y):
    """What every estimator has."""
    found = {
        "parameters": model.get_params(deep=False),
        "attributes": attributes(model),
        "summary": summary(model.summary()),
        "predicts": hasattr(model, "predict"),
    }
    X, y = some_rows(X), y[ROWS]
    if found["predicts"]:
        found["main_predictions"] = main_predictions(model, X, y)
    if hasattr(model, "transform"):
        kept = model.transform(X)
        found |= {
            "support": model.get_support(),
            "supports": [model.get_support(True, equation=e) for e in ("margin1", "margin2", "dependence")],
            "names_out": model.get_feature_names_out(),
            "transform": kept,
            "inverse_transform": model.inverse_transform(kept),
        }
    return found


def regressor(model, X, y):
    smooths = model.smooth_table()
    curves = {
        f"{row.equation} {row.term}": model.smooth_effect(row.term, row.equation, [-1, 0.5])
        for row in smooths.itertuples()
        if row.term.startswith("s(")
    }
    return estimator(model, X, y) | {
        "coef_table": model.coef_table(),
        "robust_coef_table": model.coef_table(robust=True, level=0.9),
        "ratio_table": model.ratio_table(),
        "smooth_table": smooths,
        "smooth_effect": curves,
        "robust_summary": summary(model.summary(robust=True)),
        "other_predictions": other_predictions(model, some_rows(X), y[ROWS]),
    }


def selector(model, X, y):
    found = estimator(model, X, y)
    if not model.refit:
        return found
    refit = model.estimator_
    return found | {
        "refit": estimator(refit, model.transform(X), y),
        "refit_coef_table": refit.coef_table(),
        "refit_robust_coef_table": refit.coef_table(robust=True),
        "unwrapped": metrics.unwrap(model, some_rows(X))[1],
    }


def selector_in_full(model, X, y):
    return selector(model, X, y) | {"other_predictions": other_predictions(model, some_rows(X), y[ROWS])}


def table(results, *_):
    return {"table": results, "attrs": results.attrs}
