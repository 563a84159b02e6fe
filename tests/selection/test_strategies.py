"""Which search runs, for each way of setting BRBVSSelector's parameters."""

import pytest
from estimators.helpers import QUICK, silent, strong_pair, warns_once
from sklearn.model_selection import GridSearchCV

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs.exceptions import SelectionWarning

X, Y = strong_pair(200, 12)


def selector(**options):
    quick = {"n_rep": 2, "random_state": 0, "estimator": CopulaSurvivalRegressor(**QUICK)}
    return BRBVSSelector(**quick | options)


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
@pytest.mark.parametrize(
    ("options", "opening"),
    [
        ({}, "Conditional strategy at fdr 0.1, by default"),
        ({"fdr": 0.2, "kmax": 4}, "Conditional strategy at fdr 0.2, since you set fdr"),
        ({"alpha": 0.05, "tau": 0.5}, "Conditional strategy at alpha 0.05, since you set alpha"),
        ({"strategy": "conditional"}, "Conditional strategy at alpha 0.02, since you set strategy"),
        ({"strategy": "marginal"}, "Marginal strategy (the published method), since you set strategy"),
        *(
            ({name: value}, f"Marginal strategy (the published method), since you set {name}")
            for name, value in {"tau": 0.5, "m": 0.5, "kmax": 10, "metric": "FIM"}.items()
        ),
    ],
    ids=str,
)
def test_the_summary_says_which_ran_and_why(options, opening):
    fitted = selector(copula="C0", refit=False, **options).fit(X, Y)
    assert opening in str(fitted.summary()) and fitted.strategy_ == opening.split()[0].lower()
    assert hasattr(fitted, "credible_sets_") == opening.startswith("Conditional")


def test_with_nothing_set_it_finds_the_truth_in_silence():
    with silent():
        fitted = selector().fit(X, Y)
    assert (fitted.selected_["margin1"], fitted.selected_["margin2"]) == (["x1"], ["x2"])
    assert fitted.copula_ == fitted.estimator_.copula_ in {"C0", "J180"} and fitted.method_ == "two-stage"


@pytest.mark.parametrize(
    ("name", "options"),
    [("tau", {"fdr": 0.1, "tau": 0.3}), ("alpha", {"fdr": 0.1}), ("alpha", {"strategy": "marginal"})],
)
def test_a_setting_without_effect_draws_a_warning(name, options):
    with warns_once(SelectionWarning, f"setting {name} has no effect"):
        selector(copula="C0", refit=False, **{name: 0.3} | options).fit(X, Y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
def test_a_grid_over_the_papers_parameters_tunes_the_papers_method():
    grid = {"tau": [0.5, 1], "m": [0.6], "copula": ["C0", "G0"]}
    search = GridSearchCV(selector(), grid, cv=2, error_score="raise").fit(X, Y)
    assert search.best_estimator_.strategy_ == "marginal" and search.best_params_["copula"] == "C0"


@pytest.mark.parametrize("kind", [BRBVSSelector, StepwiseCopulaSelector])
def test_the_estimators_copula_and_method_are_inherited(kind):
    fitted = kind(estimator=CopulaSurvivalRegressor("N", method="joint", **QUICK)).fit(X.iloc[:, :3], Y)
    assert (fitted.copula_, fitted.estimator_.copula_, fitted.method_) == ("N", "N", "joint")
