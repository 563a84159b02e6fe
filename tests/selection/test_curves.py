"""Selection with effects="smooth"."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import caught, make, times_for
from selection.real_cases import noise, select
from sklearn.base import clone

from sklearn_brbvs._search.features import curved_part

X = noise(400, 8)
Y = times_for(0.6 * X["x1"] + 0.5 * X["x2"] ** 2, np.cos(2 * X["x3"]) + 0.7 * X["x3"], theta=1.0)


def terms(selector):
    return [sorted(formula.split(" + ")) for formula in selector.formulas_.values()]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options", [{}, {"fdr": 0.02}, {"strategy": "marginal", "n_rep": 6, "tau": 0.2}], ids=str
)
def test_curves_are_found_and_straight_effects_stay_straight(options):
    joint = make("regressor", method="joint")
    selector = select(X, Y, effects="smooth", refit=True, estimator=joint, **options)
    assert terms(selector) == [["s(x2)", "x1"], ["s(x3)"], ["1"]]
    assert (sorted(selector.selected_["margin1"]), selector.selected_["margin2"]) == (["x1", "x2"], ["x3"])
    assert (
        list(selector.frequencies_.index) == list(X.columns) and selector.frequencies_.to_numpy().max() == 1
    )
    assert all(len(set(row.features)) == row.k for row in selector.path_.itertuples())
    curve = selector.estimator_.smooth_effect("s(x2)", "margin1", [-1.5, 0, 1.5])["effect"]
    np.testing.assert_allclose(curve - curve[1], [1.125, 0, 1.125], atol=0.35)
    assert clone(selector.estimator_).fit(selector.transform(X), Y).aic_ == pytest.approx(
        selector.estimator_.aic_
    )


def test_a_u_is_invisible_without_it_and_a_feature_with_two_parts_is_one_signal():
    assert select(X, Y).selected_["margin1"] == ["x1"]
    selector = select(X, Y, effects="smooth")
    assert sorted(selector.evidence_["feature"]) == ["x1", "x2", "x3"]
    assert sorted(selector.credible_sets_["features"]) == [["x1"], ["x2"], ["x3"]]
    assert selector.inclusion_.shape == (8, 3) and selector.inclusion_.loc["x2", "margin1"] > 0.99


def test_a_few_extreme_rows_make_no_curve():
    y, frame = times_for(0.6 * X["x1"], 0 * X["x1"], theta=1.0), X.copy()
    frame.loc[np.argsort(y["upper2"])[:6], "x4"] = [-9.1, 9.1] * 3
    assert terms(select(frame, y, effects="smooth", fdr=0.1)) == [["x1"], ["1"], ["1"]]


def test_a_straight_effect_of_a_skewed_feature_stays_straight():
    frame = X.assign(x1=np.exp(X["x1"]))
    assert terms(select(frame, times_for(0.4 * frame["x1"], 0 * X["x1"], theta=1.0), effects="smooth"))[
        0
    ] == ["x1"]


def test_the_columns_are_bounded_and_as_many_as_the_values_allow():
    rare = np.r_[np.zeros(300), np.ones(97), 2, 2, 2]
    raw = np.column_stack(
        [np.r_[X["x1"][:-1], 1e9], np.arange(400) % 3, np.arange(400) % 2, np.full(400, 0.1), rare]
    )
    columns = curved_part(raw[None])[0]
    assert np.abs(columns).max() < 5 and columns.any(axis=0).sum(axis=1).tolist() == [3, 1, 0, 0, 0]
    np.testing.assert_allclose(columns[:, 0].T @ columns[:, 0] / 400, np.eye(3), atol=1e-9)


def test_with_factors_copies_awkward_names_and_shared_effects():
    frame = X.rename(columns={"x1": "a `b`_1", "x2": "a `b`_2"}).assign(
        copy=X["x3"], binary=1 * (X["x4"] > 0)
    )
    frame["site"] = pd.qcut(X["x5"], 3, labels=list("abc"))
    y = times_for(0.5 * X["x1"] ** 2 + 0.6 * X["x3"], 0.5 * X["x2"] ** 2 + 0.6 * X["x3"], theta=1.0)
    with caught():
        selector = select(frame, y, effects="smooth", shared=True, refit=True)
    assert terms(selector) == [[r"s(`a \`b\`_1`)", "x3"], [r"s(`a \`b\`_2`)", "x3"], ["1"]]
    assert selector.duplicates_ == {"x3": ["copy"]}
    assert selector.estimator_.smooth_table()["equation"].tolist() == ["shared", "shared"]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(4))
def test_a_curve_with_a_near_copy_is_one_signal(seed):
    frame = noise(300, 3, seed)
    frame["x2"] = frame["x1"] + 0.1 * frame["x2"]
    y = times_for(0.6 * frame["x1"] + 0.5 * frame["x1"] ** 2, 0 * frame["x1"], seed, theta=1.0)
    selector = select(frame, y, effects="smooth", alpha=0.001)
    assert selector.formulas_["formula1"] in ("s(x1)", "s(x2)")
    assert len(selector.credible_sets_) == 1 and {*selector.credible_sets_["features"][0]} <= {"x1", "x2"}
    assert selector.inclusion_.loc[["x1", "x2"], "margin1"].sum() == pytest.approx(1, abs=0.1)
