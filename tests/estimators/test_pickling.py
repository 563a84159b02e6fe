"""Pickles hold versioned plain state. Those of the first release are in tests/released."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import READS_STORED_PICKLES, assert_same_outputs, caught, outputs, run
from estimators.stored_cases import SELECTORS, X, Y, assert_same_selector, fitted

from sklearn_brbvs import CopulaSurvivalRegressor

SAVED = Path(__file__).parent / "saved"
ESTIMATOR_CLASSES = {"CopulaSurvivalRegressor", "BRBVSSelector", "LinkSelector", "StepwiseCopulaSelector"}


def again(estimator):
    """A copy through a pickle, which may name nothing of ours but the estimators."""

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            assert name in ESTIMATOR_CLASSES or not module.startswith("sklearn_brbvs")
            return super().find_class(module, name)

    return Watching(io.BytesIO(pickle.dumps(estimator))).load()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", SELECTORS)
def test_a_selector(name):
    selector = fitted(name)
    assert_same_selector(again(selector), selector)


def test_a_regressor_with_terms_that_save_refuses():
    with caught():
        model = run(
            "regressor", X, Y, formula1="x1.clip(0, 1) + s(x3, k=4) + x1 + copy", formula2="x2 + strata(site)"
        )
    copy = again(model)
    assert vars(copy).keys() == vars(model).keys() and str(copy.summary(True)) == str(model.summary(True))
    assert_same_outputs(outputs(copy, X[:4], Y[:4]), outputs(model, X[:4], Y[:4]))


def test_what_a_user_changed_or_added_is_kept():
    selector = fitted("stepwise")
    model = selector.estimator_
    model.aic_, model.covariance_, model.remark = (
        0.0,
        2 * model.covariance_,
        {"by": pd.Timestamp("2020-01-01")},
    )
    selector.steps_["when"] = pd.Categorical(["a"] * len(selector.steps_), ["b", "a"])
    selector.candidates_ = selector.candidates_[::2]
    copy = pickle.loads(pickle.dumps(selector))
    assert_same_selector(copy, selector)
    assert (copy.estimator_.aic_, copy.estimator_.remark) == (0.0, model.remark)
    pd.testing.assert_frame_equal(copy.estimator_.covariance_, model.covariance_)


@pytest.mark.skipif(not READS_STORED_PICKLES, reason="pandas 2 cannot read the frames that pandas 3 pickled")
@pytest.mark.parametrize("name", ["conditional", "stepwise", "link"])
def test_pickles_of_version_1_still_answer_as_recorded(name):
    """They are never written again. Each holds a regressor too."""
    selector = pickle.loads((SAVED / f"pickle1_{name}.pkl").read_bytes())
    recorded = json.loads((SAVED / "answers1.json").read_text())[name]
    assert selector.selected_ == recorded["selected"] and selector.summary().sections
    np.testing.assert_allclose(selector.predict(X[:3]), recorded["predict"], rtol=1e-6)


def test_a_newer_pickle_says_to_upgrade(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sklearn_brbvs._storage.pickling._VERSION", 99)
        stored = pickle.dumps(run("regressor", X[["x1"]], Y))
    with pytest.raises(ValueError, match=r"newer.*Upgrade"):
        pickle.loads(stored)


class WithOwnHooks(CopulaSurvivalRegressor):
    def __getstate__(self):
        return {name: value for name, value in super().__getstate__().items() if name != "rows_"}

    def __setstate__(self, state):
        self.__dict__.update(state)


def test_a_subclass_keeps_its_hooks_and_attributes():
    model = WithOwnHooks("C0").fit(X[["x1"]], Y)
    model.rows_, model.pilot_coef_ = X, model.coef_
    model.coef_["margin1"] = 2 * model.coef_["margin1"]
    copy = pickle.loads(pickle.dumps(model))
    assert not hasattr(copy, "rows_") and copy.pilot_coef_["margin1"].equals(model.coef_["margin1"])
    np.testing.assert_allclose(copy.predict(X[["x1"]]), model.predict(X[["x1"]]))


def test_dask_tells_two_fits_of_one_model_apart():
    tokenize = pytest.importorskip("dask.base").tokenize
    assert (
        len({tokenize(run("regressor", X[["x1"]][rows], Y[rows])) for rows in (slice(99), slice(99, None))})
        == 2
    )
