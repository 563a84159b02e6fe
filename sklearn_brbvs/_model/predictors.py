"""The five linear predictors on which a row's log-likelihood depends.

A margin has a *level*, its predictor at its first finite positive bound, and a *gap*: the rise to the upper
bound for an interval, and the slope in time for an exact time.
"""

from enum import IntEnum
from typing import NamedTuple

from .._common import Array


class Predictor(IntEnum):
    LEVEL1 = 0
    LEVEL2 = 1
    DEPENDENCE = 2
    GAP1 = 3
    GAP2 = 4


LEVELS = (Predictor.LEVEL1, Predictor.LEVEL2)
GAPS = (Predictor.GAP1, Predictor.GAP2)
GAP_OF = dict(zip(LEVELS, GAPS, strict=True))
# For each equation, the one predictor that a term moves if its effect is the same at all times.
SHIFTED = (*LEVELS, Predictor.DEPENDENCE)


class PredictorDesign(NamedTuple):
    """A predictor is `columns` times the coefficients of `parameters`.

    Whatever changes with time has a column in its margin's gap as well as in its level, in the same order.
    """

    columns: Array
    parameters: Array
