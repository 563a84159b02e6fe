"""One Newton step for the effects of single features, and how far it may lie from the exact fit."""

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._inference.score_test import ScoreTest
from .._model.batch import NullFits
from .._search.features import effects_of
from .adjusted import Adjusted, CovariateSpace
from .residual_test import shift_derivatives, ties_of

TOLERANCE = 0.1  # standard errors
# Among more rows, the information that the model's parameters take from a feature hardly strays from its mean.
_PROJECTED_UP_TO = 10_000
_BEYOND_CHANCE = 20  # as a chi-square
_LEAST_SHARE = 0.01  # of the variance, which moves z by half a percent


def doubt(features: Adjusted, chi2: Array, event_rate: float) -> Array:
    """A bound on the step's error, in standard errors, from the next two terms of the likelihood's series.

    In a Poisson model they are a half and a sixth of the first and the last term here. The middle one is for the rows'
    chance differences. A copula bends more, so the factors have room, and a test holds them to exact fits.
    """
    _, third, fourth = features.powers / np.maximum(features.powers[0], 1e-30)
    z = np.sqrt(np.abs(chi2))
    effect = z / np.sqrt(np.maximum(features.powers[0] * event_rate, 1e-30))
    chance = np.sqrt(fourth / np.maximum(features.effective_rows * event_rate, 1e-30))
    return z * effect * (0.75 * np.abs(third) + 2 * chance + 0.5 * effect * fourth)


@dataclass(frozen=True, eq=False)
class OneStep:
    gradients: Array  # (effects, rows), weighted
    curvatures: Array  # (effects * effects, rows), for the squares of what remains of a feature
    projections: Array | None  # (effects, parameters, rows): to the information that the parameters take
    of_covariates: Array  # (effects, effects, basis, basis): the information of those that a margin lacks
    noise: float  # the relative error of the information
    unadjusted: Array  # (effects, basis, basis): `of_covariates` over the information of a row
    n_rows: float

    @classmethod
    def of(cls, covariates: CovariateSpace, fits: NullFits) -> "OneStep":
        gradients, information = (part * covariates.weights for part in shift_derivatives(fits))
        basis, n_rows = covariates.basis, len(covariates.weights)
        projections = np.tensordot(ties_of(fits), ScoreTest(fits, effects_of(fits).margins).projections(0), 1)
        taken = projections @ basis.T
        own = (information[:, :, None] * basis) @ basis.T - np.einsum("eka,fkb->efab", taken, taken)
        of_a_row = np.einsum("een->e", information) / covariates.weights.sum()
        unadjusted = np.einsum("eeab->eab", own) / of_a_row[:, None, None]
        if n_rows <= _PROJECTED_UP_TO:
            kept, noise = projections.astype(np.float32), 0.0
        else:
            projections -= taken @ (basis * covariates.weights)
            leverage = np.einsum("ekn,fkn->efn", projections, projections)
            shares = np.einsum("een->e", leverage) / np.einsum("een->e", information)
            kept, noise = None, float(np.sqrt(2 / projections.shape[1]) * shares.max())
            information = information - leverage
        curvatures = information.reshape(-1, n_rows)
        return cls(gradients, curvatures, kept, own, noise, unadjusted, covariates.counts.sum())

    def follows_other_covariates(self, features: Adjusted) -> Array:
        """Whether a feature goes, beyond chance, with covariates of the model that one of the margins lacks."""
        explained = np.einsum("efb,fb->ef", features.slopes @ self.unadjusted, features.slopes)
        chance = (_BEYOND_CHANCE + 2 * np.abs(np.einsum("ebb->e", self.unadjusted))) / self.n_rows
        return (explained > np.maximum(chance, _LEAST_SHARE)[:, None] * features.powers[0]).any(axis=0)

    def solve(self, features: Adjusted) -> tuple[Array, Array, Array]:
        """The estimates (features, effects), the inverse information, and whether that is positive definite.

        The features' last sums must be those with `gradients` and `curvatures`.
        """
        n_effects = len(self.gradients)
        information = features.sums_of_squares[:, -(n_effects**2) :].reshape(-1, n_effects, n_effects).copy()
        if self.projections is not None:
            taken = self.projections @ features.rest.T
            information -= np.einsum("ekf,gkf->feg", taken, taken)
        information += np.einsum("egfb,fb->feg", features.slopes @ self.of_covariates, features.slopes)
        values = np.linalg.eigvalsh(information)
        definite = features.varies & (values[:, 0] > 1e-6 * values[:, -1])
        inverse = np.linalg.inv(np.where(definite[:, None, None], information, np.eye(n_effects)))
        return np.einsum("feg,fg->fe", inverse, features.sums[:, -n_effects:]), inverse, definite
