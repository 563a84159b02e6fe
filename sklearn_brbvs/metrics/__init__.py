"""Scores for predictions and selections, and tests of fitted models."""

from .._estimators.unwrap import unwrap
from ._assumptions import copula_test, independence_test, proportionality_test
from ._brier import brier_score, conditional_brier_score, integrated_brier_score, joint_brier_score
from ._calibration import calibration_table
from ._comparison import likelihood_ratio_test, vuong_test
from ._concordance import concordance_index, time_dependent_auc
from ._scorers import get_scorer
from ._selection import selection_errors

__all__ = [
    "brier_score",
    "calibration_table",
    "concordance_index",
    "conditional_brier_score",
    "copula_test",
    "get_scorer",
    "independence_test",
    "integrated_brier_score",
    "joint_brier_score",
    "likelihood_ratio_test",
    "proportionality_test",
    "selection_errors",
    "time_dependent_auc",
    "unwrap",
    "vuong_test",
]
