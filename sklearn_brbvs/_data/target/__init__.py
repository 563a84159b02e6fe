"""The target: a pair of censored times for each subject, held as bounds in a structured array."""

from .api import BivariateSurv
from .given import as_target
from .normal_form import censoring_table

__all__ = ["BivariateSurv", "as_target", "censoring_table"]
