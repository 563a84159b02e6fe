"""Pairs of correlated features whose effects cancel, so that neither shows until the other is in the model."""

from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..._inference.chisquare import log_tail
from ..._inference.score_test import ScoreTest
from ..features import IN_DEPENDENCE, Effect, Features
from ..score_tests import RELATED
from ..selected_model import SelectedModel

_MOST_PAIRED = 2_000  # features; the cost grows with their square
_MOST_VALUES = 20_000_000
_MOST_TESTED = 50  # pairs in each effect


class Pair(NamedTuple):
    log_p: float  # the larger of the two features', each given the other and the model
    effect: Effect
    places: list[int]


def cancelling_pairs(
    features: Features, selected: SelectedModel, chi2: dict[Effect, Array], level: float
) -> list[Pair]:
    """Those that are significant at `level`, after Bonferroni's correction over all pairs and effects; best first.

    `chi2` has the features' own tests, in the effects to try. No two of the pairs are related to each other.
    """
    best = np.max(list(chi2.values()), axis=0)
    usable = np.flatnonzero((best >= 0) & (features.widths == 1))
    room = min(_MOST_PAIRED, _MOST_VALUES // features.source.n_rows)
    places = np.sort(usable[np.argsort(-best[usable], kind="stable")[:room]])
    if len(places) < 2:
        return []
    z = _standardised(features.take(places))
    stacked = z.reshape(-1, len(places))
    stacked = stacked / np.float32(len(stacked) ** 0.5)
    correlations = stacked.T @ stacked
    related = np.abs(correlations) >= RELATED**0.5
    first, second = np.divmod(np.flatnonzero(related), len(places))
    pairs = np.column_stack([first, second])[first < second]
    if not len(pairs):
        return []
    # The pairs among the features that were left out count too.
    log_line = np.log(level / (len(pairs) * len(chi2) * (len(usable) / len(places)) ** 2))
    passing = []
    for effect, alone in chi2.items():
        # To the dependence, a feature that is split by margin is two columns.
        if effect != IN_DEPENDENCE or len(z) == 1:
            new = pairs[(alone[places][pairs] >= 0).all(axis=1)]
            tested = _tested(selected, effect, z, new, correlations[*new.T]) if len(new) else []
            passing += [(log_p, effect, pair) for log_p, pair in tested if log_p <= log_line]
    found, taken = [], np.zeros(len(places), dtype=bool)
    for log_p, effect, pair in sorted(passing):
        if not taken[pair].any():
            found.append(Pair(log_p, effect, places[pair].tolist()))
            taken |= related[pair].any(axis=0)
    return found


def _standardised(features: Features) -> Array:
    """(versions, rows, features), of features of one column."""
    n_versions = max(len(array.codings) for array in features.arrays)
    z = np.empty((n_versions, features.source.n_rows, len(features)), dtype=np.float32)
    for where, array in features.chunks():
        x = array.read(features.source)[..., 0].astype(float)
        z[:, :, where] = (x - x.mean(axis=(0, 1))) / np.maximum(x.std(axis=(0, 1)), 1e-300)
    return z


def _tested(
    selected: SelectedModel, effect: Effect, z: Array, pairs: Array, correlations: Array
) -> list[tuple[float, list[int]]]:
    """The pairs that look best by their plain scores, with the log p of their efficient tests."""
    robust = selected.model.clusters is not None
    test = ScoreTest(selected.null_fits, effect, shared=True, outer_product=True, robust=robust)
    scores = test.moments(z[..., None]).score.sum(axis=0).ravel()[pairs.T]
    rough = ((scores - correlations * scores[::-1]) ** 2).min(axis=0) / np.maximum(1 - correlations**2, 1e-4)
    pairs = pairs[np.argsort(-rough, kind="stable")[:_MOST_TESTED]]
    found = test.statistics(z[:, :, pairs].astype(float))
    stronger = np.maximum(*(found.alone(np.array([member]))[0] for member in (0, 1)))
    log_p = log_tail(np.where(found.rank == 2, found.chi2 - stronger, 0)[0] / test.inflation().item(), 1)
    return list(zip(log_p.tolist(), pairs.tolist(), strict=True))
