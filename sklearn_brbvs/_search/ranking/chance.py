"""Put a feature of several columns on the scale of single columns, by how rare its evidence is under chance.

A fit of many coefficients cannot say that: it separates, and draws the dependence up with it. The residuals of the
model without the feature can.

The evidence q is the chi-square value on one degree of freedom with the p-value of `residual_pairs.py`. Under chance
a single column's score is such a value times a unit, so the feature scores unit * q. A strong column's score outgrows
its evidence, so a feature beyond chance is also fitted. It then scores (unit * q)^(1 - w) * fitted^w, with w = 1 -
10.83 / q, and never more than the fitted score.

Under strong dependence, an effect in one margin shows best with the other's coefficient held at 0, so that is tested
too. It also shows in the other margin's residuals, so that margin gets no more evidence than it has without the
copula.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..._inference.score_test import version
from ..._model.batch import NullFits
from ..._model.model import Model
from ..._model.row_derivatives import RowDerivatives
from ..features import Effect, Features, effects_of, standardise
from .residual_pairs import PairTest

_BEYOND_CHANCE = 10.83  # the chi-square value of p = 0.001
_SPANNED = 1e-7  # of a direction's variance


@dataclass(frozen=True, eq=False)
class ChanceScores:
    """Of the features that have several columns. Evidence is a chi-square value on one degree of freedom."""

    places: Array
    # The others are (effects, fits, those features).
    evidence: Array  # -inf for a feature that the model spans
    unit: Array  # the score that a single column gets for each unit of evidence
    alone: Array  # the evidence, if it is clear, were the feature to act on this margin alone; or else 0
    marginal: Array  # the evidence without the copula, where a fit will need it

    @property
    def settled(self) -> Array:
        """(fits, those features): chance could explain the evidence, so no fit is made."""
        return (self.evidence.max(axis=0) <= _BEYOND_CHANCE) & (self.alone.max(axis=0) <= 0)

    def blend(self, fitted: Array, fit: Array, place: Array, wald: Array | None = None) -> Array:
        """From the (effects, members) `fitted` scores. Without their `wald` statistics, it gives an upper bound."""
        at = slice(None), fit, np.searchsorted(self.places, place)
        evidence = np.maximum(self.evidence[at], self.alone[at].max(axis=0))
        if wald is not None:
            # Through the copula, one margin's effect shows in the other's residuals. The fit says whose it is.
            second = np.minimum(self.evidence[at], self.marginal[at])
            evidence = np.where(wald == wald.max(axis=0), evidence, second)
        evidence = evidence.clip(0, wald)
        # A strong column's score outgrows its evidence, so the fit counts for the share that is beyond chance.
        trust = 1 - _BEYOND_CHANCE / np.maximum(evidence, _BEYOND_CHANCE)
        blended = (self.unit[at] * evidence) ** (1 - trust) * np.maximum(fitted, 0) ** trust
        return np.minimum(fitted, blended)


class _Residuals(NamedTuple):
    """Of one effect. A column's coefficient is about its sum of products with `values`, over its information."""

    values: Array  # (the effect's margins, fits, rows)
    information: Array  # (margins, margins, fits): of a shift

    def pooled(self) -> "_Residuals":
        """For a feature that is the same in all the effect's margins."""
        return _Residuals(self.values.sum(axis=0)[None], self.information.sum(axis=(0, 1))[None, None])


def chance_scores(model: Model, fits: NullFits, features: Features, metric: str) -> ChanceScores | None:
    """None if every feature is a single column."""
    places = np.flatnonzero(features.widths > 1)
    if not len(places):
        return None
    effects, weights = effects_of(fits), model.row_weights[fits.rows]
    # A frequency weight stands for independent rows, and any other weight scales one row.
    counts = np.maximum(weights, 1) if model.clusters is None else np.ones(len(weights))
    bases, apart = _bases(model, fits, counts), len(effects.in_margins) > 1

    def tests(among: Array) -> Iterator[tuple[int, Array, PairTest]]:
        for where, array in features.take(places[among]).chunks():
            raw = array.read(features.source)[:, fits.rows].transpose(0, 2, 3, 1)
            columns = standardise(raw).columns * np.sqrt(counts)
            for row, basis in enumerate(bases):
                if not row or not np.array_equal(basis, bases[0]):
                    test = PairTest(fits, _unexplained(columns, basis), counts, basis.shape[2])
                yield row, among[where], test

    def gradients_of(derivatives: RowDerivatives) -> Array:
        return np.array([derivatives.shift_gradient(v) for v in effects.margins]) * weights / counts

    chance = ChanceScores(places, *np.zeros((4, len(bases), len(fits), len(places))))
    gradients = gradients_of(fits.derivatives)
    residuals = _residuals(fits, gradients, weights)
    # A member's weight is shared out among its pairs, but its value in a column is drawn only once.
    repeats = 1 if model.clusters is None else max(weights.sum() / (weights @ weights), 1)
    for row, at, test in tests(np.arange(len(places))):
        r, information = residuals[row] if len(test.z) > 1 else residuals[row].pooled()
        information = test.of_one_column(information) ** (1 if metric == "FIM" else 2)
        chance.unit[row][:, at] = repeats * test.variance(r) / information
        chance.evidence[row][:, at] = test.evidence(r)
        if apart:
            chance.alone[row][:, at] = test.clear_evidence(gradients[[row]])
    if apart and len(unsettled := np.flatnonzero(~chance.settled.all(axis=0))):
        gradients = gradients_of(
            RowDerivatives(fits.likelihood.ignoring_dependence(), fits.parameters, fits.mask)
        )
        gradients -= (gradients @ counts / (fits.mask @ weights))[..., None] * fits.mask * weights / counts
        for row, at, test in tests(unsettled):
            chance.marginal[row][:, at] = test.evidence(gradients[[row]])
    return chance


def _residuals(fits: NullFits, gradients: Array, weights: Array) -> list[_Residuals]:
    (margins, shared, _), curvature = effects_of(fits), fits.derivatives.shift_information
    information = np.array([[curvature(a, b) @ weights for a in margins] for b in margins])
    if shared:
        return [_Residuals(gradients, information)]
    # The feature has a coefficient in the other margin too, which takes its part of the gradient.
    steps = np.einsum("fab,bfn->afn", np.linalg.pinv(information.T, hermitian=True), gradients)
    return [
        _Residuals(steps[[v]] * information[v, v, :, None], information[v, v][None, None]) for v in margins
    ]


def _bases(model: Model, fits: NullFits, counts: Array) -> list[Array]:
    """For each effect, orthonormal (versions, rows, columns) that span its margins' intercepts and terms."""
    structure, covariates = model.structure, model.covariates.take(fits.rows)

    def basis(effect: Effect) -> Array:
        parameters = structure.shift_parameters(effect)
        design = np.zeros((len(effect), len(counts), len(parameters)))
        for matrix, margin in zip(design, effect, strict=True):
            intercepts = np.searchsorted(parameters, [s.start for s in structure.baseline_slices[margin]])
            matrix[np.arange(len(counts)), intercepts[covariates.strata[margin]]] = 1
            matrix[:, np.searchsorted(parameters, structure.term_parameters(margin))] = covariates.matrices[
                margin
            ]
        design = (design[:1] if (design == design[0]).all() else design) * np.sqrt(counts)[:, None]
        axes, lengths, _ = np.linalg.svd(np.vstack(list(design)), full_matrices=False)
        return axes[:, lengths > 1e-8 * lengths[0]].reshape(*design.shape[:2], -1)

    return [basis(effect) for effect in effects_of(fits).in_margins]


def _unexplained(columns: Array, basis: Array) -> Array:
    """What the basis leaves of (versions, features, width, rows), as orthonormal columns over all versions, or 0."""
    n_versions, shape = max(len(columns), len(basis)), columns.shape[1:]
    pairs = [(version(columns, v).reshape(-1, shape[2]), version(basis, v)) for v in range(n_versions)]
    explained = sum(x @ axes for x, axes in pairs) * (len(basis) / n_versions)
    left = np.array([x - explained @ axes.T for x, axes in pairs]).reshape(n_versions, *shape)
    squares, axes = np.linalg.eigh((left @ left.swapaxes(2, 3)).sum(axis=0))
    scales = (squares > _SPANNED * shape[2]) / np.sqrt(np.maximum(squares, _SPANNED))
    return (axes * scales[:, None]).swapaxes(1, 2) @ left
