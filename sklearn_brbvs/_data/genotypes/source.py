"""The markers of one or more genotype files as columns."""

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..sources import MISSING_CALL, ColumnSource, with_means
from .chromosomes import Y
from .files import GenotypeFile


@dataclass(eq=False)
class Part:
    """Some samples and markers of one file."""

    file: GenotypeFile
    samples: Array
    male: Array
    markers: Array
    inheritance: Array
    means: Array

    def of_rows(self, rows: Array) -> "Part":
        return replace(self, samples=self.samples[rows], male=self.male[rows])

    def of_markers(self, kept: Array) -> "Part":
        return replace(
            self, markers=self.markers[kept], inheritance=self.inheritance[kept], means=self.means[kept]
        )

    def read(self, columns: Array) -> Array:
        block, means = self.file.calls(self.samples, self.markers[columns]), self.means[columns]
        hard = block.dtype == np.int8
        for column in np.flatnonzero(self.inheritance[columns] == Y):
            block[~self.male, column] = MISSING_CALL if hard else np.nan
        if hard:
            return with_means(block, means) if block.min(initial=0) == MISSING_CALL else block
        if (missing := np.isnan(block)).any():
            np.copyto(block, means, where=missing)
        elif all((column == np.rint(column)).all() for column in block.T):
            return block.astype(np.int8)
        return block


class GenotypeSource(ColumnSource):
    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self._starts = np.cumsum([0, *(len(part.markers) for part in parts)])
        self.n_rows, self.n_columns = len(parts[0].samples), int(self._starts[-1])

    def of_rows(self, rows: Array) -> "GenotypeSource":
        return GenotypeSource([part.of_rows(rows) for part in self.parts])

    def read(self, columns: slice | Array) -> Array:
        at = np.arange(*columns.indices(self.n_columns)) if isinstance(columns, slice) else columns
        owner = np.searchsorted(self._starts, at, side="right") - 1
        pieces = {k: self.parts[k].read(at[owner == k] - self._starts[k]) for k in np.unique(owner)}
        if len(pieces) == 1:
            return pieces[owner[0]]
        dtype = np.result_type(np.int8, *{piece.dtype for piece in pieces.values()})
        block = np.empty((self.n_rows, len(at)), dtype, order="F")
        for k, piece in pieces.items():
            block[:, owner == k] = piece
        return block

    def nonfinite(self) -> Array:
        return np.zeros(self.n_columns, dtype=bool)

    def extremes(self) -> Array:
        return np.repeat([[0.0], [2.0]], self.n_columns, axis=1)
