"""Which features rest on too few rows."""

import numpy as np

from .._common import Array
from .._search.survey import count_carriers
from .adjusted import Adjusted


def has_few_carriers(raw: Array, adjusted: Adjusted | None, enough: float) -> Array:
    """`raw` is (versions, rows, features, width). `adjusted` is given for features of one column."""
    if adjusted is None:
        return count_carriers(raw) < enough
    # No feature has fewer carriers than half its effective rows, and homozygotes can halve those.
    rows, few = 2 * adjusted.effective_rows, np.zeros(raw.shape[2], dtype=bool)
    if len(doubted := np.flatnonzero(rows < 8 * enough)):
        few[doubted] = count_carriers(raw[:, :, doubted]) < enough
    # A dosage has no exact zeros to count, nor has what remains of a feature that is nearly an adjusted one.
    uncounted = adjusted.alleles | (adjusted.explained > adjusted.powers[0])
    return few | (uncounted & adjusted.varies & (rows < enough))
