"""The sandwich: a covariance that holds when the model is wrong, when rows come in clusters, and after two stages."""

import numpy as np
from scipy import sparse

from .._common import Array
from .._model.arrowhead import compact, inverse_roots
from .._model.fit import Fit
from .._model.likelihood import Likelihood
from .._model.model import Model
from .._model.row_derivatives import RowDerivatives
from .._model.structure import RIDGE
from .freedom import FreedomTally
from .leverage import Leverages, leverages, whole_units

_LEAST_FILLED = 0.03  # under this leverage, less than a thousandth of the variance is missing


def sandwich(bread: Array, meat: Array) -> Array:
    """`bread` is the inverse of the information, and `meat` the covariance of the score."""
    return bread @ (compact(meat) @ bread.T)


def cluster_sums(
    clusters: Array, weights: Array | None = None, n_clusters: int | None = None
) -> sparse.csr_array:
    """The matrix that adds up each cluster's weighted rows. `clusters` holds codes from 0."""
    values = np.ones(len(clusters)) if weights is None else weights
    shape = (clusters.max() + 1 if n_clusters is None else n_clusters, len(clusters))
    return sparse.csr_array((values, (clusters, np.arange(len(clusters)))), shape)


def outer_products(scores: Array, weights: Array | None = None, clusters: Array | None = None) -> Array:
    """The covariance of the sum of (rows, k) scores, or without clusters of (..., rows, k).

    Without `clusters`, a row stands for as many independent subjects as its weight says. With them, the weighted
    scores are first summed within each cluster.
    """
    if clusters is not None:
        totals = cluster_sums(clusters, weights) @ scores
        return totals.T @ totals
    by_column = scores.swapaxes(-1, -2)
    return (by_column if weights is None else by_column * weights) @ scores


class EstimatingRows:
    """Each row's part in the equations that a fit solves. Those of a first stage ignore the dependence."""

    def __init__(self, likelihood: Likelihood, parameters: Array, first_stage: Array | None) -> None:
        self.joint, self._first_stage = RowDerivatives(likelihood, parameters[None]), first_stage
        self.by_stage = [self.joint]
        if first_stage is not None:
            self.by_stage.insert(0, RowDerivatives(likelihood.ignoring_dependence(), parameters[None]))

    def scores(self) -> Array:
        first, *second = (derivatives.scores()[0] for derivatives in self.by_stage)
        return first if self._first_stage is None else np.where(self._first_stage, first, *second)


def score_covariance(likelihood: Likelihood, parameters: Array) -> Array:
    """The plain meat of a joint fit to independent rows."""
    total = np.zeros((len(parameters), len(parameters)))
    for _, chunk in likelihood.chunks:
        total += outer_products(EstimatingRows(chunk, parameters, None).scores(), chunk.weights)
    return total


def covariance_between(first: tuple[Model, Fit], second: tuple[Model, Fit]) -> Array:
    """Of the estimates of two fits to the same rows, which come in clusters."""
    pulls = []
    for model, fit in (first, second):
        assert model.clusters is not None
        sums = cluster_sums(model.clusters, model.weights).tocsc()
        scores = sum(
            sums[:, rows] @ EstimatingRows(chunk, fit.parameters, fit.first_stage).scores()
            for rows, chunk in model.likelihood.chunks
        )
        pulls.append(scores @ fit.bread.T)
    return pulls[0].T @ pulls[1]


def first_stage_pull(model: Model, fit: Fit) -> Array:
    """What each row adds to the joint log-likelihood by moving the estimates, which in two stages are off its peak."""
    gradient = model.likelihood.evaluate(fit.parameters[None]).gradient[0] - fit.penalty @ fit.parameters
    rows = (EstimatingRows(chunk, fit.parameters, fit.first_stage) for _, chunk in model.likelihood.chunks)
    pulls = np.concatenate([some.scores() @ (gradient @ fit.bread) for some in rows])
    return pulls - np.average(pulls, weights=model.row_weights)


class _Stage:
    """The sums over units for one stage's parameters, in the basis that makes their information the identity."""

    def __init__(self, fit: Fit, mask: Array) -> None:
        self.basis = np.zeros((len(mask), mask.sum()))
        self.basis[mask] = inverse_roots(fit.curvature[np.ix_(mask, mask)][None])[0]
        self.back = compact(fit.curvature) @ self.basis  # takes a score in this basis to the parameters
        self._unseen, self._n_unseen = np.zeros((len(mask), len(mask))), 0.0
        self._edf = float(np.vdot(self.basis, self.back - compact(fit.penalty) @ self.basis))

    def span(self, used: Array) -> Array:
        """Orthonormal columns for the part of the basis in which rows lie, if they read only the parameters `used`."""
        rows = self.basis[used][self.basis[used].any(axis=1)]
        return np.linalg.qr(rows.T)[0] if len(rows) < rows.shape[1] else np.eye(rows.shape[1])

    def restore(self, scores: Array, counts: Array, found: list[Leverages], used: Array, span: Array) -> None:
        """Raise the units' scores. Of the share h that the fit took from a variance, this leaves h squared missing."""
        basis, back = self.basis[used] @ span, self.back[used] @ span
        for units, values, axes in found:
            along = np.einsum("uak,uk->ua", axes, scores[units] @ basis)
            scores[units] += np.einsum("ua,uak->uk", (np.sqrt(1 + values) - 1) * along, axes) @ back.T
            filled = values > _LEAST_FILLED
            roots = np.sqrt(counts[units, None] * values**3)[filled][:, None] * axes[filled]
            self._unseen[np.ix_(used, used)] += back @ (roots.T @ roots) @ back.T
            self._n_unseen += float(np.vdot(roots, roots))

    def unseen(self, meat: Array) -> Array:
        """The model's word on the variance that is missing, times the design effect of what `meat` has seen."""
        seen = float(np.vdot(self.basis, compact(meat) @ self.basis))
        return max(seen / max(self._edf - self._n_unseen, 0.5), 1) * self._unseen


def with_sandwich(likelihood: Likelihood, fit: Fit) -> Fit:
    """The fit with a meat that allows for leverage, and its degrees of freedom. docs/method.md has the formulas."""
    everything = np.ones(len(fit.parameters), dtype=bool)
    masks = [everything] if fit.first_stage is None else [fit.first_stage, ~fit.first_stage]
    stages = [_Stage(fit, mask) for mask in masks]
    tally = FreedomTally(fit, [stage.back for stage in stages])
    # The ridge's share gives a coefficient that no row informs a variance as huge as the model's.
    meat, clustered = RIDGE * np.eye(len(everything)), likelihood.clusters is not None
    with np.errstate(all="ignore"):
        for chunk, sizes, used in whole_units(likelihood):
            rows, spans = (
                EstimatingRows(chunk, fit.parameters, fit.first_stage),
                [s.span(used) for s in stages],
            )
            scores, counts, weights = rows.scores()[:, used], np.ones(len(sizes)), chunk.weights
            if clustered:
                scores = cluster_sums(np.repeat(np.arange(len(sizes)), sizes), weights) @ scores
            elif weights is not None:  # a row stands for that many units
                counts, weights = weights, None
            found = []
            for stage, derivatives, span in zip(stages, rows.by_stage, spans, strict=True):
                basis = np.zeros((len(everything), span.shape[1]))
                basis[used] = stage.basis[used] @ span
                found.append(list(leverages(derivatives, basis, sizes, weights)))
                stage.restore(scores, counts, found[-1], used, span)
            meat[np.ix_(used, used)] += outer_products(scores, counts)
            tally.add(counts, found, spans)
    n_clusters = None if likelihood.clusters is None else int(likelihood.clusters.max()) + 1
    meat += sum(stage.unseen(meat) for stage in stages)
    return fit.with_errors(
        meat=meat, n_clusters=n_clusters, freedom=tally.result(n_clusters or fit.n_observations)
    )


def assessed(model: Model, fit: Fit, robust: bool = False) -> Fit:
    """The fit with its sandwich, if that is asked for, or if its covariance and criteria need one."""
    needed = robust or fit.first_stage is not None or model.clusters is not None
    return with_sandwich(model.likelihood, fit) if needed else fit
