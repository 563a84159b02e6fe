"""One pass over the features, for what must be known before any fit: constants, copies, rarity, leaks."""

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._data.outcomes import Outcomes
from .._inference.score_test import version
from .._model.data import Covariates
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import Features, for_every_feature, standardise
from .outliers import without_outliers

_HASHES = 3
_SAME_HASH = 1e-7
_ALL = 1 - 1e-7  # of a feature's variance
FEW_CARRIERS = 20


@dataclass(frozen=True, eq=False)
class Survey:
    """Each array has one entry for each feature, in the order of `Features.ids`."""

    constant: Array
    spanned: Array  # the feature varies, but follows from the adjustment in every margin
    unexplained: Array  # the least share of its variance that a margin's terms leave; 1 for several columns
    carriers: Array  # rows that differ from the usual value, in the feature's rarest column
    leaks: Array  # the feature repeats an event indicator or a time
    digest: Array  # of the values, the same on any machine and for any dtype
    mended: Array  # the search reads it, or a feature in its chunk, without some outlier
    originals: Array  # the place of the first feature that this one copies, or else its own

    @property
    def distinct(self) -> Array:
        """A mask of the features that vary and copy no earlier one."""
        return ~self.constant & (self.originals == np.arange(len(self.originals)))

    @property
    def n_equals(self) -> Array:
        """How many features each stands for: itself and its copies."""
        return np.bincount(self.originals, minlength=len(self.originals))


def survey(runner: Runner, outcomes: Outcomes, adjustment: Covariates) -> Survey:
    bases = _bases(adjustment, outcomes)
    found = for_every_feature(runner, "Reading features", _survey_task, (outcomes, bases))
    originals = _first_of_equals(found.pop("hashes"), runner.data.ids)
    return Survey(**found, originals=np.where(found["constant"], np.arange(len(originals)), originals))


def repeats_outcome(features: Features, outcomes: Outcomes) -> Array:
    return _survey_task(features, outcomes, _bases(None, outcomes))["leaks"]


def _first_of_equals(hashes: Array, ids: Array) -> Array:
    """Features that span the same columns have equal hashes."""
    group = np.zeros(len(ids), dtype=np.intp)
    for values in hashes:
        order = np.lexsort((values, group))
        apart = (np.diff(values[order]) > _SAME_HASH) | (np.diff(group[order]) > 0)
        group[order] = np.concatenate([[0], np.cumsum(apart)])
    by_id = np.argsort(ids)
    return by_id[np.unique(group[by_id], return_index=True)[1]][group]


def _survey_task(features: Features, outcomes: Outcomes, bases: list[Array]) -> Results:
    n_rows = len(outcomes)
    # Lengths of projections are blind to a column's location, scale and sign, and to a factor's coding.
    probes = np.random.default_rng(0).standard_normal((2, n_rows, _HASHES))
    observed = _outcomes(outcomes)
    directions = np.column_stack([probes[0], observed])
    lengths = np.zeros((len(features), directions.shape[1]))
    rank, carriers = np.zeros(len(features), dtype=int), np.zeros(len(features), dtype=int)
    spanned, unexplained = np.zeros(len(features), dtype=bool), np.ones(len(features), dtype=np.float32)
    digest, mended = np.zeros(len(features), dtype=np.uint64), np.zeros(len(features), dtype=bool)
    for where, array in features.chunks():
        raw = np.ascontiguousarray(array.as_given(features.source))
        mended[where] = array.resistant and without_outliers(raw) is not raw
        digest[where] = _digest(raw) + array.ids.astype(np.uint64)
        carriers[where] = n_rows if array.curved else count_carriers(raw)
        if array.width == 1 and not array.split:
            x = np.subtract(raw[0, :, :, 0], raw[0, 0, :, 0], dtype=float)
            x -= x.mean(axis=0)
            norms = np.sqrt(np.einsum("nf,nf->f", x, x))
            rank[where] = norms > 0
            lengths[where] = np.abs(x.T @ directions) / np.where(norms > 0, norms, 1)[:, None]
            explained = np.array([((x.T @ basis) ** 2).sum(axis=1) for basis in bases])
            spanned[where] = explained.min(axis=0) > _ALL * norms**2
            unexplained[where] -= explained.max(axis=0) / np.maximum(norms**2, 1e-300)
            continue
        z = standardise(raw.transpose(0, 2, 3, 1))
        rank[where] = z.rank
        hashes = np.einsum("sfwn,snh->fwh", z.columns, probes[: len(raw)]) / np.sqrt(n_rows)
        lengths[where, :_HASHES] = np.linalg.norm(hashes, axis=1)
        spanned[where] = True
        for margin, basis in enumerate(bases):
            x = standardise(version(raw, margin).transpose(1, 2, 0)[None]).columns[0]
            spanned[where] &= ((x @ basis) ** 2).sum(axis=(1, 2)) >= _ALL * (x**2).sum(axis=(1, 2))
            correlations = np.linalg.norm(x @ observed, axis=1) / np.sqrt(n_rows)
            lengths[where, _HASHES:] = np.maximum(lengths[where, _HASHES:], correlations)
    return {
        "constant": rank == 0,
        "spanned": spanned & (rank > 0),
        "unexplained": unexplained,
        "carriers": carriers,
        "leaks": (lengths[:, _HASHES:] > 0.9995).any(axis=1) & (4 * rank < n_rows),
        "hashes": lengths[:, :_HASHES].T,
        "digest": digest,
        "mended": mended,
    }


def _digest(raw: Array) -> Array:
    """Checkpoints store a hash of these, so the formula is part of their format."""
    bits = np.add(raw, 0.0, dtype=float).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    versions, rows, _, width = raw.shape
    weights = np.arange(1, versions * rows * width + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    weights = (weights ^ (weights >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) | np.uint64(1)
    return np.einsum("snfw,snw->f", bits, weights.reshape(versions, rows, width))


def count_carriers(raw: Array) -> Array:
    n_values, least, most = raw.shape[0] * raw.shape[1], raw.min(axis=(0, 1)), raw.max(axis=(0, 1))
    # A dosage near a whole count, such as a missing call filled with the mean, makes no carrier.
    slack = 0.2 * ((least >= 0) & (most <= 2) & (most > least + 0.9)) if raw.dtype.kind == "f" else 0
    usual = [raw <= least + slack, raw >= most - slack, raw == 0]
    n_usual = np.max([mask.sum(axis=(0, 1), dtype=np.int32) for mask in usual], axis=0)
    carriers = n_values - n_usual.max(axis=1)
    if raw.shape[3] > 1:
        reference = (raw == 0).all(axis=3).sum(axis=(0, 1))  # the level that has no dummy
        dummies = ((raw == 0) | (raw == 1)).all(axis=(0, 1, 3))
        carriers = np.where(dummies & (reference > 0), np.minimum(carriers, reference), carriers)
    return carriers


def _bases(covariates: Covariates | None, outcomes: Outcomes) -> list[Array]:
    """For each margin, orthonormal columns that span its centred terms and strata."""
    if covariates is None:
        return [np.empty((len(outcomes), 0))] * outcomes.margins.count
    bases = []
    for margin in outcomes.margins:
        matrix, strata = covariates.matrices[margin], covariates.strata[margin]
        columns = np.column_stack([matrix, strata[:, None] == np.unique(strata)[1:]])
        z = standardise(columns.T[None, None]).columns[0, 0] if columns.size else columns.T
        bases.append(z[z.any(axis=1)].T / np.sqrt(len(outcomes)))
    return bases


def _outcomes(outcomes: Outcomes) -> Array:
    """The event indicators and time columns as users hold them, centred and of unit length."""
    at_event = np.where(outcomes.events, outcomes.upper, 0)
    first = np.where(outcomes.lower > 0, outcomes.lower, at_event)
    columns = np.vstack([outcomes.events, outcomes.lower, first, outcomes.last, at_event]).T
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = columns - columns.mean(axis=0)
    return columns / np.linalg.norm(columns, axis=0)
