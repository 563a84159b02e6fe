"""The estimators behind the files in saved/, by format version. Those files are never written again.

With the release that a version stands for, `python -m estimators.stored VERSION` writes the files that are missing.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
from assumptions.studies import gap_times, regressor, study, with_deaths
from estimators.helpers import final_model, make

from sklearn_brbvs.datasets import load_retinopathy

SAVED = Path(__file__).parent / "saved"
X, Y = study(terminal=True, n=200)
EYES = load_retinopathy(return_X_y=True)
SAMPLE = {"sample_weight": np.linspace(1, 3, 200), "cluster": np.arange(200) // 2}
DEATH = {"terminal": 2, "method": "two-stage", "weight_type": "sampling", "formula_dependence": "arm"}
TREATED = {"formula1": "type", "formula2": "type", "treated": 1, "margin_names": ("laser", "none")}
CLUSTERED = {"formula1": "s(age) + strata(laser)", "formula2": "tv(type, k=2)", "method": "two-stage"}
JOINT = {"method": "joint"}  # the default before version 4
CASES = {
    (2, "death"): lambda: regressor(formula1="tv(z, k=3) + arm", **DEATH).fit(X, Y, **SAMPLE),
    (2, "independence"): lambda: regressor("I", terminal=2, covariance="robust", **JOINT).fit(X, Y),
    (2, "selector"): lambda: make("stepwise", terminal=2, **JOINT).fit(X, Y, **SAMPLE),
    (3, "treated"): lambda: make("regressor", **TREATED, **JOINT).fit(*EYES),
    (3, "selector"): lambda: make("stepwise", criterion="AIC", max_steps=9, **JOINT).fit(*EYES),
    (3, "clusters"): lambda: make("regressor", **CLUSTERED).fit(*EYES, cluster=np.arange(197) // 3),
    (3, "conditional"): lambda: make("brbvs", strategy="conditional", fdr=0.5, adjust=["type"], **JOINT).fit(
        *EYES
    ),
    (3, "marginal"): lambda: make("brbvs", kmax=3, **JOINT).fit(*EYES),
    (3, "link"): lambda: make("link", formula1="risk1", formula2="type + risk2", **JOINT).fit(*EYES),
    (4, "death"): lambda: regressor(formula1="s(z) + arm", terminal=2, method="two-stage").fit(
        X, Y, **SAMPLE
    ),
    (4, "selector"): lambda: make("brbvs", terminal=2, strategy="conditional").fit(X, Y, **SAMPLE),
    (4, "shrunk"): lambda: regressor(shrinkage=True, formula1="z * arm", formula2=".", terminal=2).fit(X, Y),
    (4, "picked"): lambda: make("stepwise", terminal=2, criterion="AIC").fit(X, Y),
    (4, "gap_times"): lambda: regressor("auto").fit(*gap_times(200)),
    (4, "cause_specific"): lambda: regressor(formula_dependence="arm").fit(X, Y, **SAMPLE),
    (4, "own_deaths"): lambda: regressor(shared="all").fit(*with_deaths(200, own=True)),
}
PICKLED = [
    (2, "death"),
    *((3, name) for name in ("treated", "clusters", "conditional", "marginal", "link")),
    (4, "death"),
    (4, "selector"),
    (4, "gap_times"),
    (4, "shrunk"),
    (4, "picked"),
    (4, "cause_specific"),
    (4, "own_deaths"),
]


def recorded(version):
    return {
        k: v
        for path in SAVED.glob(f"answers{version}*.json")
        for k, v in json.loads(path.read_text()).items()
    }


def answers(version, estimator):
    model = final_model(estimator)
    if version == 3:
        table = estimator.predict_table(EYES[0][:2], 24).drop(columns=["follow_up1", "follow_up2"])
        return [*table.to_numpy(dtype=float).ravel().tolist(), *model.follow_up_]
    tables = [model.coef_table()[["coef", "p"]], model.tau_table()[["lower"]], [model.aic_, model.bic_]]
    if model._fitted.margins.gap is not None:
        # The upper limit rests on the rival copulas too, and a likelihood-ratio test on the first stage's value.
        tables += [model.tau_table()[["upper"]], [model.log_likelihood_, model._fitted.first_log_likelihood]]
        curves = estimator.predict_survival_function(X[:2], [0.5, 1], margin=2, return_interval=True)
    else:
        curves = estimator.predict_cumulative_incidence(X[:2], [0.5, 1], margin=1, return_interval=True)
        if model.terminal_ is None:
            curves = (*curves, *estimator.predict_joint_incidence(X[:2], [0.5, 1], return_interval=True))
    return np.concatenate([np.ravel(part) for part in (*tables, curves)]).tolist()


if __name__ == "__main__":
    version = int(sys.argv[1])
    fitted = {
        name: fit()
        for (number, name), fit in CASES.items()
        if number == version and name not in recorded(version)
    }
    with open(SAVED / f"answers{version}_{next(iter(fitted))}.json", "x") as file:
        json.dump({name: answers(version, one) for name, one in fitted.items()}, file)
    for name, one in fitted.items():
        one.save(SAVED / f"version{version}_{name}.json")
        if (version, name) in PICKLED:
            (SAVED / f"pickle{version}_{name}.pkl").write_bytes(pickle.dumps(one))
