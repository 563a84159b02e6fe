"""Candidate features: which columns of X make up each, and how they become standardised design columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._data.sources import ColumnSource

# For each of a feature's columns: None if numeric, or else the common level that each of its codes means.
Coding = tuple[tuple[int, ...] | None, ...]
# The equations that share one coefficient for a feature.
Target = tuple[int, ...]

BOTH_MARGINS: Target = (0, 1)
DEPENDENCE: Target = (2,)
_VALUES_AT_ONCE = 600_000
LIGHT_SPAN = 25_000  # features in a task that reads them once and fits few
_FEATURES_IN_A_TASK = 250_000
_VALUES_IN_A_TASK = 2_000_000_000


def margin_targets(shared: bool) -> tuple[Target, ...]:
    return (BOTH_MARGINS,) if shared else ((0,), (1,))


@dataclass(frozen=True, eq=False)
class FeatureArray:
    """Features that are read in the same way. One that is split by margin has two sides."""

    ids: Array
    positions: Array  # (features, sides, columns) in the source
    codings: tuple[Coding, ...]  # by side

    @property
    def split(self) -> bool:
        return len(self.codings) > 1

    @property
    def _dummies(self) -> list[int | None]:
        by_column = zip(*self.codings, strict=True)
        return [None if codes[0] is None else max(map(max, codes)) for codes in by_column]  # type: ignore[arg-type]

    @property
    def width(self) -> int:
        return max(1, sum(1 if count is None else count for count in self._dummies))

    def take(self, which: Array | slice) -> "FeatureArray":
        return replace(self, ids=self.ids[which], positions=self.positions[which])

    def read(self, source: ColumnSource) -> Array:
        """(sides, rows, features, width), in the source's own dtype."""
        raw = _read(source, self.positions.ravel()).reshape(source.n_rows, *self.positions.shape)
        if all(codes is None for codes in self.codings[0]):
            return np.moveaxis(raw, 2, 0)
        block = np.zeros((len(self.codings), source.n_rows, len(self.ids), self.width), dtype=raw.dtype)
        for side, coding in enumerate(self.codings):
            start = 0
            for column, (codes, count) in enumerate(zip(coding, self._dummies, strict=True)):
                values = raw[:, :, side, column, None]
                if count is not None:
                    values = np.array(codes)[values.astype(np.intp)] == np.arange(1, count + 1)
                block[side, :, :, start : start + values.shape[2]] = values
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
    kinds: tuple[FeatureArray, ...]

    def __len__(self) -> int:
        return sum(len(kind.ids) for kind in self.kinds)

    @property
    def ids(self) -> Array:
        """Kind after kind: the order of every array of results."""
        return np.concatenate([np.empty(0, dtype=np.intp), *(kind.ids for kind in self.kinds)])

    def take(self, chosen: Array | slice) -> "Features":
        """Some of the features, chosen by their places in `ids`, whose order is kept."""
        keep = np.zeros(len(self), dtype=bool)
        keep[chosen] = True
        kinds = [kind.take(keep[where]) for where, kind in self.located()]
        return Features(self.source, tuple(kind for kind in kinds if len(kind.ids)))

    def located(self) -> Iterator[tuple[slice, FeatureArray]]:
        start = 0
        for kind in self.kinds:
            yield slice(start, start + len(kind.ids)), kind
            start += len(kind.ids)

    def blocks(self) -> Iterator[tuple[slice, FeatureArray]]:
        """Runs of alike features that are small enough to read at once, with their places."""
        for where, kind in self.located():
            size = max(_VALUES_AT_ONCE // self.source.n_rows, 16) // (kind.width * len(kind.codings)) or 1
            for start in range(0, len(kind.ids), size):
                block = kind.take(slice(start, start + size))
                yield slice(where.start + start, where.start + start + len(block.ids)), block

    def columns(self, place: int, target: Target) -> dict[int, Array]:
        """One feature's standardised (rows, columns) in each of the target's equations."""
        for where, kind in self.located():
            if place < where.stop:
                raw = kind.take(slice(place - where.start, place - where.start + 1)).read(self.source)
                z = standardise(sides_for(raw, target).transpose(0, 2, 3, 1)).columns[:, 0]
                z = z[:, z.any(axis=(0, 2))]
                return {equation: z[equation % len(z)].T for equation in target}
        raise IndexError(place)


def spans(features: Features, most: int = _FEATURES_IN_A_TASK) -> list[slice]:
    """Equal runs of features, each a task's worth."""
    most = max(min(most, _FEATURES_IN_A_TASK, _VALUES_IN_A_TASK // features.source.n_rows), 1)
    count = max(-(-len(features) // most), 1)
    return [slice(len(features) * i // count, len(features) * (i + 1) // count) for i in range(count)]


def sides_for(raw: Array, target: Target) -> Array:
    """A split feature gives each margin its own side, and the dependence both as one feature."""
    return np.concatenate(list(raw), axis=2)[None] if target == DEPENDENCE and len(raw) > 1 else raw


@dataclass(frozen=True, eq=False)
class Standardised:
    columns: Array  # (sides, members, width, rows): uncorrelated, of unit variance, or else all 0
    rank: Array  # (members,)
    scale: Array  # (members,): the standard deviation of the first raw column


def standardise(raw: Array, mask: Array | None = None) -> Standardised:
    """Centre and whiten (sides, members, width, rows) over each member's rows, with the sides pooled."""
    x = np.array(raw, dtype=float, order="C")
    if mask is None:
        mask = np.ones((x.shape[1], x.shape[3]), dtype=bool)
    # Subtracting one of the member's own values first leaves a constant column exactly 0.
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
