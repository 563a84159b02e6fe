"""Rows, names and scales that do not match must not give a number in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_brbvs import (
    BivariateSurv,
    BRBVSSelector,
    CopulaSurvivalRegressor,
    association_scan,
    metrics,
    pool,
)
from sklearn_brbvs.datasets import load_retinopathy
from sklearn_brbvs.exceptions import DataWarning, InferenceWarning
from sklearn_brbvs.nonparametric import cumulative_incidence_curve, survival_curve

RNG, N = np.random.default_rng(0), 300
X = pd.DataFrame({"age": RNG.normal(60, 10, N), "arm": RNG.integers(2, size=N), "z": RNG.normal(size=N)})
X["site"] = RNG.choice(list("abc"), N)
TIMES = RNG.exponential(size=(2, N)) / np.exp([0.1 * (X["age"] - 60) - 0.5 * X["arm"], 0.5 * X["z"] - 0.5])
ENDS = RNG.uniform(0.1, 3, N)
SHUFFLED = X.sample(frac=1, random_state=0)


def censored(*ends):
    return BivariateSurv.from_events(
        *(v for t, c in zip(TIMES, ends, strict=True) for v in (np.minimum(t, c), t <= c))
    )


Y, WITH_DEATH = censored(ENDS, ENDS), censored(np.minimum(TIMES[1], ENDS), ENDS)


def regressor(terms="age + arm", **options):
    return CopulaSurvivalRegressor("N", formula1=terms, formula2="z", **options)


@pytest.fixture(scope="module")
def model():
    return regressor().fit(X, Y)


@pytest.mark.parametrize(
    "names", [("untreated", "treated"), ("Untreated eye", "Treated eye"), ("control", "treated")]
)
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
def test_names_cannot_swap_the_datas_margins(names):
    eyes, y = load_retinopathy(return_X_y=True)
    named = CopulaSurvivalRegressor("C0", margin_names=names)
    for fit in (named.fit, BRBVSSelector(estimator=named, n_rep=2, kmax=2).fit):
        with pytest.raises(ValueError, match="in these data margin 1 is 'treated'"):
            fit(eyes, y)
    with pytest.raises(ValueError, match="in these data margin 1 is 'treated'"):
        association_scan(eyes, y, margin_names=names)
    assert named.set_params(margin_names=names[::-1]).fit(eyes, y).margin_names_ == names[::-1]


def test_the_margins_risks_are_not_taken_for_two_times(model):
    with pytest.raises(ValueError, match=r"Pass risk\[:, 0\]"):
        metrics.time_dependent_auc(Y, model.predict_risk(X), [0.5, 1], margin=1)
    expected = metrics.time_dependent_auc(Y, model.predict_risk(X)[:, 0], [1, 0.5], margin=1)
    survival = model.predict_survival_function(X, [1, 0.5], margin=1)
    for risk in (1 - survival, -survival):
        assert_allclose(metrics.time_dependent_auc(Y, risk, [1, 0.5], margin=1), expected, atol=1e-3)


@pytest.mark.parametrize("name", ["sample_weight", "cluster"])
def test_one_array_does_not_serve_frames_in_different_orders(model, name):
    values, a = 1 + X["age"].astype(int) // 3, X.assign(arm=0)
    for given, message in ((values, "another order"), (values.to_numpy(), f"{name} must be a pair")):
        with pytest.raises(ValueError, match=message):
            model.contrast(a, SHUFFLED.assign(arm=1), times=1, **{name: given})
    paired = model.contrast(a, SHUFFLED.assign(arm=1), times=1, **{name: (values, values[SHUFFLED.index])})
    assert_allclose(paired, model.contrast(a, X.assign(arm=1), times=1, **{name: values}))


def test_groups_that_were_numbered_afresh_are_noticed(model):
    a, b = (group.reset_index(drop=True) for _, group in X.sort_values("age").groupby("arm"))
    with pytest.warns(DataWarning, match="agree in none"):
        model.contrast(a, b, times=1)
    with warnings.catch_warnings(action="error"):
        model.contrast(X, X.assign(age=X["age"] + 10), times=1)
        model.contrast(X, X[:50], times=1)


def test_sampling_weights_are_not_forgotten():
    fitted = regressor(weight_type="sampling").fit(X, Y, sample_weight=1 + 3 * (X["age"] > 60))
    with pytest.warns(InferenceWarning, match="count every row once"):
        fitted.contrast(X.assign(arm=0), X.assign(arm=1), times=1)


def test_follow_up_is_that_of_the_rows_stratum(tmp_path):
    ends, short = np.where(X["site"] == "a", 0.3, ENDS), X[X["site"] == "a"]
    fitted = regressor("age + arm + strata(site)").fit(X, censored(ends, ENDS))
    fitted.save(tmp_path / "model.json")
    for one in (fitted, CopulaSurvivalRegressor.load(tmp_path / "model.json")):
        table = one.predict_table(short)
        assert (table["follow_up1"] == 0.3).all() and (table["follow_up2"] > 2).all()
        assert table["median1_extrapolated"].equals(table["median1"] > 0.3)
        with pytest.warns(InferenceWarning, match="ends at 0.3 in the stratum"):
            one.contrast(short.assign(arm=0), short.assign(arm=1), times=1)
    with warnings.catch_warnings(action="error"):
        fitted.contrast(short.assign(z=0), short.assign(z=1), times=1, margin=2)


def test_contrasts_with_death_say_what_they_compare():
    with warnings.catch_warnings(action="ignore"):
        fitted, net = (regressor(method=method).fit(X, WITH_DEATH) for method in ("auto", "two-stage"))
    a, b = X.assign(arm=0), X.assign(arm=1)
    alive = fitted.contrast(a, b, times=1)
    assert alive["alive"].all() and net.contrast(a, b, times=1)["net"].all()
    assert alive["a"].item() == pytest.approx(fitted.predict_event_free_survival(a, 1).mean())
    dead = fitted.contrast(a, b, times=1, quantity="cumulative_incidence", margin=2)["b"].item()
    assert dead == pytest.approx(1 - fitted.predict_survival_function(b, 1, margin=2).mean())
    assert "net" not in fitted.contrast(a, b, times=1, margin=2)


@pytest.mark.parametrize(
    "score", [metrics.brier_score, metrics.time_dependent_auc, metrics.calibration_table]
)
def test_scores_notice_reordered_rows_and_death(score):
    chances = SHUFFLED["age"] / 100
    with pytest.raises(ValueError, match="another order"):
        score(pd.DataFrame(Y), chances, 1, margin=1)
    read, told, denied = (
        np.array(score(WITH_DEATH, X["age"] / 100, 1, margin=1, **more))
        for more in ({}, {"terminal": 2}, {"terminal": None})
    )
    assert np.array_equal(read, told) and not np.allclose(read, denied)


@pytest.mark.parametrize(
    "curve",
    [
        lambda y, **more: survival_curve(y, margin=1, times=4, **more),
        lambda y, **more: cumulative_incidence_curve(y, terminal=2, times=4, **more),
    ],
)
def test_curves_say_what_their_rows_cannot_show(curve):
    y = BivariateSurv.from_events([1, 5, 3, 7], [1, 0, 1, 0], [9] * 4, [0] * 4)
    with pytest.raises(ValueError, match="another order"):
        curve(pd.DataFrame(y), by=pd.Series(list("aabb"))[::-1])
    with pytest.raises(ValueError, match="by is missing"):
        curve(y, by=["a", "a", "b", np.nan])
    with pytest.warns(InferenceWarning, match="single cluster"):
        assert curve(y, by=list("aabb"), cluster=list("aabb"))[["se", "lower"]].isna().all(axis=None)
    y = BivariateSurv.from_events([1, 5, 3, 7], [1, 0, 1, 0], [9] * 4, [0] * 4, entry1=[0, 2, 2, 2])
    with pytest.warns(InferenceWarning, match="ignores those who entered later"):
        curve(y)


def test_pooled_columns_must_mean_the_same(model):
    other = X.assign(age=X["age"].mask(X.index < 9, 75.0))
    with pytest.raises(ValueError, match="spread of 'age'"):
        pool([model, regressor().fit(other.assign(age=other["age"] / 10), Y)])
    with pytest.raises(ValueError, match="method joint"):
        pool([model, regressor(method="joint").fit(other, Y)])
    with pytest.warns(InferenceWarning, match="learn their centre"):
        pool(regressor("bs(age, df=4)").fit(one, Y) for one in (X, other))
