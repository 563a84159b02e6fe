"""Intervals and p-values for terms that were selected on the same data.

A pick passed a threshold, so its statistic is a truncated one. The limit nearer to 0 inverts that law, but never goes
past the limit that holds for all candidates at once (Andrews, Kitagawa and McCloskey, 2024). The other limit is the
usual one, which truncation only makes safer.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._common import Array
from .chisquare import log_tail
from .freedom import LEAST_DF, critical_values, t_test

_FOR_ALL = 0.1  # the share of an error rate that goes to the bound for all candidates


@dataclass(frozen=True, eq=False)
class Selection:
    """What a refit knows of the search before it."""

    spare: (
        Array  # for each term, by how much its chi-square could have been lower. It is NaN for a given term
    )
    n_tests: int  # the effects that the search could have picked
    parameters: Array  # the fit's, with the picks shrunk
    deflated: Array  # the fit's, less what each pick owes to the others' being too large. These are tested

    def p(self, p: Array, df: Array | float, spare: Array) -> Array:
        """From the usual p-values, on `df` degrees of freedom."""
        least = np.fmax(special.chdtri(df, p) - spare, 0)
        given = np.exp(np.log(p) - log_tail(least, df)) / (1 - _FOR_ALL)
        return np.where(np.isnan(spare), p, np.minimum(given, p * self.n_tests / _FOR_ALL).clip(max=1))

    def reach(self, t: Array, df: Array, spare: Array, level: float) -> Array:
        """How many standard errors an interval reaches towards 0, from estimates of `t` of them."""
        z, tail = -special.ndtri(np.nan_to_num(t_test(t, df), nan=1) / 2), (1 - level) / 2
        least = np.sqrt(np.fmax(z**2 - spare, 0))
        near, far = (np.full(len(z), -special.ndtri(rate)) for rate in (tail, tail * _FOR_ALL / self.n_tests))
        for _ in range(50):
            middle = (near + far) / 2
            passing = np.logaddexp(special.log_ndtr(z - middle - least), special.log_ndtr(middle - z - least))
            plausible = special.log_ndtr(-middle) - passing > np.log(tail * (1 - _FOR_ALL))
            near, far = np.where(plausible, middle, near), np.where(plausible, far, middle)
        found = -special.stdtrit(np.clip(df, LEAST_DF, 1e12), special.ndtr(-far))
        return np.where(np.isnan(spare) | (df < LEAST_DF), critical_values(level, df), found)

    def widening(self, t: Array, deflated: Array, df: Array, spare: Array) -> Array:
        """Of 95% intervals. `t` and `deflated` are the estimates, in standard errors."""
        known = np.maximum(df, LEAST_DF)
        usual, near = critical_values(0.95, known), self.reach(np.nan_to_num(deflated), known, spare, 0.95)
        return np.where(df < LEAST_DF, 1, (usual + near + np.abs(t - deflated)) / usual / 2)
