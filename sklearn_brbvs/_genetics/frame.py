"""The X that the readers of genotypes return, with its table of markers."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from .._common import Array
from .._data.containers import DiskFrame
from .._data.table import read_table, take_columns
from .chromosomes import DIPLOID
from .decoders import BedFile
from .source import Counts, GenotypeSource, Part, count

DESCRIPTION = ["id", "chromosome", "position", "counted_allele", "other_allele"]


def column_names(markers: pd.DataFrame, taken: Collection[str], several: Array) -> pd.Index:
    """Each marker's id, unless it has none or it is taken. `several` marks the alleles of multi-allelic ones."""
    names = markers["id"].to_numpy(dtype=object, copy=True)
    unnamed = markers[names == "."]
    names[names == "."] = [f"{c}:{p}" for c, p in zip(unnamed.chromosome, unnamed.position, strict=True)]
    names[several] += ":" + markers["counted_allele"][several].to_numpy(dtype=object)
    # A name made up here never displaces a marker's own.
    order = np.argsort(names != markers["id"].to_numpy(dtype=object), kind="stable")
    names[order] = _unique(names[order], taken)
    return _never_a_pair(names, taken)


def _never_a_pair(names: Array, taken: Collection[str]) -> pd.Index:
    """Two names that end in _1 and _2 are one feature split by margin. A marker's name must say that it is not."""
    marked = [f"{name}#1" if name.endswith(("_1", "_2")) else name for name in names.tolist()]
    return pd.Index(_unique(np.array(marked, dtype=object), taken), dtype=object, name="marker")


def _unique(names: Array, taken: Collection[str]) -> Array:
    every = pd.Index(np.concatenate([np.array(taken, dtype=object), names]), dtype=object)
    repeats = np.flatnonzero(every.duplicated()[len(taken) :])
    used = set(every) if len(repeats) else set()
    last: dict[str, int] = {}
    for position in repeats:
        name = names[position]
        while names[position] in used:
            last[name] = last.get(name, 1) + 1
            names[position] = f"{name}#{last[name]}"
        used.add(names[position])
    return names


def with_counts(markers: pd.DataFrame, counts: Counts) -> pd.DataFrame:
    def share(some: Array, every: Array) -> Array:
        return np.divide(some, every, out=np.full(len(some), np.nan), where=every > 0)

    return markers.assign(
        frequency=share(counts.alleles, counts.chromosomes),
        n_missing=counts.missing.astype(np.int32),
        n=counts.called.astype(np.int32),
        allele_count=counts.alleles,
        missing_rate=share(counts.missing, counts.missing + counts.called).astype(np.float32),
        info=counts.info.astype(np.float32),
    )


@dataclass(eq=False, repr=False)
class Genotypes(DiskFrame):
    """Covariates followed by genotypes, which are read from disk a block at a time.

    Made by :func:`read_genotypes`. Pass it as ``X``; ``X[rows]`` takes rows by position.

    Attributes
    ----------
    shape : tuple of int
    columns : pandas.Index
        The covariates' names, then the markers'.
    index : pandas.Index
        The samples' identifiers.
    covariates : pandas.DataFrame
        The covariates of these samples.
    markers : pandas.DataFrame
        A row for each marker kept, indexed by its name in `columns`. It describes the samples that were
        matched, also after ``X[rows]``.
    matched : ndarray of bool
        For each row of the covariates given to the reader, whether it has genotypes.
        ``y[X.matched]`` is the target of the X that it returned.
    without_genotypes, without_covariates : tuple of str
        The identifiers that some file lacks, and those found only in the files.
    n_filtered : int
        The number of markers left out by `min_maf`, `min_mac` and `max_missing`.
    """

    covariates: pd.DataFrame
    columns: pd.Index
    markers: pd.DataFrame
    matched: Array
    without_genotypes: tuple[str, ...]
    without_covariates: tuple[str, ...]
    n_filtered: int
    _source: GenotypeSource

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.covariates), len(self.columns)

    @property
    def index(self) -> pd.Index:
        return self.covariates.index

    def __len__(self) -> int:
        return len(self.covariates)

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, tuple) and len(rows) == 2 and _is_everything(rows[1]):
            rows = rows[0]
        if isinstance(rows, tuple | str):
            raise TypeError("Genotypes are indexed by row only. To read columns, use X.to_frame(names).")
        positions = np.atleast_1d(np.arange(len(self))[rows])
        return replace(
            self, covariates=self.covariates.iloc[positions], _source=self._source.of_rows(positions)
        )

    def to_frame(self, columns: Any = None) -> pd.DataFrame:
        """Read columns into memory: those given by name or position, or else all."""
        wanted = range(self.shape[1]) if columns is None else read_table(self).positions(columns, "columns")
        return take_columns(self, wanted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not isinstance(self._source, GenotypeSource):
            _migrate(self, self._source)
        # Earlier pickles have such ids as they stand.
        if any(name.endswith(("_1", "_2")) for name in self.markers.index.tolist()):
            names = _never_a_pair(self.markers.index.to_numpy(), self.covariates.columns)
            self.markers = self.markers.set_axis(names)
            self.columns = pd.Index([*self.covariates.columns, *names], dtype=object)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise TypeError(
            "Genotypes stay on disk, and only this package's estimators read them there. "
            "Select features first, or load them with X.to_frame()."
        )

    def __repr__(self) -> str:
        counts = f"{len(self)} samples, {self.covariates.shape[1]} covariates, {len(self.markers)} markers"
        first, *others = self._source.parts
        more = f" and {len(others)} more" if others else ""
        return f"<{type(self).__name__}: {counts} from {first.file.path.name}{more}>"


def marker_facts(X: Any, rows: Array | None = None) -> pd.DataFrame | None:
    """The table of X's markers, if it has any, for the samples that it now holds or those at the positions `rows`."""
    if not isinstance(X, Genotypes):
        return None
    parts = [part if rows is None else part.of_rows(rows) for part in X._source.parts]
    # These are all among the samples that were counted, so as many distinct ones are the same ones.
    if len(parts[0].samples) == len(np.unique(parts[0].samples)) == X.matched.sum():
        return X.markers
    return with_counts(X.markers, count(parts))


def _is_everything(key: Any) -> bool:
    return key is Ellipsis or (isinstance(key, slice) and key == slice(None))


class PlinkData(Genotypes):
    """What :func:`read_plink` returns: the X of :func:`read_genotypes`, under the name that pickles hold."""


def _migrate(X: Genotypes, stored: Any) -> None:
    """The first pickles have fewer counts and no record of sex, so their markers stay diploid."""
    if isinstance(stored, FirstBedSource):
        file, samples, markers = (vars(stored)[name] for name in ("file", "samples", "markers"))
    else:
        path, n_samples, n_markers, samples, markers, _ = stored
        file = BedFile(Path(path), n_samples, n_markers)
    missing, means = X.markers["n_missing"].to_numpy(), 2 * X.markers["frequency"].fillna(0).to_numpy()
    called = X.matched.sum() - missing
    info = np.where(called > 0, 1.0, np.nan)
    counts = Counts(called, missing, np.rint(means * called), 2 * called, means, info)
    male, kinds = np.zeros(len(samples), dtype=bool), np.full(len(markers), DIPLOID, dtype=np.int8)
    X.markers = with_counts(X.markers, counts)
    X._source = GenotypeSource([Part(file, samples, male, markers, kinds, means.astype(np.float32))])


class FirstBedSource:
    """Receives the source that the first release pickled."""
