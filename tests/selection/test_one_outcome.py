"""The selectors, the scores and the scan on a single outcome."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import caught, silent, warns_once
from scipy import stats
from selection.markers import carriers, common, scan
from selection.real_cases import noise
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

from sklearn_brbvs import (
    BivariateSurv,
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    association_scan,
    feature_scores,
)
from sklearn_brbvs.exceptions import DataWarning


def events(risk, seed=0, share=0.7):
    """As scikit-survival's array, with Weibull times under proportional hazards."""
    rng = np.random.default_rng(seed + 500)
    time = (rng.exponential(size=len(risk)) * np.exp(-np.asarray(risk))) ** 0.7
    end = rng.uniform(0.5, 1.5, len(time))
    end *= np.quantile(time / end, share)
    return np.rec.fromarrays([time <= end, np.minimum(time, end)], names=["event", "time"]).view(np.ndarray)


def start_stop(n, seed=0):
    """Up to four rows for a subject, between which `dose` changes and acts. Gives X, y and the subjects."""
    rng = np.random.default_rng(seed)
    subject, start = np.repeat(np.arange(n), 4), np.tile([0, 0.3, 0.6, 0.9], n)
    X = noise(n, 5, seed).iloc[subject].reset_index(drop=True).assign(dose=rng.normal(size=4 * n))
    wait = rng.exponential(size=4 * n) * np.exp(-0.7 * (X["dose"] + X["x1"]).to_numpy())
    event = wait < 0.3
    seen = (event.reshape(n, 4).cumsum(axis=1).ravel() - event) == 0
    y = BivariateSurv.from_events((start + wait.clip(max=0.3))[seen], event[seen], entry1=start[seen])
    return X[seen].reset_index(drop=True), y, subject[seen]


def cox_score_z(x, y):
    """The score test of Cox's partial likelihood, for columns without ties or covariates."""
    order = np.argsort(-y["time"])
    x, event, at_risk = x[order], y["event"][order], np.arange(1, len(y) + 1)[:, None]
    mean = x.cumsum(axis=0) / at_risk
    return (x - mean)[event].sum(axis=0) / np.sqrt(
        ((x**2).cumsum(axis=0) / at_risk - mean**2)[event].sum(axis=0)
    )


X = noise(300, 20)
Y = events(X["x1"] - 0.8 * X["x2"])
RANKING = {"kmax": 5, "n_rep": 4, "random_state": 0}
CONDITIONAL = RANKING | {"strategy": "conditional"}


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "selector",
    [
        *(BRBVSSelector(metric=metric, tau=0.3, **RANKING) for metric in ("FIM", "Abs")),
        BRBVSSelector(margins="auto", **CONDITIONAL),
        BRBVSSelector(metric="CE", **CONDITIONAL),
        BRBVSSelector(fdr=0.01, **CONDITIONAL),
        *(StepwiseCopulaSelector(criterion="BIC", direction=way) for way in ("forward", "backward", "both")),
    ],
    ids=lambda selector: "".join(repr(selector).split()),
)
def test_a_selector_finds_the_effects_and_holds_one_margin(selector, tmp_path):
    with silent():
        selector = clone(selector).fit(X, Y)
    assert {name: sorted(found) for name, found in selector.selected_.items()} == {"margin1": ["x1", "x2"]}
    assert (list(selector.formulas_), selector.copula_, selector.margins_) == (["formula1"], None, ("PH",))
    expected = CopulaSurvivalRegressor(formula1="x1 + x2").fit(X, Y)
    assert selector.score(X, Y) == pytest.approx(expected.score(X, Y))
    assert clone(selector.estimator_).fit(X, Y).aic_ == pytest.approx(expected.aic_)
    selector.save(tmp_path / "selector.json")
    text = str(type(selector).load(tmp_path / "selector.json").summary())
    assert text == str(selector.summary())
    text += "".join(table.to_csv() for table in vars(selector).values() if isinstance(table, pd.DataFrame))
    assert not [word for word in ("margin2", "dependence", "copula") if word in text]
    with pytest.raises(ValueError, match="equation"):
        selector.get_support(equation="margin2")


def test_curves_groups_adjustment_and_credible_sets():
    data = X.assign(twin=X["x2"] + 0.02 * noise(300, 1, 9)["x1"], site=np.resize([*"abc"], 300))
    y = events(X["x1"] ** 2 + 0.6 * X["x2"] + X["x3"] + 0.6 * (X["x4"] - X["x5"]) + (data["site"] == "a"))
    options = {"effects": "smooth", "adjust": ["x3"], "feature_groups": {"pair": ["x4", "x5"]}}
    selector = BRBVSSelector(fdr=0.01, **CONDITIONAL | options).fit(data, y)
    assert {"x3", "s(x1)", "x4", "x5", "site"} < set(selector.formulas_["formula1"].split(" + "))
    sets = sorted(map(sorted, selector.credible_sets_["features"]))
    assert sets == [["pair"], ["site"], ["twin", "x2"], ["x1"]]


def test_a_feature_that_follows_from_the_adjustment_is_not_ranked():
    with warns_once(DataWarning, "follow from those in adjust", "'sum'"):
        BRBVSSelector(adjust=["x3", "x4"], **CONDITIONAL).fit(X.assign(sum=X["x3"] + X["x4"]), Y)


@pytest.mark.parametrize("fdr", [None, 0.01])
def test_the_error_rate_counts_one_test_for_each_feature(fdr):
    y = events(0.35 * X["x1"])
    evidence = BRBVSSelector(fdr=fdr, **CONDITIONAL).fit(X, y).evidence_
    alone = BRBVSSelector(fdr=fdr, **CONDITIONAL).fit(X[["x1"]], y).evidence_
    assert evidence["adjusted_p"].item() == pytest.approx(20 * alone["adjusted_p"].item(), rel=1e-3)
    wald = CopulaSurvivalRegressor(formula1="x1").fit(X, y).coef_table()["z"].item()
    assert stats.norm.isf(alone["adjusted_p"].item() / 2) == pytest.approx(
        wald, abs=0.2
    )  # 3 tests: 0.25 less


def test_a_checkpoint_resumes(tmp_path):
    selector = BRBVSSelector(checkpoint=tmp_path, **CONDITIONAL)
    first, files = clone(selector).fit(X, Y), sorted(tmp_path.iterdir())
    pd.testing.assert_frame_equal(selector.fit(X, Y).evidence_, first.evidence_)
    assert sorted(tmp_path.iterdir()) == files and len(files) > 1


def test_the_link_is_chosen_without_a_copula():
    selector = LinkSelector(formula1="x1 + x2").fit(X, Y)
    fits = [CopulaSurvivalRegressor(margins=link, formula1="x1 + x2").fit(X, Y) for link in selector.links]
    np.testing.assert_allclose(selector.results_["aic"], [fit.aic_ for fit in fits], atol=1e-3)
    assert (selector.margins_, selector.copula_, selector.selected_) == (
        ("PH",),
        None,
        {"margin1": ["x1", "x2"]},
    )
    assert selector.copula_results_.empty and "Joint" not in str(selector.summary())


def test_a_score_is_the_size_of_the_features_own_coefficient():
    scores = feature_scores(X, Y, metric="Abs")
    alone = CopulaSurvivalRegressor(formula1="x2").fit(X, Y).coef_["margin1"]["x2"]
    assert list(scores) == ["margin1"]
    assert scores.loc["x2", "margin1"] == pytest.approx(abs(alone) * X["x2"].std(ddof=0), rel=0.01)


@pytest.mark.parametrize("options", [{"test": "score"}, {"test": "score", "robust": True}, {}], ids=str)
def test_the_scan_agrees_with_coxs_score_test_and_with_a_full_fit(options):
    markers = common(1500, 400, np.random.default_rng(0), low=0.2)
    y = events(0.2 * markers["rs0"])
    found = scan(markers, y, **options)
    assert not {"coef2", "p2"} & {*found} and (found["df"] == 1).all()
    assert (found.attrs["copula"], found.attrs["margins"]) == (None, ("PH",))
    z = np.sign(found["coef1"]) * stats.norm.isf(found["p"] / 2)
    np.testing.assert_allclose(z, cox_score_z(markers.to_numpy(float), y), atol=0.15, rtol=0.05)
    np.testing.assert_allclose(found["p1"], found["p"])
    exact = CopulaSurvivalRegressor(formula1="rs0").fit(markers, y).coef_table()
    estimates = found.loc["rs0", ["coef1", "se1"]].astype(float)
    np.testing.assert_allclose(estimates, exact[["coef", "se"]].iloc[0], rtol=0.05)


@pytest.mark.slow
def test_the_saddlepoint_holds_for_rare_markers_and_few_events():
    markers = carriers(2000, 10_000, 20, np.random.default_rng(0))
    y, other = (events(np.zeros(2000), seed, share=0.05) for seed in (0, 1))
    p = scan(markers, y)["p"]
    assert 3 < (p < 0.001).sum() < 20
    pair = BivariateSurv.from_events(y["time"], y["event"], other["time"], other["event"])
    np.testing.assert_allclose(p[p < 0.01], scan(markers, pair, copula="I")["p1"][p < 0.01], rtol=0.01)


def test_start_stop_rows_are_selected_and_scanned_by_subject():
    rows, y, subject = start_stop(300)
    selector = BRBVSSelector(**CONDITIONAL).fit(rows, y, cluster=subject)
    assert sorted(selector.selected_["margin1"]) == ["dose", "x1"]
    np.testing.assert_allclose(selector.estimator_.coef_["margin1"], 0.7, atol=0.2)
    markers = common(300, 2000, np.random.default_rng(1), low=0.2).iloc[subject].reset_index(drop=True)
    for test in ("score", "saddlepoint"):
        p = scan(rows.join(markers), y, test, adjust=["dose", "x1"], cluster=subject)["p"]
        assert 0.03 < (p < 0.05).mean() < 0.065
    with pytest.raises(ValueError, match="start-stop"):
        feature_scores(rows, y, metric="CE", cluster=subject)


def test_cutting_a_subjects_time_into_rows_changes_no_ranking():
    """It would if a subsample could take some of a subject's rows."""
    subject, half = np.repeat(np.arange(300), 2), Y["time"] / 2
    start, stop, event = (
        np.column_stack(pair).ravel()
        for pair in ((0 * half, half), (half, Y["time"]), (half < 0, Y["event"]))
    )
    line = CopulaSurvivalRegressor(n_basis=2)
    selector = BRBVSSelector(estimator=line, refit=False, **RANKING)
    whole = clone(selector).fit(X, Y)
    cut = selector.fit(
        X.to_numpy()[subject], BivariateSurv.from_events(stop, event, entry1=start), cluster=subject
    )
    np.testing.assert_allclose(cut.path_["probability"], whole.path_["probability"])


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (BRBVSSelector, {"dependence": "intersection"}),
        (BRBVSSelector, {"adjust": {"margin2": "x1"}}),
        (BRBVSSelector, {"copula": "F"}),
        (BRBVSSelector, {"shared": True}),
        (BRBVSSelector, {"margins": ("PO", "PH")}),
        (StepwiseCopulaSelector, {"scope": "separate"}),
        (StepwiseCopulaSelector, {"adjust": {"dependence": "x1"}}),
        (LinkSelector, {"formula2": "x1"}),
        (association_scan, {"terminal": 1}),
        (feature_scores, {"adjust": {"margin2": "x1"}}),
    ],
)
def test_what_needs_a_pair_is_refused(kind, options):
    with pytest.raises(ValueError, match=f"(?=.*{next(iter(options))}).*one outcome"):
        kind(**options).fit(X, Y) if isinstance(kind, type) else kind(X, Y, **options)


class LeastSquares(BaseEstimator):
    """Takes y only as scikit-survival's array."""

    def fit(self, X, y):
        self.coef_ = np.linalg.lstsq(np.asarray(X), np.log(y["time"]), rcond=None)[0]
        return self

    def score(self, X, y):
        return np.corrcoef(np.asarray(X) @ self.coef_, np.log(y["time"]))[0, 1]


def test_the_selector_drops_in_before_another_librarys_model():
    pipeline = make_pipeline(BRBVSSelector(**CONDITIONAL), LeastSquares()).fit(X.to_numpy(), Y)
    assert pipeline[0].get_support(indices=True).tolist() == [0, 1] and pipeline.score(X.to_numpy(), Y) > 0.5


def test_the_selector_drops_in_before_a_survival_forest():
    forest = pytest.importorskip("sksurv.ensemble").RandomSurvivalForest(20, random_state=0)
    with caught():
        pipeline = make_pipeline(BRBVSSelector(strategy="conditional", random_state=0), forest)
        pipeline.fit(X[:200], Y[:200])
    assert forest.feature_names_in_.tolist() == ["x1", "x2"] and pipeline.score(X[200:], Y[200:]) > 0.7
