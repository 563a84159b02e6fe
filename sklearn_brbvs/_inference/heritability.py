"""Twins' liability: tetrachoric correlations of having had the event by an age, and the shares that follow from them.

The method is that of Scheike, Holst and Hjelmborg (2014), with the chances taken from the fitted model.
"""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.optimize import brentq

from .._common import Array
from .._model.links import get_link
from .._model.patterns import Censoring, pattern_likelihood
from .._model.predictors import LEVELS, Predictor
from ..copulas._jet import Jet
from ..copulas._registry import get_family
from .contrasts import Arm, mean_of
from .mortality import Hazards

# A, C and E are these times the correlations of identical and of fraternal twins, and 1.
_SHARES = np.array([[2.0, -2, 0], [-1, 2, 0], [-1, 0, 1]])
_FRATERNAL_GENES = 0.5
COLUMNS = [name + end for name in (*"ACE", "r_identical", "r_fraternal") for end in ("", "_lower", "_upper")]
_WIDEST = 5.0  # of Fisher's z


def heritability_rows(hazards: Hazards, arms: list[Arm], times: Array, counts: Array, z: float) -> Array:
    """(times, `COLUMNS`). The `arms` are the identical pairs and the fraternal ones."""
    wanted = ("cumulative_incidence", 0), ("cumulative_incidence", 1), ("joint_incidence", 0)
    means = [
        [mean_of(hazards, name, replace(arm, margin=v), times, counts) for name, v in wanted] for arm in arms
    ]
    table = np.full((len(times), len(COLUMNS)), np.nan)
    for k in range(len(times)):
        correlations, gradients, influences = np.empty(2), [], []
        for zygosity, some in enumerate(means):
            correlations[zygosity], slopes = _tetrachoric(np.array([mean.value[k] for mean in some]))
            gradients.append(slopes @ [mean.gradient[k] for mean in some])
            influences.append(slopes @ [mean.influence[k] for mean in some])
        if not np.isnan(correlations).any():
            covariance = np.array(gradients) @ hazards.covariance @ np.array(gradients).T + np.inner(
                influences, influences
            )
            half = z * np.sqrt(np.diag(covariance)) / (1 - correlations**2)
            limits = np.tanh(np.arctanh(correlations)[:, None] + half[:, None] * [0, -1, 1])
            table[k] = np.append(_liability_shares(correlations, covariance, z), limits)
    return table


def _tetrachoric(chances: Array) -> tuple[float, Array]:
    """From the chances of the first event, the second and both: the correlation, and its derivatives in them."""
    family, probit, thresholds = get_family("N"), get_link("probit"), special.ndtri(chances[:2])

    def log_both(z: float, derivatives: bool = False) -> Jet:
        inputs = dict(zip((*LEVELS, Predictor.DEPENDENCE), np.append(thresholds, z)[:, None], strict=True))
        return pattern_likelihood(family, (probit, probit), (Censoring.LEFT,) * 2, inputs, derivatives)

    def excess(z: float) -> float:
        return float(np.exp(log_both(z).value[0]) / chances[2] - 1)

    with np.errstate(all="ignore"):
        if not excess(-_WIDEST) < 0 < excess(_WIDEST):
            return np.nan, np.full(3, np.nan)
        z = brentq(excess, -_WIDEST, _WIDEST)
    slopes = log_both(z, True).first
    densities = np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
    moves = np.append(-np.ravel([slopes[level] for level in LEVELS]) / densities, 1 / chances[2])
    return float(np.tanh(z)), moves / slopes[Predictor.DEPENDENCE][0] / np.cosh(z) ** 2


def _liability_shares(correlations: Array, covariance: Array, z: float) -> Array:
    """(A, C and E; estimate and limits), from the correlations of identical and of fraternal twins.

    A share that would be negative is 0, and the other is then fitted to both correlations. The limits are those of the
    free estimates, cut to between 0 and 1, so they keep the doubt about a share that was set to 0.
    """
    free, maps = _SHARES @ np.append(correlations, 1), _SHARES[:, :2]
    half, estimates = z * np.sqrt(np.diag(maps @ covariance @ maps.T)), free.copy()
    if (free[:2] < 0).any():
        kept = int(free[1] > free[0])
        loadings = np.array([1, 1 if kept else _FRATERNAL_GENES])
        weights = np.linalg.pinv(covariance) @ loadings
        estimates[:2] = (np.arange(2) == kept) * np.clip(weights @ correlations / (weights @ loadings), 0, 1)
        estimates[2] = 1 - estimates[kept]
    return np.column_stack(
        [estimates, np.fmin(free - half, estimates), np.fmax(free + half, estimates)]
    ).clip(0, 1)
