"""Effects common to both margins."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.copulas._registry import CODES
from sklearn_brbvs.datasets import load_retinopathy, make_bivariate_survival
from sklearn_brbvs.exceptions import InferenceWarning


@pytest.fixture(scope="module")
def both_ways():
    X, y = make_bivariate_survival(
        "weak", 200, 9, copula="F", censoring="mixed", random_state=0, return_X_y=True
    )
    X = pd.DataFrame({"age": X["x7"], "grade_1": X["x4"], "grade_2": X["x9"]})
    swapped = BivariateSurv.from_bounds(y["lower2"], y["upper2"], y["lower1"], y["upper1"])
    return (X, y), (X.assign(grade_1=X["grade_2"], grade_2=X["grade_1"]), swapped)


def fits(copula, both_ways):
    options = {
        "formula1": "age + s(grade, k=4)",
        "formula2": "age + s(grade, k=4)",
        "shared": "all",
        "n_basis": 5,
    }
    return [CopulaSurvivalRegressor(copula, "PO", **options).fit(X, y) for X, y in both_ways]


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.BoundaryWarning")
@pytest.mark.parametrize("copula", [code for code in CODES if not code.endswith(("90", "270"))])
def test_swapping_the_margins_changes_nothing(copula, both_ways):
    first, second = fits(copula, both_ways)
    assert first.aic_ == pytest.approx(second.aic_, abs=1e-6)
    pd.testing.assert_frame_equal(first.coef_table(), second.coef_table(), rtol=1e-5)
    pd.testing.assert_frame_equal(first.smooth_table(), second.smooth_table(), rtol=1e-4)
    assert_allclose(first.predict(both_ways[0][0]), second.predict(both_ways[1][0])[:, ::-1], rtol=1e-6)


def test_sharing_a_baseline_between_treated_and_untreated_eyes_warns():
    X, y = load_retinopathy(return_X_y=True)
    with pytest.warns(InferenceWarning, match="earlier in 'untreated'"):
        CopulaSurvivalRegressor("C0", formula1="age", formula2="age", shared="all").fit(X, y)
    with warnings.catch_warnings(action="error"):
        model = CopulaSurvivalRegressor(
            "C0", formula1="age + treated", formula2="age", shared=["baseline", "age"]
        )
        model.fit(X.assign(treated=1), y)
    rates = [np.isfinite(y["upper" + v]).sum() / y["lower" + v].sum() for v in "12"]
    assert model.coef_["margin1"]["treated"] == pytest.approx(np.log(rates[0] / rates[1]), abs=0.1)


def test_a_shared_fit_without_dependence_is_the_fit_to_all_eyes_stacked(both_ways):
    X, y = both_ways[0]
    nothing = np.tile([0, np.inf], (len(y), 1))
    first, second = (np.column_stack([y["lower" + v], y["upper" + v]]) for v in "12")
    doubled = pd.concat([X, X])
    as_margins = np.vstack([np.hstack([first, nothing]), np.hstack([nothing, second])])
    as_rows = np.hstack([np.vstack([first, second]), np.vstack([nothing, nothing])])
    as_rows[0] = [0, np.inf, *first[0]]  # margin 2 needs an event
    stacked = doubled.assign(
        grade_1=np.r_[X["grade_1"], X["grade_2"]], grade_2=np.r_[X["grade_1"], X["grade_2"]]
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        models = [
            CopulaSurvivalRegressor(shared="all").fit(*data)
            for data in ((doubled, as_margins), (stacked, as_rows))
        ]
    assert np.isfinite(first[0, 1])
    assert models[0].log_likelihood_ == pytest.approx(models[1].log_likelihood_, abs=1e-4)
    assert_allclose(models[0].coef_["shared"], models[1].coef_["shared"], rtol=1e-4)
