"""scikit-learn's own checks, which feed a plain numeric y."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks

from sklearn_brbvs import (
    BivariateSurv,
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class NumericTarget:
    """Reads a number as two wide intervals that overlap, so that even ten rows have a finite optimum."""

    def _parse_target(self, y):
        if y is None or np.asarray(y).dtype.names:
            return super()._parse_target(y)
        values = np.asarray(y, dtype=float).ravel()
        first, second = (2 + np.sin(rate * values) for rate in (1, 2.5))
        return BivariateSurv.from_bounds(first, 1.5 * first, second, 1.5 * second)


class Regressor(NumericTarget, CopulaSurvivalRegressor):
    pass


class Ranking(NumericTarget, BRBVSSelector):
    pass


class Stepwise(NumericTarget, StepwiseCopulaSelector):
    pass


class Link(NumericTarget, LinkSelector):
    pass


QUICK = {"n_basis": 2, "max_iter": 15}
ESTIMATORS = [
    Regressor("FGM", "PO", **QUICK),
    Ranking("FGM", "PO", n_rep=1, kmax=2, m=0.9, estimator=CopulaSurvivalRegressor(**QUICK)),
    Stepwise("FGM", "PO", criterion="BIC", estimator=CopulaSurvivalRegressor(**QUICK)),
    Link(("PO",), copula="FGM", estimator=CopulaSurvivalRegressor(**QUICK)),
]


def expected_failures(estimator):
    two_columns = "The check wants one prediction a row, and a bivariate target has two."
    plain_y = "The check wants a y of plain numbers validated, and the package takes no such y."
    failures = {"check_estimator_sparse_array": two_columns, "check_estimator_sparse_matrix": two_columns}
    failures |= {"check_regressors_train": two_columns}
    failures |= {"check_supervised_y_2d": plain_y, "check_supervised_y_no_nan": plain_y}
    if isinstance(estimator, Regressor | Link):
        failures["check_estimators_empty_data_messages"] = (
            "An empty selection passes on an X without columns."
        )
    if isinstance(estimator, Ranking):
        shuffled = "The check shuffles the weighted rows, and so they fall into other subsamples."
        failures |= {
            f"check_sample_weight_equivalence_on_{kind}_data": shuffled for kind in ("dense", "sparse")
        }
    return failures


@pytest.mark.slow_after_first
@estimator_checks.parametrize_with_checks(ESTIMATORS[:2], expected_failed_checks=expected_failures)
def test_common_check(estimator, check):
    check(estimator)


# These two fit many models in each check, and share with the ranking most of what is checked.
@pytest.mark.slow
@estimator_checks.parametrize_with_checks(ESTIMATORS[2:], expected_failed_checks=expected_failures)
def test_common_check_of_a_search(estimator, check):
    check(estimator)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def test_checks_of_column_names_that_the_common_ones_leave_out(estimator):
    checks = [estimator_checks.check_dataframe_column_names_consistency]
    if not isinstance(estimator, Regressor):
        checks += [
            estimator_checks.check_get_feature_names_out_error,
            estimator_checks.check_transformer_get_feature_names_out,
            estimator_checks.check_transformer_get_feature_names_out_pandas,
        ]
    if isinstance(
        estimator, Ranking
    ):  # it picks by chance here, and its predictions then need only the picks
        estimator = clone(estimator).set_params(refit=False)
    for check in checks:
        check(type(estimator).__name__, estimator)
