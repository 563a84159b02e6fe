"""The stepwise search against fits of every candidate."""

import pytest
from estimators.helpers import times_for
from selection.real_cases import with_twin

from sklearn_brbvs import CopulaSurvivalRegressor, StepwiseCopulaSelector


def test_a_close_runner_up_is_fitted_with_its_own_smoothing():
    X = with_twin(0.99999, n=200)[0][["x1", "x2"]]
    y = times_for(2 * X["x1"], 0 * X["x1"], theta=1.0)
    tried = StepwiseCopulaSelector("C0", scope="separate", criterion="BIC", refit=False).fit(X, y).candidates_
    for row in tried.query("step == 1 and equation == 'margin1'").itertuples():
        exact = CopulaSurvivalRegressor("C0", formula1=row.feature, formula2="1").fit(X, y).bic_
        assert row.criterion == pytest.approx(exact, abs=0.05)
