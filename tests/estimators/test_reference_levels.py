"""`reference_levels`, against the same model with the contrasts written out."""

import pickle

import numpy as np
import pytest
from assumptions.studies import regressor, study
from estimators.helpers import READS_STORED_PICKLES
from estimators.stored import SAVED
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_brbvs import CopulaSurvivalRegressor, StepwiseCopulaSelector, association_scan


@pytest.fixture(scope="module")
def trial():
    X, y = study()
    return X.assign(arm=np.where(X["arm"], "drug", "placebo"), grade=X.index % 3), y


def test_it_is_the_written_contrast_and_survives_copies(trial, tmp_path):
    X, y = trial
    terms = "C(arm, contr.treatment('placebo')) + z + C(grade, contr.treatment(2))"
    written = regressor(formula1=terms, formula2=terms).fit(X, y)
    model = regressor(reference_levels={"arm": "placebo", "grade": 2}).fit(X, y)
    model.save(tmp_path / "m.json")
    loaded = CopulaSurvivalRegressor.load(tmp_path / "m.json")
    for copy in (model, loaded, clone(loaded).fit(X, y), pickle.loads(pickle.dumps(model))):
        assert copy.coef_table()["term"][:4].tolist() == ["arm[T.drug]", "z", "grade[T.0]", "grade[T.1]"]
        assert_allclose(copy.coef_table()["coef"], written.coef_table()["coef"], atol=1e-6)
        assert_allclose(copy.predict_risk(X[:5]), written.predict_risk(X[:5]), atol=1e-6)


def test_a_stem_stands_for_both_columns(trial):
    X, y = trial
    X = X.assign(eye_1=X["arm"], eye_2=X["arm"][::-1].to_numpy())
    model = regressor(formula1="eye", formula2="eye", reference_levels={"eye": "placebo"}).fit(X, y)
    assert [term[-8:] for term in model.coef_table()["term"][:2]] == ["[T.drug]"] * 2


def test_searches_take_it_from_their_estimator(trial):
    X, y = trial
    inner = regressor(reference_levels={"arm": "placebo", "grade": 2})
    selector = StepwiseCopulaSelector(copula="C0", criterion="AIC", estimator=inner).fit(X, y)
    assert "grade" not in selector.get_feature_names_out()
    again = clone(selector.estimator_).fit(X[selector.get_feature_names_out()], y)
    assert "arm[T.drug]" in set(selector.estimator_.coef_table()["term"]) & set(again.coef_table()["term"])
    assert association_scan(X, y, copula="C0", estimator=inner).loc["arm", "coef1"] > 0.2


@pytest.mark.skipif(not READS_STORED_PICKLES, reason="pickles need the versions that wrote them")
def test_an_old_pickle_has_none():
    selector = pickle.loads((SAVED / "pickle1_stepwise.pkl").read_bytes())
    assert clone(selector.estimator_).reference_levels is None


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"arm": "none"}, "its levels are 'drug', 'placebo'"),
        ({"ward": 1}, "ward"),
        (["arm"], "must be a dict"),
    ],
)
def test_bad_levels(trial, levels, message):
    with pytest.raises(ValueError, match=message):
        regressor(reference_levels=levels).fit(*trial)
