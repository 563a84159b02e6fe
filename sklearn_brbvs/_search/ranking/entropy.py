"""The CE score: mutual information between the ranks of a feature and of an event time."""

import numpy as np
from scipy import special

from ..._common import Array
from ..._inference.monotone import damped
from ..._inference.residuals import cumulative_hazards
from ..._inference.score_test import version
from ..._model.fit import Fit
from ..._model.model import Model
from ..features import Features, effects_of
from .neighbours import NEIGHBOURS, neighbour_distances


def expected_survival(model: Model, fit: Fit) -> Array:
    """(margins, rows): the survival probability at the event time is uniform between those at its bounds."""
    lower, upper, entry = cumulative_hazards(fit, model.outcomes, damped(fit, model.covariates)[0])
    return (np.exp(entry - lower) + np.exp(entry - upper))[: model.margins.count] / 2


def copula_entropy(features: Features, model: Model, fit: Fit, subsamples: list[Array], seed: int) -> Array:
    """(effects, subsamples, features); -inf where a feature is constant."""
    survival, rng = expected_survival(model, fit), np.random.default_rng(seed)
    scores = np.empty((len(survival), len(subsamples), len(features)))
    # Ties are broken at random, and separately for the two variables, so they add no dependence.
    shuffled = [rng.permutation(rows) for rows in subsamples]
    orders = [[np.lexsort((rng.random(len(rows)), s[rows])) for s in survival] for rows in shuffled]
    for where, array in features.chunks():
        raw = array.read(features.source)
        for number, rows in enumerate(shuffled):
            versions = [_ranks(columns[rows]) for columns in raw]
            for margin in model.margins:
                ranks, varies = version(versions, margin)
                information = mutual_information(ranks[orders[number][margin]]).reshape(varies.shape)
                scores[margin, number, where] = np.where(varies, information, -np.inf).max(axis=1)
    return scores.mean(axis=0, keepdims=True) if effects_of(model).shared else scores


def _ranks(columns: Array) -> tuple[Array, Array]:
    """Ranks of (rows, features, width) as (rows, variables), and which (features, variables) vary.

    Dummies make one variable, their level. A group of measurements scores as its best column.
    """
    if columns.shape[2] > 1:
        dummies = ((columns == 0) | (columns == 1)).all(axis=(0, 2)) & (columns.sum(axis=2) <= 1).all(axis=0)
        levels = columns @ np.arange(1, columns.shape[2] + 1)
        columns = (
            levels[:, :, None] if dummies.all() else np.where(dummies[:, None], levels[:, :, None], columns)
        )
    flat = columns.reshape(len(columns), -1)
    ranks = np.empty(flat.shape, dtype=np.int16 if len(flat) < 2**14 else np.int32)
    np.put_along_axis(ranks, np.argsort(flat, axis=0, kind="stable"), np.arange(len(flat))[:, None], axis=0)
    return ranks, columns.max(axis=0) > columns.min(axis=0)


def mutual_information(ranks: Array) -> Array:
    """Kraskov, Stoegbauer and Grassberger's (2004) estimate for each column's ranks against the row number."""
    n_rows = len(ranks)
    reach = neighbour_distances(ranks) - 1
    digamma = special.digamma(np.arange(1, n_rows + 1))
    counted = sum(
        digamma[np.minimum(rank, reach) + np.minimum(n_rows - 1 - rank, reach)].mean(axis=0)
        for rank in (ranks, np.arange(n_rows)[:, None])
    )
    return special.digamma(NEIGHBOURS) + digamma[-1] - counted
