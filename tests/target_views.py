"""One margin of a target, by the number that users give it."""

import numpy as np

from sklearn_brbvs._data.target.normal_form import kinds_of


def bounds(y, margin):
    entry = y[f"entry{margin}"].copy() if f"entry{margin}" in y.dtype.names else np.zeros(len(y))
    return y[f"lower{margin}"].copy(), y[f"upper{margin}"].copy(), entry


def censoring_kinds(y, margin):
    return kinds_of(*bounds(y, margin)[:2])
