"""Data that would make a result wrong are refused by every fit, and ``audit="warn"`` is the way through."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import (
    ESTIMATORS,
    EVERYTHING,
    READS_STORED_PICKLES,
    assert_same,
    caught,
    final_model,
    make,
    run,
    silent,
    strong_pair,
    warns_once,
)

from sklearn_brbvs import (
    BivariateSurv,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    association_scan,
    feature_scores,
)
from sklearn_brbvs.exceptions import DataWarning, InferenceWarning
from sklearn_brbvs.io import read_data
from sklearn_brbvs.plotting import CopulaDensityDisplay, JointSurvivalDisplay

X, Y = strong_pair(200, 3)
CASES, SAVED = Path(__file__).parents[1] / "io/cases", Path(__file__).parent / "saved"
WAY_THROUGH = r".* If the data are right as they stand, set audit='warn'\.$"
everything = pytest.mark.parametrize("kind", EVERYTHING)
estimators = pytest.mark.parametrize("kind", ESTIMATORS)


def with_values(*values):
    return X.assign(x3=np.append(values, X["x3"][len(values) :]))


def fit(kind, X, y, **sample):
    if kind in ESTIMATORS:
        return make(kind).fit(X, y, **sample)
    return (feature_scores if kind == "scores" else association_scan)(X, y, **sample)


@everything
@pytest.mark.parametrize("codes", [[999], [-99] * 30])
def test_codes_are_refused(kind, codes):
    with pytest.raises(ValueError, match=f"'x3' has {codes[0]} in rows? 0.*`na_values`{WAY_THROUGH}"):
        run(kind, with_values(*codes), Y)


@pytest.mark.slow_after_first
@everything
def test_other_gross_outliers_only_warn(kind):
    with warns_once(DataWarning, "Values far from all the others", "'x3' has 812.5 in row 0"):
        run(kind, with_values(812.5), Y)


def test_a_code_or_two_near_the_other_values_may_be_true():
    ages = np.random.default_rng(0).normal(45, 8, 200).round()
    with warns_once(DataWarning, "Values far from all the others", "'x3' has 99 in rows 0, 1"):
        run("regressor", X.assign(x3=np.append([99] * 2, ages[2:])), Y)
    for codes in ([99] * 3, [-9], [999]):
        with pytest.raises(ValueError, match="codes for missing"):
            run("regressor", X.assign(x3=np.append(codes, ages[len(codes) :])), Y)


@everything
def test_an_unknown_policy(kind):
    with pytest.raises(ValueError, match="audit must be one of 'raise', 'warn'"):
        run(kind, X, Y, audit="ignore")


def test_a_code_is_harmless_as_a_level_or_in_an_unused_column():
    frame = X.assign(site=np.resize([1, 2, 3, 99], 200))
    with silent():
        run("regressor", frame, Y, formula1="x1", formula2="x2")
        run("regressor", frame, Y, formula1="C(site)", formula2="strata(site)").predict(frame)
        run("scan", frame, Y, categorical_features=["site"])
    with pytest.raises(ValueError, match="'site' has 99"):
        run("regressor", frame, Y, formula1="C(site)", formula2="site")


@estimators
def test_codes_at_prediction(kind, tmp_path):
    training = read_data(CASES / "predict_training.csv")
    with caught():
        fitted = run(kind, *training, **{"adjust": ["age"]} if kind in ("brbvs", "stepwise") else {})
    fitted.save(path := tmp_path / "model.json")
    model, new = type(fitted).load(path), pd.read_csv(CASES / "predict_codes.csv", index_col="id")
    for call in (
        model.predict,
        model.predict_risk,
        lambda X: model.predict_survival_function(X, [365], margin=1),
        lambda X: model.predict_table(X, [365]),
        lambda X: model.contrast(X.assign(trt=0), X, times=365),
        lambda X: model.score(X, training[1][: len(X)]),
    ):
        with pytest.raises(ValueError, match=f"'age' has .*999 in rows? 1.*`na_values`{WAY_THROUGH}"):
            call(new)
    with silent():
        expected = model.predict(new[:1])
    with warns_once(DataWarning, "extrapolations", "'age' has 640"):
        model.predict_table(new[:1].assign(age=640), [365])
    with warns_once(DataWarning, "codes for missing"):
        np.testing.assert_allclose(model.set_params(audit="warn").predict(new)[:1], expected)


@pytest.mark.slow_after_first
@everything
def test_repeated_subjects_need_clusters(kind):
    frame = X.assign(patient_id=np.arange(200) // 2)
    with pytest.raises(ValueError, match=f"'patient_id'.*200 rows hold 100 subjects.*`cluster`{WAY_THROUGH}"):
        fit(kind, frame, Y)
    with caught() as found:
        fit(kind, frame, Y, cluster=frame["patient_id"])
    assert not [warning for warning in found if warning.category is DataWarning]


@everything
@pytest.mark.parametrize("name", ["y", "sample_weight", "cluster"])
def test_indexes_in_another_order(kind, name):
    values = pd.DataFrame(Y) if name == "y" else pd.Series(1 + np.arange(200) // 2)
    with pytest.raises(ValueError, match=rf"another order.*pass {name}\.loc\[X\.index\]{WAY_THROUGH}"):
        fit(kind, X, **{"y": Y, name: values[::-1]})


@everything
def test_a_level_for_every_row(kind):
    with pytest.raises(ValueError, match="'note' has 199 levels for 199 subjects"):
        run(kind, X[:199].assign(note=[f"n{row}" for row in range(199)]), Y[:199])


def unpaired():
    y = Y.copy()
    y["lower1"][::2], y["upper1"][::2], y["lower2"][1::2], y["upper2"][1::2] = 0, np.inf, 0, np.inf
    return y


@pytest.mark.slow_after_first
@everything
def test_no_row_observes_both_margins(kind):
    with warns_once(InferenceWarning, "No row observes both margins"):
        result = run(kind, X, unpaired())
    with silent():
        assert_same(result, run(kind, X, unpaired(), copula="I"))
    if kind not in ESTIMATORS:
        return
    result = pickle.loads(pickle.dumps(result))
    model = final_model(result)
    assert "no estimate" in str(result.summary()) and "Kendall" not in str(result.summary())
    assert "dependence" not in set(model.coef_table()["equation"])
    for values in (
        model.tau_table()[["estimate", "lower", "upper"]],
        result.predict_kendall_tau(X, return_interval=True),
        result.predict_theta(X, return_interval=True),
        result.predict_table(X, [1]).filter(like="event_free"),
    ):
        assert np.size(values) and np.isnan(np.asarray(values)).all()


def test_nothing_rests_on_a_dependence_without_an_estimate():
    with caught():
        model = run("regressor", X, unpaired())
    for call in (
        lambda: model.predict_joint_survival(X, [1], [1]),
        lambda: model.predict_event_free_survival(X, [1]),
        lambda: model.predict_conditional_survival(X, [1], margin=1, given=(0, 1)),
        lambda: model.contrast(X, X, quantity="kendall_tau"),
        lambda: model.sample(X),
        lambda: JointSurvivalDisplay.from_estimator(model, X[:1], [0.5, 1]),
    ):
        with pytest.raises(ValueError, match="No row observes both margins"):
            call()
    with pytest.raises(ValueError, match="No row observes"):
        CopulaDensityDisplay.from_estimator(model, X)
    assert np.isnan(model.check(X, unpaired()).independence.p)


@pytest.mark.slow_after_first
@everything
def test_one_visit_at_the_same_time(kind):
    first, second = (Y[upper] <= 0.7 for upper in ("upper1", "upper2"))
    as_exact = BivariateSurv.from_events(np.full(200, 0.7), first, np.full(200, 0.7), second)
    with pytest.raises(ValueError, match=f"margin 1 and of margin 2 .* a single visit{WAY_THROUGH}"):
        run(kind, X, as_exact)
    y = BivariateSurv.from_bounds(
        *(np.where(seen, *pair) for seen in (first, second) for pair in ((0, 0.7), (0.7, np.inf)))
    )
    with caught() as found:
        result = run(kind, X, y)
        if kind == "regressor":
            assert "nothing to test" in str(result.check(X, y, n_boot=2))
    assert all("inspected at one time" in str(warning.message) for warning in found)
    assert len(found) == (2 if kind in ESTIMATORS else 0)


def test_one_visit_is_not_taken_for_competing_risks():
    y = BivariateSurv.from_events(np.ones(200), Y["upper1"] <= 1, np.ones(200), Y["upper2"] <= 1)
    with caught() as found:
        run("regressor", X, y, audit="warn", max_iter=5)
    said = " ".join(str(warning.message) for warning in found)
    assert "a single visit" in said and not any(word in said for word in ("tv()", "competing", "death"))


@pytest.mark.parametrize(
    ("name", "saved_by"),
    [
        ("version1.json", CopulaSurvivalRegressor),
        ("version3_treated.json", CopulaSurvivalRegressor),
        ("selector1_link.json", LinkSelector),
        ("version3_selector.json", StepwiseCopulaSelector),
        ("pickle1_stepwise.pkl", None),
        ("pickle3_treated.pkl", None),
    ],
)
def test_models_of_older_releases_only_warn(name, saved_by):
    if saved_by is None and not READS_STORED_PICKLES:
        pytest.skip("pandas 2 cannot read the frames that pandas 3 pickled")
    model = saved_by.load(SAVED / name) if saved_by else pickle.loads((SAVED / name).read_bytes())
    assert model.get_params()["audit"] == final_model(model).audit == "warn"
