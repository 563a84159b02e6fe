"""The models behind the fixtures of format version 2, which are never written again."""

import numpy as np
from assumptions.studies import regressor, study
from estimators.helpers import final_model, make

X, Y = study(terminal=True, n=200)
SAMPLE = {"sample_weight": np.linspace(1, 3, 200), "cluster": np.arange(200) // 2}
DEATH = {"terminal": 2, "method": "two-stage", "weight_type": "sampling", "formula_dependence": "arm"}
CASES = {
    "death": lambda: regressor(formula1="tv(z, k=3) + arm", **DEATH).fit(X, Y, **SAMPLE),
    "independence": lambda: regressor("I", terminal=2, covariance="robust").fit(X, Y),
    "selector": lambda: make("stepwise", terminal=2).fit(X, Y, **SAMPLE),
}


def answers(estimator):
    model = final_model(estimator)
    tables = [model.coef_table()[["coef", "p"]], model.tau_table()[["lower"]], [model.aic_, model.bic_]]
    curves = estimator.predict_cumulative_incidence(X[:2], [0.5, 1], return_interval=True)
    return np.concatenate([np.ravel(part) for part in (*tables, curves)]).tolist()
