"""A sandwich's degrees of freedom: how many independent units each test really rests on.

If unit g supplies the share a_g of an estimate's variance, at leverage h_g, they are 1 / sum(a_g^2 / (1 - h_g)).
That is Satterthwaite's rule as Bell and McCaffrey (2002) use it, with the units' correlations summed in closed form.
For a test of several coefficients the shares are matrices, as in Tipton and Pustejovsky (2015).
"""

import numpy as np
from scipy import special

from .._checks import between
from .._common import Array
from .._model.arrowhead import inverse_roots
from .._model.fit import Fit, Freedom
from .._model.structure import RIDGE, Structure
from .leverage import Leverages
from .predictor import variances

LEAST_DF = 1.0  # with fewer, nothing is tested
# In place of 1 - h = 0, so that a unit fitted exactly bars the test if it has a tenth of the variance.
_LEAST_LEFT = 0.01
_MOST_RIDGE = 0.01  # of a variance
_CANCELLED = 10.0  # a parameter with this many times an estimate's variance has had its error cancelled in it
UNBOUNDED = 30.0  # a standard error this large on a linear predictor means that only the ridge holds it


def _tested_together(structure: Structure) -> list[Array]:
    """The parameters of each term, its changes with time included, and of each such change alone."""
    changes = list(zip(structure.time_varying, structure.time_varying_slices, strict=True))
    terms = [
        np.r_[(where, *(span for change, span in changes if change.block == number))]
        for number, where in enumerate(structure.block_slices)
    ]
    return [group for group in terms + [np.r_[span] for _, span in changes] if len(group) > 1]


class FreedomTally:
    """Sums the squared shares over units. `backs` take a score in each stage's basis to the parameters."""

    def __init__(self, fit: Fit, backs: list[Array]) -> None:
        structure, size = fit.structure, len(fit.parameters)
        # The log steps of a baseline all get the freedom of their sum, which is its slope.
        self._column_of = np.arange(size)
        for *_, where in structure.distinct_baselines():
            self._column_of[where.start + 1 : where.stop] = where.start + 1
        self._column_of = np.unique(self._column_of, return_inverse=True)[1]
        estimates = fit.bread.T @ (self._column_of[:, None] == np.arange(self._column_of.max() + 1))
        pulls = np.vstack([back.T @ estimates for back in backs])
        pulls /= np.linalg.norm(pulls, axis=0).clip(1e-300)
        self._pulls = np.split(pulls, np.cumsum([back.shape[1] for back in backs[:-1]], dtype=int))
        self._groups = _tested_together(structure)
        self._whiteners = [
            inverse_roots((pulls[:, at].T @ pulls[:, at])[None], 1e-12)[0]
            for at in (self._column_of[group] for group in self._groups)
        ]
        self._alone, self._together = np.zeros(pulls.shape[1]), np.zeros(len(self._groups))

    def add(self, counts: Array, by_stage: list[list[Leverages]], spans: list[Array]) -> None:
        """For a chunk of units, each of which stands for `counts` of them. Their axes lie within the `spans`."""
        shares, raised = np.zeros((2, len(counts), len(self._alone)))
        for whole, found, span in zip(self._pulls, by_stage, spans, strict=True):
            pulls = span.T @ whole
            for units, values, axes in found:
                roots = np.sqrt(values)[:, :, None] * np.tensordot(axes, pulls, 1)
                gains = 1 / np.maximum(1 - values, _LEAST_LEFT)
                shares[units] += (roots**2).sum(axis=1)
                raised[units] += np.einsum("ua,uac->uc", gains, roots**2)
                for number, (group, whitener) in enumerate(zip(self._groups, self._whiteners, strict=True)):
                    white = roots[:, :, self._column_of[group]] @ whitener
                    crossed = white @ white.swapaxes(1, 2)
                    own = np.einsum("uaa->ua", crossed)
                    both = own * own.sum(axis=1, keepdims=True) + (crossed**2).sum(axis=2)
                    self._together[number] += counts[units] @ (gains * both).sum(axis=1)
        self._alone += counts @ (shares * raised)

    def result(self, n_units: float) -> Freedom:
        least = 1 / max(n_units - 1, 1e-3)
        alone = 1 / np.maximum(self._alone, least)[self._column_of]
        in_term = alone.copy()
        for group, spread in zip(self._groups, self._together, strict=True):
            in_term[group] = 1 / max(spread / len(group) / (len(group) + 1), least)
        return Freedom(alone, in_term)


def freedom_of(fit: Fit, gradients: Array, used: Array | slice = slice(None)) -> Array:
    """For estimates with these (estimates, parameters `used`) gradients, from the parameters' by Welch's rule.

    A group of which little is known takes the freedom from every parameter that codes it. In an estimate for another
    group its errors cancel, so those parameters count for less there.
    """
    if fit.meat is None or fit.freedom is None:
        return np.full(len(gradients), fit.df)
    bread = fit.bread[used][:, used]
    parts = gradients * (gradients @ bread)
    with np.errstate(all="ignore"):
        kept = _CANCELLED * np.abs(parts.sum(axis=1, keepdims=True) / (gradients**2 * np.diag(bread)))
        shares = np.fmin(kept, 1) * parts / np.abs(parts).sum(axis=1, keepdims=True)
        spread = shares**2 @ (1 / fit.freedom.alone[used])
    return np.where(unbounded(fit, gradients, used), 0, 1 / np.fmax(spread, 1 / fit.freedom.alone.max()))


def unbounded(fit: Fit, gradients: Array, used: Array | slice = slice(None)) -> Array:
    """Which estimates only the ridge holds, as under separation."""
    of_ridge = RIDGE * ((gradients @ fit.bread[used]) ** 2).sum(axis=1)
    return of_ridge > _MOST_RIDGE * variances(gradients, fit.covariance_of(used))


def critical_values(level: float, df: Array) -> Array:
    """How many standard errors two-sided intervals reach. Those of what cannot be tested have no end."""
    tail, (distinct, inverse) = (1 + between("level", level, 0, 1)) / 2, np.unique(df, return_inverse=True)
    finite = special.stdtrit(np.clip(distinct, LEAST_DF, 1e12), tail)[inverse]
    return np.select([np.isinf(df), df >= LEAST_DF], [special.ndtri(tail), finite], np.inf)


def t_test(z: Array, df: Array) -> Array:
    """Two-sided p-values; NaN for what cannot be tested."""
    finite = special.stdtr(np.clip(df, LEAST_DF, 1e12), -np.abs(z))
    p = 2 * np.select([np.isinf(df), df >= LEAST_DF], [special.ndtr(-np.abs(z)), finite], np.nan)
    return np.maximum(p, np.finfo(float).tiny)
