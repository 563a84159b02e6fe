"""The X that the readers of genotypes return."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ..._common import Array
from ..._data.containers import DiskFrame
from ..._data.genotypes.counts import count
from ..._data.genotypes.facts import HasMarkers
from ..._data.genotypes.source import GenotypeSource
from ..._data.table import read_table, take_columns
from .markers import joined_counts, with_counts


@dataclass(eq=False, repr=False)
class Genotypes(DiskFrame, HasMarkers):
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

    def _marker_facts(self, rows: Array | None = None) -> pd.DataFrame:
        """The full table of markers for the samples that X now holds, or for those at the positions `rows`."""
        parts = [part if rows is None else part.of_rows(rows) for part in self._source.parts]
        # These are all among the samples that were counted, so as many distinct ones are the same ones.
        if len(parts[0].samples) == len(np.unique(parts[0].samples)) == self.matched.sum():
            return self.markers
        return with_counts(self.markers, joined_counts([count(part) for part in parts]))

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


def _is_everything(key: Any) -> bool:
    return key is Ellipsis or (isinstance(key, slice) and key == slice(None))
