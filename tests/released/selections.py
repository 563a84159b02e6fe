"""Selections, scans and scores."""

from released import studies, views
from released.case import Case

from sklearn_brbvs import (
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    association_scan,
    feature_scores,
)

FEW = ["x1", "x2", "x3", "x5"]
PAIRED = ["x1", "x4", "x5", "sev_1", "sev_2", "site"]


def select(kind, X, y=(), weighted=False, view=views.selector, **parameters):
    def make(X, y):
        model = kind(estimator=CopulaSurvivalRegressor(n_basis=5, smoothing=5.0)).set_params(**parameters)
        return model.fit(X, y, sample_weight=studies.weights()) if weighted else model.fit(X, y)

    return Case(make, view, X, y)


def rank(X, y=(), **parameters):
    return select(BRBVSSelector, X, y, **{"kmax": 4, "n_rep": 3, "random_state": 0} | parameters)


def call(function, X, y=(), **parameters):
    return Case(lambda X, y: function(X, y, **parameters), views.table, X, y, pickled=False)


CASES = {
    "rank_marginal": rank("copies", estimator=None, view=views.selector_in_full),
    "rank_abs_array": rank(
        "array", metric="Abs", adjust=[0], categorical_features=[6], screen=False, view=views.selector_in_full
    ),
    "rank_entropy_no_refit": rank("numeric", metric="CE", refit=False, m=0.7, tau=0.8),
    "rank_awkward_names": rank("awkward", adjust=["a + b"], dependence="intersection"),
    "rank_integer_names": rank("integer names", ("interval",), copula="PL", baseline="linear"),
    "rank_sparse": rank("sparse", copula="F", tau=1),
    "rank_plink": rank("plink", adjust={"margin1": "s(x2, k=4)"}),
    "rank_conditional": rank("frame", strategy="conditional", feature_groups={"noise": ["x5", "x6"]}),
    "rank_dependence": rank(
        [*studies.NUMERIC, "sev_1", "sev_2"],
        ("right", "varying"),
        margins="PH",
        m=0.75,
        strategy="conditional",
        adjust={"margin1": "x1 + x2 + sev_1", "margin2": "x1 + x3 + sev_2"},
    ),
    "rank_shared": rank(PAIRED, shared=True, margins="PH", adjust=["x1"]),
    "rank_shared_conditional": rank(PAIRED, shared=True, margins="PO", strategy="conditional", alpha=0.2),
    "stepwise_forward": select(StepwiseCopulaSelector, ["x2", "x3", "arm"], copula="F", weighted=True),
    "stepwise_backward": select(StepwiseCopulaSelector, FEW, direction="backward", criterion="BIC"),
    "stepwise_both_array": select(
        StepwiseCopulaSelector,
        "array",
        copula="F",
        direction="both",
        scope="separate",
        adjust=[0, 3, 4, 5, 6],
    ),
    "stepwise_awkward_names": select(
        StepwiseCopulaSelector,
        "awkward",
        copula="F",
        criterion="BIC",
        adjust=["np", "class", "1:2.A", "a + b"],
    ),
    "stepwise_no_refit": select(StepwiseCopulaSelector, ["x2", "x5"], ("left",), copula="PL", refit=False),
    "links_frame": select(
        LinkSelector,
        "frame",
        copula=["N", "C0", "G0"],
        formula1="x1 + x2 + strata(arm)",
        formula2="x3 + site",
    ),
    "links_array": select(LinkSelector, "array", ("mixed",), True, links=("PH", "PO"), criterion="BIC"),
    "links_awkward_names": select(LinkSelector, "awkward", links=["probit"], copula="C0"),
    "links_no_refit": select(LinkSelector, ["x1"], links=["PH"], copula=["C0", "J0"], refit=False),
    "scan_plain": call(association_scan, "copies"),
    "scan_robust": call(association_scan, "sparse", ("mixed",), robust=True, copula="PL"),
    "scan_adjusted": call(
        association_scan, "frame", adjust=["x1", "x2"], feature_groups={"noise": ["x5", "x6"]}
    ),
    "scan_shared": call(association_scan, PAIRED, ("right", "positive", True), shared=True, margins="PH"),
    "scan_missing_calls": call(association_scan, "plink", adjust={"margin1": "x2"}),
    "scores_fim": call(feature_scores, [*FEW, "site"]),
    "scores_abs": call(feature_scores, "array", ("interval",), metric="Abs", adjust=[0], copula="F"),
    "scores_entropy": call(feature_scores, "copies", metric="CE"),
}
