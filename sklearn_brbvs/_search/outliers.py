"""A feature's few wild values, which the conditional search reads as the feature's median.

One wrong value can flatten a true effect, and other features then make up for it. If the value is right, little is
lost, since a row can add at most 1 to a score statistic whose variance is the outer product's.

A feature that is mostly one value is left alone, and so is the next whole number on a scale. The columns in `adjust`,
and the refit, keep their values.
"""

import numpy as np

from .._common import Array

_MOST_AT_AN_END = 3
_ROWS_FOR_EACH = 50
_FEWEST_ROWS = 20
_BEYOND = (
    0.5  # of the other values' range. Among 500 normal values, that is five standard deviations from the mean
)


def without_outliers(x: Array) -> Array:
    """Of (versions, rows, features, width). It is `x` itself if there are none."""
    n_rows = x.shape[1]
    few = int(np.clip(n_rows // _ROWS_FOR_EACH, 1, _MOST_AT_AN_END))
    if n_rows < _FEWEST_ROWS or x.dtype == bool or (x.dtype.itemsize == 1 and 0 <= x.min() <= x.max() <= 2):
        return x
    # A quick test that every column with an outlier passes, to spare the others a sort.
    mean, share = x.mean(axis=1, keepdims=True), 1 / (1 + _BEYOND)
    above = (x > mean + share * (x.max(axis=1, keepdims=True) - mean)).sum(axis=1)
    below = (x < mean + share * (x.min(axis=1, keepdims=True) - mean)).sum(axis=1)
    if not (suspect := np.minimum(above, below) <= few).any():
        return x
    columns = np.moveaxis(x, 1, 3)[suspect].astype(float)
    ranks = [few, n_rows // 4, n_rows // 2, -1 - n_rows // 4, -1 - few]
    low, first, median, third, high = np.sort(columns, axis=1).T[ranks, :, None]
    # The next whole number is no outlier, and neither are the carriers of a feature that is mostly one value.
    reach = np.maximum(_BEYOND * (high - low), (columns == columns.round()).all(axis=1, keepdims=True))
    wild = ((columns > high + reach) | (columns < low - reach)) & (third > first)
    if not wild.any():
        return x
    x = x.copy()
    np.moveaxis(x, 1, 3)[suspect] = np.where(wild, median, columns)
    return x
