"""The stepwise search against fits of every candidate."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import times_for
from selection.real_cases import with_twin

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs._search.stepwise import best_move
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import SelectionWarning


def test_a_close_runner_up_is_fitted_with_its_own_smoothing():
    X = with_twin(0.99999, n=200)[0][["x1", "x2"]]
    y = times_for(2 * X["x1"], 0 * X["x1"], theta=1.0)
    tried = StepwiseCopulaSelector("C0", scope="separate", criterion="BIC", refit=False).fit(X, y).candidates_
    for row in tried.query("step == 1 and equation == 'margin1'").itertuples():
        exact = (
            CopulaSurvivalRegressor("C0", formula1=row.feature, formula2="1", method="joint").fit(X, y).bic_
        )
        assert row.criterion == pytest.approx(exact, abs=0.05)


def noisy(n_features, seed=3, n=300):
    return make_bivariate_survival("A", n, n_features, random_state=seed, return_X_y=True)


def search(**options):
    quick = CopulaSurvivalRegressor(n_basis=5)
    return StepwiseCopulaSelector(
        "C0", ("PH", "PO"), **{"criterion": "AIC", "estimator": quick, "refit": False} | options
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ({"direction": "both"}, {}),
        ({"direction": "backward"}, {}),
        ({"scope": "separate", "criterion": "BIC"}, {}),
        ({"criterion": "BIC"}, {"cluster": np.arange(400) // 2}),
    ],
)
def test_screening_gives_the_exhaustive_path_with_fewer_fits(options, arguments):
    X, y = noisy(14, n=400)
    X["x5"] = pd.qcut(X["x5"], 3, labels=list("abc"))
    screened, exhaustive = (search(**options, screen=s).fit(X, y, **arguments) for s in (True, False))
    pd.testing.assert_frame_equal(screened.steps_, exhaustive.steps_)
    assert exhaustive.candidates_["fitted"].all()
    guessed = ~screened.candidates_["fitted"]
    assert guessed.mean() > 0.25
    # Among moves that change little, a test is nearly as good as a fit.
    last = guessed & (screened.candidates_["step"] == len(screened.steps_))
    last &= (exhaustive.candidates_["criterion"] - screened.steps_["criterion"].iloc[-1]) < 20
    assert not (
        (screened.candidates_["criterion"] - exhaustive.candidates_["criterion"])[last].abs() > 3
    ).any()


def test_a_move_that_its_test_underrates_is_still_found(monkeypatch):
    X, y = noisy(16)
    honest = search().fit(X, y).steps_
    estimate = best_move.estimate_additions

    def shuffled(features, state, scopes):
        found = estimate(features, state, scopes)
        found["estimates"][:, 0] = np.arange(len(features))  # the first wave now holds the last features
        return found

    monkeypatch.setattr(best_move, "estimate_additions", shuffled)
    pd.testing.assert_frame_equal(search().fit(X, y).steps_, honest)


def test_max_steps_stops_the_search_and_says_so():
    X, y = noisy(5)
    whole = search(criterion="BIC").fit(X, y).steps_
    with pytest.warns(SelectionWarning, match="stopped at max_steps=2"):
        short = search(criterion="BIC", max_steps=2).fit(X, y)
    pd.testing.assert_frame_equal(short.steps_, whole[:3])
    with warnings.catch_warnings():
        warnings.simplefilter("error", SelectionWarning)
        assert len(search(criterion="BIC", max_steps=3).fit(X, y).steps_) == len(whole) == 4
    with pytest.raises(ValueError, match="max_steps"):
        search(max_steps=0).fit(X, y)


@pytest.mark.slow
def test_aic_on_a_wide_x_names_the_noise_that_it_admits():
    X, y = noisy(60)
    with pytest.warns(SelectionWarning, match=r"11\.2% of the time, or about 7 of 60") as caught:
        selector = search().fit(X, y)
    (message,) = (str(w.message) for w in caught if "of the time" in str(w.message))
    noise = set(selector.selected_["margin1"]) - {"x1", "x2", "x3"}
    named = set(re.findall(r"'(x\d+)'", message))
    assert len(named) >= 2
    assert named <= noise
    with warnings.catch_warnings():
        warnings.simplefilter("error", SelectionWarning)
        assert set(search(criterion="BIC").fit(X, y).selected_["margin1"]) == {"x1", "x2", "x3"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_search_that_has_filled_the_dependence_with_noise_stops():
    with pytest.warns(SelectionWarning) as caught:
        selector = search().fit(*noisy(150, n=200))
    assert any("further fits have no maximum" in str(w.message) for w in caught)
    assert {"x1", "x2", "x3"} <= set(selector.selected_["margin1"])


@pytest.mark.slow
def test_a_backward_search_does_not_start_from_a_model_without_a_maximum():
    with pytest.warns(SelectionWarning, match="kept the dependence constant"):
        selector = search(direction="backward", criterion="BIC").fit(*noisy(25, n=250))
    assert set(selector.selected_["margin1"]) == {"x1", "x2", "x3"}
    assert selector.selected_["dependence"] == []
    assert set(selector.steps_["equation"][1:]) == {"margin1 and margin2"}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("selector", [search(criterion="BIC"), BRBVSSelector(n_rep=10, kmax=3, refit=False)])
def test_a_long_search_says_once_how_long_it_will_take(selector, monkeypatch, caplog):
    selector.fit(*noisy(5))
    assert not caplog.records
    monkeypatch.setattr("sklearn_brbvs._parallel.runner._LONG_WAIT", 1e-9)
    selector.fit(*noisy(5))
    (record,) = caplog.records
    assert "will take about" in record.getMessage()
