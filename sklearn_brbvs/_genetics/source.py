"""The markers of one or more genotype files as columns, and their counts from one pass over a file."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._data.sources import ColumnSource, blocks
from .chromosomes import COPIES, Y
from .decoders import MISSING_CALL, BedFile, GenotypeFile, with_means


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


class Counts(NamedTuple):
    called: Array  # samples
    missing: Array
    alleles: Array  # copies of the counted allele
    chromosomes: Array  # copies of any allele
    means: Array  # on the scale from 0 to 2
    info: Array


def count(parts: list[Part]) -> Counts:
    return Counts(*map(np.concatenate, zip(*map(_count, parts), strict=True)))


def _count(part: Part) -> Counts:
    """As ``plink2 --freq`` counts: a haploid call is one allele, and half of each if it is heterozygous."""
    found = Counts(*np.zeros((6, len(part.markers))))
    for kind in np.unique(part.inheritance):
        at = np.flatnonzero(part.inheritance == kind)
        of_males, of_others = COPIES[kind]
        groups = [(part.samples[part.male], of_males), (part.samples[~part.male], of_others)]
        sums, spread = np.zeros((4, len(at))), np.zeros(len(at))
        for samples, copies in [(part.samples, of_males)] if of_males == of_others else groups:
            if copies and len(samples):
                called, total, *_ = group = _sums(part.file, samples, part.markers[at])
                sums += group
                spread += 4 * called / copies
                found.missing[at] += len(samples) - called
                found.alleles[at] += total * copies / 2
                found.chromosomes[at] += called * copies
        called, total, squares, uncertain = sums
        found.called[at], found.means[at] = called, total / np.maximum(called, 1)
        # MaCH's r2: the variance of the dosages over that of known genotypes in Hardy-Weinberg equilibrium.
        p = found.alleles[at] / np.maximum(found.chromosomes[at], 1)
        seen = np.maximum(squares - 4 * p * total + 4 * p * p * called, 0)
        info = np.divide(seen, spread * p * (1 - p), out=np.ones(len(at)), where=uncertain > 0)
        found.info[at] = np.where(called > 0, info, np.nan)
    return found


def _sums(file: GenotypeFile, samples: Array, markers: Array) -> Array:
    """The number of calls, their sum, the sum of their squares, and whether any is not a whole number."""
    if isinstance(file, BedFile) and len(np.unique(samples)) == len(samples):
        return _packed_sums(file, samples, markers)
    sums, samples = np.zeros((4, len(markers))), np.sort(samples)
    for at in blocks(len(markers), 8 * max(len(samples), file.n_samples)):
        block = file.calls(samples, markers[at])
        missing = block == MISSING_CALL if block.dtype == np.int8 else np.isnan(block)
        np.copyto(block, 0, where=missing)
        sums[0, at] = len(samples) - missing.sum(axis=0, dtype=np.int32)
        if block.dtype == np.int8:
            sums[1:3, at] = block.sum(axis=0, dtype=np.int32), (block * block).sum(axis=0, dtype=np.int32)
        else:
            sums[1:3, at] = block.sum(axis=0, dtype=float), np.einsum("ij,ij->j", block, block, dtype=float)
            sums[3, at] = (block != np.rint(block)).any(axis=0)
    return sums


def _packed_sums(file: BedFile, samples: Array, markers: Array) -> Array:
    """Without decoding. A sample's bits are 00 for two copies, 10 for one, 11 for none and 01 for no call."""
    wanted = np.zeros(-(-file.n_samples // 32) * 64, dtype=bool)
    wanted[2 * samples] = True
    mask = np.packbits(wanted, bitorder="little").view("<u8")
    sums = np.zeros((4, len(markers)))
    for at in blocks(len(markers), 4 * file.n_samples):
        words = file.packed(markers[at]).view("<u8")
        low, high = words & mask, (words >> np.uint64(1)) & mask
        none = _set_bits(low & high)
        called, one = len(samples) - (_set_bits(low) - none), _set_bits(high) - none
        two = called - one - none
        sums[:3, at] = called, one + 2 * two, one + 4 * two
    return sums


_BITS_IN_BYTE = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)


def _set_bits(words: Array) -> Array:
    if hasattr(np, "bitwise_count"):  # from NumPy 2
        return np.bitwise_count(words).sum(axis=1, dtype=np.int32)
    return _BITS_IN_BYTE.take(words.view(np.uint8)).sum(axis=1, dtype=np.int32)
