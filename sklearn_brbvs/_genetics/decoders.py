"""Decoders of .bed, .pgen and .bgen files, and what all decoders share."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._common import Array
from .._data.extras import optional_package
from .._data.sources import as_slice, require_file

# A marker of a .pgen or .bgen file is its record's number times this, plus the number of its counted allele.
ALLELES = 1 << 16


class GenotypeFile(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def n_samples(self) -> int: ...

    def calls(self, samples: Array, markers: Array) -> Array:
        """A new block in Fortran order, from 0 to 2: int8 with `MISSING_CALL`, or float32 with NaN."""


def require_unchanged(path: Path, size: int) -> None:
    require_file(path)
    if path.stat().st_size != size:
        raise ValueError(f"{path} has changed since X was read from it. Read it again.")


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """Name the file in a library's error, which may be of any class."""
    try:
        yield
    except (MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        cause = error.args[0].decode() if error.args and isinstance(error.args[0], bytes) else str(error)
        raise ValueError(
            f"{path.name} is cut short, damaged or of another format: {cause.strip().rstrip('.')}."
        ) from error


def of_samples(by_marker: Array, samples: Array) -> Array:
    """(markers, all samples) as (samples, markers)."""
    everyone = np.array_equal(samples, np.arange(by_marker.shape[1]))
    return (by_marker if everyone else by_marker.take(samples, axis=1)).T


@dataclass(eq=False)
class _LibraryFile:
    """A file that is pickled by its path. Readers keep a position, so each process and thread has its own."""

    path: Path
    size: int
    n_samples: int
    _readers: dict[tuple[int, int], Any] = field(default_factory=dict, kw_only=True, repr=False)

    def open(self) -> Any:
        raise NotImplementedError

    def reader(self) -> Any:
        key = os.getpid(), threading.get_ident()
        if key not in self._readers:
            require_unchanged(self.path, self.size)
            self._readers[key] = self.open()
        return self._readers[key]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_readers": {}}


@dataclass(eq=False)
class PgenFile(_LibraryFile):
    has_dosages: bool
    n_alleles: Array | None  # of each record, unless all have two

    def open(self) -> Any:
        library, offsets = optional_package("pgenlib", "pgen"), None
        if self.n_alleles is not None:
            offsets = np.concatenate([[0], np.cumsum(self.n_alleles, dtype=np.int64)]).astype(np.uintp)
        with naming_damage(self.path):
            reader = library.PgenReader(os.fsencode(self.path), self.n_samples, allele_idx_offsets=offsets)
        return reader, offsets  # the reader may point into the offsets

    def calls(self, samples: Array, markers: Array) -> Array:
        reader, _ = self.reader()
        records, alleles = np.divmod(markers, ALLELES)
        block = np.empty((len(markers), self.n_samples), np.float32 if self.has_dosages else np.int8)
        hard = np.empty(self.n_samples, np.int8)
        with naming_damage(self.path):
            for row, record, allele in zip(block, records.tolist(), alleles.tolist(), strict=True):
                if self.has_dosages and (self.n_alleles is None or self.n_alleles[record] == 2):
                    reader.read_dosages(record, row)
                else:
                    reader.read(record, hard, allele)
                    row[:] = hard
        block = of_samples(block, samples)
        if block.min(initial=0) < 0:
            np.copyto(block, np.nan if self.has_dosages else MISSING_CALL, where=block < 0)
        return block


@dataclass(eq=False)
class BgenFile(_LibraryFile):
    def open(self) -> Any:
        library = optional_package("bgen", "bgen")
        with naming_damage(self.path):
            return library.BgenReader(os.fspath(self.path), delay_parsing=True)

    def calls(self, samples: Array, markers: Array) -> Array:
        reader = self.reader()
        block = np.empty((len(markers), len(samples)), np.float32)
        with naming_damage(self.path):
            for row, marker in zip(block, markers.tolist(), strict=True):
                record, allele = divmod(marker, ALLELES)
                row[:] = _bgen_dosages(reader[record], allele)[samples]
                # Stored as probabilities, a hard call can miss its whole number by a rounding error.
                whole = np.rint(row)
                np.copyto(row, whole, where=np.abs(row - whole) < 4e-5)
        return np.clip(block, 0, 2, out=block).T


def _bgen_dosages(variant: Any, allele: int) -> Array:
    """The expected share of a sample's alleles that are this one, times two."""
    ploidy, n_alleles = variant.ploidy, len(variant.alleles)
    if ploidy.max() > 2:
        raise ValueError(f"{variant.rsid} has samples with more than two alleles, which cannot be read")
    if n_alleles == 2 and not variant.is_phased:
        second = variant.alt_dosage
        copies = second if allele else ploidy - second
    else:
        chances = variant.probabilities
        copies = chances[:, allele].copy()
        if (diploid := ploidy == 2).any():
            if variant.is_phased:
                both = copies + chances[:, n_alleles + allele]
            else:
                pairs = [(a == allele) + (b == allele) for b in range(n_alleles) for a in range(b + 1)]
                both = chances @ np.array(pairs, dtype=np.float32)
            copies[diploid] = both[diploid]
    return copies * np.array([np.nan, 2, 1], dtype=np.float32)[ploidy]


# How bed-reader marks a missing call in int8.
MISSING_CALL = -127


def unpacking_table(values: Sequence[int]) -> Array:
    """For each byte, the `values` of its four pairs of bits, lowest first, as int8 within one word."""
    pairs = (np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3
    return np.array(values, dtype=np.int8)[pairs].view(np.uint32).ravel()


_BED_CALLS = unpacking_table([2, MISSING_CALL, 1, 0])


def with_means(calls: Array, means: Array) -> Array:
    """Hard calls as float32, with each column's mean for its missing ones."""
    block = calls.astype(np.float32, order="F")
    missing = np.flatnonzero(calls.T == MISSING_CALL)
    block.T.reshape(-1)[missing] = means[missing // max(len(calls), 1)]
    return block


def bed_opener() -> Any:
    return optional_package("bed-reader", "plink").open_bed


@dataclass(frozen=True)
class BedFile:
    """A .bed file, pickled by its path."""

    path: Path
    n_samples: int
    n_markers: int

    @cached_property
    def _reader(self) -> Any:
        require_file(self.path)
        return bed_opener()(self.path, iid_count=self.n_samples, sid_count=self.n_markers, num_threads=1)

    def packed(self, markers: Array) -> Array:
        """A row of bytes for each marker, as in the file, and padded to whole 64-bit words."""
        width = (self.n_samples + 3) // 4
        require_unchanged(self.path, 3 + self.n_markers * width)
        rows = np.zeros((len(markers), -(-width // 8) * 8), dtype=np.uint8)
        with open(self.path, "rb") as stream:
            for row, marker in zip(rows, markers.tolist(), strict=True):
                stream.seek(3 + marker * width)
                stream.readinto(row[:width].data)
        return rows

    def calls(self, samples: Array, markers: Array) -> Array:
        # bed-reader decodes only the samples asked for, at 2 ns each. A table decodes all, at 0.3 ns each.
        if 4 * len(samples) < self.n_samples:
            return self._reader.read(index=(samples, markers), dtype="int8", order="F")
        block, run = np.empty((len(markers), len(samples)), dtype=np.int8), as_slice(samples)
        packed = self.packed(markers)
        step = max(1, (1 << 17) // self.n_samples)  # as much as stays in the processor's cache
        for start in range(0, len(markers), step):
            at = slice(start, start + step)
            calls = _BED_CALLS.take(packed[at]).view(np.int8)
            if isinstance(run, slice):
                block[at] = calls[:, run]
            else:
                calls.take(samples, axis=1, out=block[at], mode="wrap")
        return block.T

    def __reduce__(self) -> tuple[Any, ...]:
        return BedFile, (self.path, self.n_samples, self.n_markers)
