"""What a user can read from a stored estimator, under the keys of the recorded answers. Printed words are left out."""

import numpy as np
import pandas as pd

TIMES = [0.7, 2.0]
ROWS = [0, 1, 5]
BAND = {"return_interval": True}


def some_rows(X):
    return X.iloc[ROWS] if isinstance(X, pd.DataFrame) else X[ROWS]


def coefficients(coef):
    return {"terms": [(name, list(own.items())) for name, own in coef.items()], "array": np.asarray(coef)}


def convergence(report):
    names = ("converged", "positive_definite", "eigenvalue_range", "probability_range", "density_range")
    types = {"n_iter": isinstance(report.n_iter, int), "max_gradient": isinstance(report.max_gradient, float)}
    return {name: getattr(report, name) for name in names} | types


def attributes(estimator):
    special = {
        "coef_": coefficients,
        "convergence_": convergence,
        "duplicates_": lambda copies: list(copies.items()),
        "n_iter_": lambda count: count > 0,
    }
    names = [name for name in dir(estimator) if name[-1] == "_" != name[0] and hasattr(estimator, name)]
    return {name: special.get(name, lambda value: value)(getattr(estimator, name)) for name in names}


def other_predictions(model, X, y):
    return {
        "risk": model.predict_risk(X),
        "survival1": model.predict_survival_function(X, TIMES, margin=1, **BAND),
        "survival2": model.predict_survival_function(X, TIMES, margin=2),
        "hazard": model.predict_hazard_function(X, TIMES, margin=2, level=0.9, **BAND),
        "cumulative_hazard": model.predict_cumulative_hazard_function(X, TIMES, margin=2, **BAND),
        "quantile": model.predict_quantile(X, 0.25, **BAND),
        "restricted_mean": model.predict_restricted_mean(X, 3, **BAND),
        "given_interval": model.predict_conditional_survival(X, TIMES, margin=1, given=(1, 2), **BAND),
        "given_exact": model.predict_conditional_survival(X, TIMES, margin=2, given=(1, 1), survived=0.5),
        "theta": model.predict_theta(X, **BAND),
        "kendall_tau": model.predict_kendall_tau(X, **BAND),
        "sample": model.sample(X, np.random.RandomState(0)),
        "residuals": model.residuals(X, y),
        "score": model.score(X, y),
        "weighted_score": model.score(X, y, [1, 2, 3]),
    }


def estimator(model, X, y):
    """From the few rows `X` and `y`."""
    found = {
        "parameters": model.get_params(deep=False),
        "attributes": attributes(model),
        "predicts": hasattr(model, "predict"),
    }
    if found["predicts"]:
        found["other_predictions"] = other_predictions(model, X, y)
        found["main_predictions"] = {
            "predict": model.predict(X),
            "joint": model.predict_joint_survival(X, TIMES, TIMES[::-1], **BAND),
            "log_likelihood_samples": model.log_likelihood_samples(X, y),
        }
    return found | (_selection(model, X, y) if hasattr(model, "transform") else _tables(model))


def _tables(model):
    smooths = model.smooth_table()
    return {
        "coef_table": model.coef_table(),
        "robust_coef_table": model.coef_table(robust=True, level=0.9),
        "ratio_table": model.ratio_table(),
        "smooth_table": smooths,
        "smooth_effect": {
            f"{row.equation} {row.term}": model.smooth_effect(row.term, row.equation, [-1, 0.5])
            for row in smooths.itertuples()
            if row.term.startswith("s(")
        },
    }


def _selection(selector, X, y):
    kept = selector.transform(X)
    found = {
        "support": selector.get_support(),
        "supports": [selector.get_support(True, equation=e) for e in ("margin1", "margin2", "dependence")],
        "names_out": selector.get_feature_names_out(),
        "transform": kept,
        "inverse_transform": selector.inverse_transform(kept),
    }
    if selector.refit:
        refit = selector.estimator_
        found |= {
            "refit": estimator(refit, kept, y),
            "refit_coef_table": refit.coef_table(),
            "refit_robust_coef_table": refit.coef_table(robust=True),
        }
    return found
