"""Candidate features: which columns of X make up each, and how they become standardised design columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from .._common import DEPENDENCE, EQUATIONS, MARGINS, Array
from .._data.sources import ColumnSource
from .._inference.score_test import version
from .._model.batch import NullFits
from .._model.model import Model
from .._parallel.runner import Runner
from .._parallel.workers import Function, Results, Task
from .outliers import without_outliers

# For each of a feature's columns: None if numeric, or else the common level that each of its codes means.
Coding = tuple[tuple[int, ...] | None, ...]
# Where a feature enters: the equations in which it has one and the same coefficient.
Effect = tuple[int, ...]

SHARED: Effect = MARGINS
IN_DEPENDENCE: Effect = (DEPENDENCE,)

_VALUES_AT_ONCE = 600_000
_SINGLE_PRECISION_FROM = 2_000  # features
LIGHT_SPAN = 25_000  # features in a task that reads them once and fits few
_FEATURES_IN_A_TASK = 250_000
_VALUES_IN_A_TASK = 2_000_000_000
_CURVE_WIDTH = 3  # a U, an S and a W
_TAIL = 0.025  # values beyond these quantiles count as equal, so that a few rows cannot make a curve


def effect_name(effect: Effect) -> str:
    return "shared" if effect == SHARED else EQUATIONS[effect[0]]


class Effects(NamedTuple):
    """Where a feature can enter a model."""

    margins: tuple[int, ...]  # one or two
    shared: bool  # with one coefficient for both
    joint: bool  # the dependence has parameters

    @property
    def in_margins(self) -> tuple[Effect, ...]:
        return (SHARED,) if self.shared else tuple((margin,) for margin in self.margins)

    @property
    def selectable(self) -> tuple[Effect, ...]:
        return (*self.in_margins, IN_DEPENDENCE) if self.joint else self.in_margins

    @property
    def tested(self) -> tuple[Effect, ...]:
        """Under strong dependence, an effect in both margins hardly shows in a test of either alone."""
        if len(self.margins) == 1:
            return self.in_margins
        return (SHARED, IN_DEPENDENCE) if self.shared else (*self.in_margins, SHARED, IN_DEPENDENCE)


def effects_of(model: Model | NullFits) -> Effects:
    """In a search, margins that share their baseline share every effect."""
    structure = model.structure if isinstance(model, Model) else model.likelihood.structure
    margins = tuple(margin for margin in MARGINS if structure.baselines[margin])
    return Effects(margins, structure.terms.shared_baseline, structure.joint)


@dataclass(frozen=True, eq=False)
class FeatureArray:
    """Features of one width and coding, which are read as one array. A pair of columns has two versions."""

    ids: Array
    positions: Array  # (features, versions, columns) in the source
    codings: tuple[Coding, ...]  # by version
    curved: bool = False  # these are the curved parts of numeric features
    resistant: bool = False  # they are read without their outliers

    @property
    def split(self) -> bool:
        return len(self.codings) > 1

    @property
    def _dummies(self) -> list[int | None]:
        by_column = zip(*self.codings, strict=True)
        return [None if codes[0] is None else max(map(max, codes)) for codes in by_column]  # type: ignore[arg-type]

    @property
    def width(self) -> int:
        if self.curved:
            return _CURVE_WIDTH
        return max(1, sum(1 if count is None else count for count in self._dummies))

    def take(self, which: Array | slice) -> "FeatureArray":
        return replace(self, ids=self.ids[which], positions=self.positions[which])

    def read(self, source: ColumnSource) -> Array:
        """(versions, rows, features, width), in the source's dtype."""
        block = self.as_given(source)
        return without_outliers(block) if self.resistant else block

    def as_given(self, source: ColumnSource) -> Array:
        raw = _read(source, self.positions.ravel()).reshape(source.n_rows, *self.positions.shape)
        if self.curved:
            return curved_part(np.moveaxis(raw[..., 0], 2, 0))
        if all(codes is None for codes in self.codings[0]):
            return np.moveaxis(raw, 2, 0)
        block = np.zeros((len(self.codings), source.n_rows, len(self.ids), self.width), dtype=raw.dtype)
        for number, coding in enumerate(self.codings):
            start = 0
            for column, (codes, count) in enumerate(zip(coding, self._dummies, strict=True)):
                values = raw[:, :, number, column, None]
                if count is not None:
                    values = np.array(codes)[values.astype(np.intp)] == np.arange(1, count + 1)
                block[number, :, :, start : start + values.shape[2]] = values
                start += values.shape[2]
        return block


def _read(source: ColumnSource, positions: Array) -> Array:
    first, last = int(positions.min()), int(positions.max())
    if last - first >= 2 * len(positions):
        return source.read(positions)
    block = source.read(slice(first, last + 1))
    whole = block.shape[1] == len(positions) and bool((np.diff(positions) == 1).all())
    return block if whole else block.take(positions - first, axis=1)


@dataclass(frozen=True, eq=False)
class Features:
    source: ColumnSource
    arrays: tuple[FeatureArray, ...]

    def __len__(self) -> int:
        return sum(len(array.ids) for array in self.arrays)

    @property
    def ids(self) -> Array:
        """Array after array: the order of every array of results."""
        return np.concatenate([np.empty(0, dtype=np.intp), *(array.ids for array in self.arrays)])

    @property
    def widths(self) -> Array:
        return np.repeat([array.width for array in self.arrays], [len(array.ids) for array in self.arrays])

    @property
    def working_dtype(self) -> type:
        """For score tests that only rank."""
        return np.float32 if len(self) >= _SINGLE_PRECISION_FROM else np.float64

    def spans(self, most: int = _FEATURES_IN_A_TASK) -> list[slice]:
        """Equal runs of features, each a task's worth."""
        most = max(min(most, _FEATURES_IN_A_TASK, _VALUES_IN_A_TASK // self.source.n_rows), 1)
        count = max(-(-len(self) // most), 1)
        return [slice(len(self) * i // count, len(self) * (i + 1) // count) for i in range(count)]

    def take(self, chosen: Array | slice) -> "Features":
        """Some of the features, chosen by their places in `ids`, whose order is kept."""
        keep = np.zeros(len(self), dtype=bool)
        keep[chosen] = True
        arrays = [array.take(keep[where]) for where, array in self.located()]
        return Features(self.source, tuple(array for array in arrays if len(array.ids)))

    def located(self) -> Iterator[tuple[slice, FeatureArray]]:
        start = 0
        for array in self.arrays:
            yield slice(start, start + len(array.ids)), array
            start += len(array.ids)

    def chunks(self, times_as_long: int = 1) -> Iterator[tuple[slice, FeatureArray]]:
        """Runs of features that are small enough to read at once, with their places."""
        n_columns = max(times_as_long * _VALUES_AT_ONCE // self.source.n_rows, 16)
        for where, array in self.located():
            size = max(n_columns // (array.width * len(array.codings)), 1)
            for start in range(0, len(array.ids), size):
                block = array.take(slice(start, start + size))
                yield slice(where.start + start, where.start + start + len(block.ids)), block

    def columns(self, places: Array | list[int], effect: Effect) -> list[dict[int, Array]]:
        """Each feature's standardised (rows, columns) in each of the effect's equations."""
        return [{e: version(z, e).T for e in effect} for z in self._standardised(places, effect, np.float64)]

    def _standardised(self, places: Array | list[int], effect: Effect, dtype: type) -> list[Array]:
        """Each feature's (versions, columns, rows)."""
        distinct, which = np.unique(np.asarray(places, dtype=np.intp), return_inverse=True)
        found: list[Array] = []
        for _, array in self.take(distinct).chunks():
            z = standardise(versions_for(array.read(self.source), effect).transpose(0, 2, 3, 1))
            # The whitening puts the directions without variance first.
            columns: Array = z.columns.astype(dtype, copy=False)
            idle = columns.shape[2] - z.rank
            found += [columns[:, number, first:] for number, first in enumerate(idle.tolist())]
        return [found[number] for number in which.tolist()]

    def squared_correlations(self, places: Array | list[int], effect: Effect) -> Array:
        """Between features. For those of several columns, the share of the narrower that the other explains."""
        blocks = self._standardised(places, effect, np.float32)
        if not blocks:
            return np.empty((0, 0))
        widths = np.array([block.shape[1] for block in blocks])
        columns = np.hstack([np.concatenate([version(block, e) for block in blocks]) for e in effect])
        squares = (columns @ columns.T / columns.shape[1]).astype(float) ** 2
        if len(columns) == len(blocks):
            return squares
        starts = np.cumsum(widths) - widths
        by_pair = np.add.reduceat(np.add.reduceat(squares, starts), starts, axis=1)
        return by_pair / np.minimum.outer(widths, widths)


def versions_for(raw: Array, effect: Effect) -> Array:
    """A split feature gives each margin its version, and the dependence both as one feature."""
    return np.concatenate(list(raw), axis=2)[None] if effect == IN_DEPENDENCE and len(raw) > 1 else raw


@dataclass(frozen=True, eq=False)
class Standardised:
    columns: Array  # (versions, members, width, rows): uncorrelated, of unit variance, or else all 0
    rank: Array  # (members,)
    scale: Array  # (members,): the standard deviation of the first raw column


def standardise(raw: Array, mask: Array | None = None) -> Standardised:
    """Centre and whiten (versions, members, width, rows) over each member's rows, with the versions pooled."""
    x = np.array(raw, dtype=float, order="C")
    if mask is None:
        mask = np.ones((x.shape[1], x.shape[3]), dtype=bool)
    # Subtracting one of the member's values first leaves a constant column exactly 0.
    x -= x[0, np.arange(x.shape[1]), :, mask.argmax(axis=1)][:, :, None]
    inside = mask.astype(float)
    count = len(x) * inside.sum(axis=1)[:, None]
    x -= (np.einsum("smwn,mn->mw", x, inside) / count)[:, :, None]
    x *= inside[:, None, :]
    scale = np.sqrt(np.einsum("smwn,smwn->mw", x, x) / count)
    x *= np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)[:, :, None]
    if x.shape[2] == 1:
        return Standardised(x, (scale[:, 0] > 0).astype(int), scale[:, 0])
    variances, axes = np.linalg.eigh((x @ x.swapaxes(2, 3)).sum(axis=0) / count[:, :, None])
    present = variances > 1e-10
    whitening = axes.swapaxes(1, 2) * (present / np.sqrt(np.maximum(variances, 1e-10)))[:, :, None]
    return Standardised(whitening @ x, present.sum(axis=1), scale[:, 0])


def for_every_feature(
    runner: Runner, label: str, task: Function, arguments: Task, most: int = LIGHT_SPAN
) -> Results:
    """`task(features, *arguments)` on `most` features at a time, joined along the results' last axes."""
    spans = [(span,) for span in runner.data.spans(most)]
    parts = runner.map(label, _span_task, (task, arguments), spans, keep=False)
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _span_task(features: Features, job: tuple[Function, Task], span: slice) -> Results:
    return job[0](features.take(span), *job[1])


def curved_part(raw: Array) -> Array:
    """From (versions, rows, features), the (versions, rows, features, _CURVE_WIDTH) columns, with the versions pooled.

    They are polynomials in the ranks, which are bounded, less their straight-line fit; or 0, for a feature with too few
    values. They are a candidate beside the straight part, so that a straight effect loses little power.
    """
    x = raw.reshape(-1, raw.shape[2]).astype(float)
    x = x.clip(*np.quantile(x, [_TAIL, 1 - _TAIL], axis=0, method="nearest"))
    polynomials = legvander(2 * (rankdata(x, axis=0) - 0.5) / len(x) - 1, _CURVE_WIDTH + 1)
    basis: list[Array] = []
    for column in (x - x[0], *np.moveaxis(polynomials, 2, 0)[2:]):
        left = column - column.mean(axis=0)
        for earlier in basis:
            left -= earlier * (earlier * left).mean(axis=0)
        spread = left.std(axis=0)
        varies = spread > 1e-6 * np.ptp(column, axis=0)
        basis.append(np.divide(left, spread, out=np.zeros_like(left), where=varies))
    return np.stack(basis[1:], axis=2).reshape(*raw.shape, _CURVE_WIDTH)
