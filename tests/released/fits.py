"""Fits of the regressor."""

from released import studies, views
from released.case import Case

from sklearn_brbvs import CopulaSurvivalRegressor

PLAIN = {"formula1": "x1 + x2", "formula2": "x1 + x3"}


def fit(*args, X="frame", y=(), weighted=False, **parameters):
    def make(X, y):
        model = CopulaSurvivalRegressor(*args, **{"n_basis": 5} | parameters)
        return model.fit(X, y, sample_weight=studies.weights() if weighted else None)

    return Case(make, views.regressor, X, y)


CASES = {
    "fit_defaults": Case(
        lambda X, y: CopulaSurvivalRegressor().fit(X, y), views.regressor, ["x1", "x2", "site"]
    ),
    "fit_interval_factors": fit(
        "PL",
        "PO",
        y=("interval",),
        formula1="x2 + site + treated",
        formula2="x3 * grade + arm",
        categorical_features=["grade"],
        baseline="linear",
    ),
    "fit_left_student": fit("T", ("probit", "PO"), y=("left",), df=5.5, **PLAIN),
    "fit_mixed_rotated": fit("C90", ("PH", "probit"), y=("mixed", "negative"), **PLAIN),
    "fit_entry_weights": fit("G180", y=("mixed", "positive", True), weighted=True, smoothing=5.0, **PLAIN),
    "fit_switching": fit("C0C90", y=("right", "varying"), formula_dependence="x4", **PLAIN),
    "fit_smooths_strata": fit(
        "C0",
        y=("right", "varying"),
        formula1="s(x1, k=5) + x2 + strata(arm)",
        formula2="s(x3, k=4) + site",
        formula_dependence="s(x4, k=4)",
    ),
    "fit_shared_all": fit("F", formula1="x1 + sev + site", formula2="x1 + sev + site", shared="all"),
    "fit_shared_terms": fit(
        "J180", formula1="s(sev, k=4) + x1 + x2", formula2="s(sev, k=4) + x1 + x3", shared=["s(sev)", "x1"]
    ),
    "fit_shared_baseline": fit(
        "HO",
        "probit",
        formula1="sev + strata(arm, treated)",
        formula2="sev + strata(arm, treated)",
        shared=["baseline"],
        smoothing=10.0,
    ),
    "fit_transforms": fit(
        "GAL180",
        formula1="poly(x1, 2) + np.log(grade) + I(x2 > 0) + C(site, contr.sum) + cc(x5, df=2)",
        formula2="bs(x3, df=4) + scale(x1) + cr(x6, df=3, constraints='center') + C(grade):center(sev)",
        smoothing=1e8,
    ),
    "fit_python": fit(
        "AMH", formula1="x1.clip(-1, 1) + {[abs(v) for v in x2]}", formula2="pd.cut(x3, [-9, 0, 1, 9])"
    ),
    "fit_chosen_array": fit(["G0", "C0", "N"], "auto", X="array", categorical_features=[6], smoothing=5.0),
    "fit_awkward_names": fit("FGM", X="awkward"),
    "fit_sparse": fit("J270", X="sparse", y=("right", "negative"), formula1="x0", formula2="x0 + x1"),
    "fit_empty": fit("G0", formula1="1", formula2="1"),
}
