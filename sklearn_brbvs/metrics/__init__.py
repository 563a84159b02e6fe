"""Scores for predictions and selections, and tests that compare fitted models."""

from ._selection import selection_errors
from ._unwrap import unwrap

__all__ = ["selection_errors", "unwrap"]
