"""The target: a pair of censored times for each subject, held as bounds in a structured array."""

from .api import BivariateSurv, as_target
from .normal_form import bounds, censoring_kinds, censoring_table

__all__ = ["BivariateSurv", "as_target", "bounds", "censoring_kinds", "censoring_table"]
