"""What an estimator holds before, after and between fits."""

import warnings

import numpy as np
import pytest
from estimators.helpers import ESTIMATORS, caught, make, run, strong_pair
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklearn_brbvs.exceptions import DataWarning

pytestmark = pytest.mark.parametrize("kind", ESTIMATORS)
X, Y = strong_pair(200, 4)


def assert_not_fitted(estimator):
    assert vars(estimator).keys() == vars(clone(estimator)).keys()
    for call in (lambda: estimator.predict(X), lambda: estimator.score(X, Y), estimator.summary):
        with pytest.raises(NotFittedError):
            call()


@pytest.mark.slow_after_first
def test_a_second_fit_leaves_nothing_of_the_first(kind):
    first = {"regressor": {"shared": "all"}, "brbvs": {"strategy": "conditional"}}.get(kind, {})
    with caught():
        estimator = run(kind, X.assign(copy=X["x1"]), Y, **first)
    fresh = make(kind, **({} if kind == "regressor" else {"refit": False}))
    estimator.set_params(**fresh.get_params(deep=False)).fit(X.to_numpy(), Y)
    assert vars(estimator).keys() == vars(fresh.fit(X.to_numpy(), Y)).keys()
    assert str(estimator.summary()) == str(fresh.summary())


def test_a_fit_that_fails_early_leaves_the_estimator_unfitted(kind):
    estimator = run(kind, X, Y)
    with pytest.raises(ValueError, match="NaN"):
        estimator.fit(X * np.nan, Y)
    assert_not_fitted(estimator)


def test_a_fit_that_is_interrupted_late_leaves_the_estimator_unfitted(kind, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    estimator = make(kind)
    monkeypatch.setattr("sklearn_brbvs._present.tables.importances", interrupt)
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(X, Y)
    assert_not_fitted(estimator)


def test_a_warning_points_at_the_caller_and_may_be_made_an_error(kind):
    estimator, copied = make(kind), X.assign(copy=X["x1"])
    with caught() as found:
        estimator.fit(copied, Y)
    assert {warning.filename for warning in found} == {__file__}
    with warnings.catch_warnings(action="error"), pytest.raises(DataWarning):
        estimator.fit(copied, Y)
    assert_not_fitted(estimator)


def test_a_summary_describes_the_fit_and_not_later_parameters(kind):
    estimator = run(kind, X, Y)
    before = str(estimator.summary())
    changes = {"copula": "G0", "tau": 0.9, "metric": "Abs", "criterion": "other", "direction": "both"}
    estimator.set_params(**{name: changes[name] for name in changes.keys() & estimator.get_params().keys()})
    assert str(estimator.summary()) == before


def test_names_stay_text_in_a_summary(kind):
    name = "<b>a & b</b>"
    frame = X.rename(columns={"x1": name})
    with caught():
        summary = run(kind, frame.assign(**{"<i>copy": frame[name]}), Y).summary()
    html = summary._repr_html_()
    assert "<b>" not in html and "<i>" not in html and "&lt;i&gt;copy" in html and "<table>" in html
    assert "<i>copy" in str(summary)
