"""VCF and BCF files, which are converted once so that any marker can be read at any time."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from joblib.externals.loky.backend import resource_tracker

from .._common import Array
from .._data.extras import optional_package
from .._files import temporary_folder
from .decoders import MISSING_CALL, naming_damage, of_samples, require_unchanged, unpacking_table

# Dosages are stored in steps of 1/16384, as in a .pgen file, and hard calls in two bits.
_STEPS, _NO_DOSAGE = 16384, 65535
_UNPACKED = unpacking_table([0, 1, 2, MISSING_CALL])
_ENDED = -2  # what htslib gives for the second allele of a haploid call


def open_vcf(path: Path) -> Any:
    library = optional_package("cyvcf2", "vcf")
    with naming_damage(path):
        return library.VCF(os.fspath(path))


def vcf_records(path: Path) -> Iterator[Any]:
    with closing(open_vcf(path)) as reader, naming_damage(path):
        place = "in its first record"
        try:
            for record in reader:
                place = f"after {record.CHROM}:{record.POS}"
                yield record
        except Exception as error:
            raise ValueError(f"reading failed {place} ({error})") from error


def called_alleles(record: Any) -> tuple[Array, Array, Array] | None:
    """Each sample's two alleles, a haploid one twice and a missing one negative, and whether it is haploid."""
    if "GT" not in record.FORMAT:
        return None
    alleles = record.genotype.array()[:, :-1]
    if (alleles[:, 2:] != _ENDED).any():
        raise ValueError(f"{record.CHROM}:{record.POS} has calls of more than two alleles")
    if alleles.max() > len(record.ALT):
        raise ValueError(f"{record.CHROM}:{record.POS} has a call of an allele that its ALT does not list")
    first = alleles[:, 0]
    second = alleles[:, 1] if alleles.shape[1] > 1 else np.full_like(first, _ENDED)
    haploid = (second == _ENDED) & (first != _ENDED)
    return first, np.where(haploid, first, second), haploid


def _columns(record: Any, n_samples: int) -> Iterator[Array]:
    """The dosages of each alternative allele, with NaN where there is neither a dosage nor a whole call."""
    called = called_alleles(record)
    dosages = record.format("DS") if "DS" in record.FORMAT and record.ALT else None
    place = f"{record.CHROM}:{record.POS}"
    if dosages is not None and dosages.dtype.kind == "f" and np.isnan(dosages).all():
        dosages = np.full((n_samples, len(record.ALT)), np.nan)  # a lone "." stands for every allele's
    if called is None and dosages is None:
        raise ValueError(f"{place} has neither GT nor DS")
    if dosages is not None and (dosages.dtype.kind != "f" or dosages.shape[1] != len(record.ALT)):
        raise ValueError(f"DS at {place} is not declared as a Float, or is not one for each ALT allele")
    for allele in range(1, max(len(record.ALT), 1) + 1):
        values = np.full(n_samples, np.nan, np.float32)
        if called is not None:
            first, second, haploid = called
            np.add(first == allele, second == allele, values, where=(first | second) >= 0, dtype=np.float32)
        if dosages is not None:
            given = dosages[:, allele - 1]
            if called is not None:
                given = np.where(haploid, 2 * given, given)
            if (given < -0.01).any() or (given > 2.01).any():
                raise ValueError(f"DS at {place} is below 0, or above the number of alleles in the call")
            values = np.where(np.isnan(given), values, given.clip(0, 2))
        yield values


def _encoded(values: Array) -> bytes:
    missing = np.isnan(values)
    if not ((values == np.rint(values)) | missing).all():
        return np.where(missing, _NO_DOSAGE, np.rint(values * _STEPS)).astype("<u2").tobytes()
    codes = np.zeros(-(-len(values) // 4) * 4, np.uint8)
    codes[: len(values)] = np.where(missing, 3, values)
    return (codes[::4] | codes[1::4] << 2 | codes[2::4] << 4 | codes[3::4] << 6).tobytes()


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        Path(path).unlink(missing_ok=True)
        resource_tracker.unregister(path, "file")


class Converted:
    """A temporary file with the genotypes of some records, which lasts as long as this object."""

    def __init__(self, path: Path, records: Iterable[Any], n_samples: int) -> None:
        folder = temporary_folder()
        os.makedirs(folder, exist_ok=True)
        handle, self.name = tempfile.mkstemp(".genotypes", "brbvs-", folder)
        resource_tracker.register(self.name, "file")  # which removes it even if this process is killed
        remove = weakref.finalize(self, _remove, self.name, os.getpid())
        lengths = [0]
        try:
            with open(handle, "wb") as stream:
                for record in records:
                    with naming_damage(path):
                        columns = [_encoded(values) for values in _columns(record, n_samples)]
                    lengths += map(stream.write, columns)
        except BaseException:
            remove()
            raise
        self.offsets = np.cumsum(lengths, dtype=np.int64)


# A worker is sent the same X many times, and converts it only the first time.
_CONVERTED_AGAIN: dict[str, Converted] = {}
_CONVERTING = threading.Lock()


@dataclass(eq=False)
class VcfFile:
    """Some `records` of a file. A process that cannot see their converted copy makes its own."""

    path: Path
    size: int
    n_samples: int
    records: Array
    offsets: Array
    copy: str
    owned: Converted | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"owned": None}

    def _converted(self) -> str:
        if os.access(self.copy, os.R_OK):
            return self.copy
        with _CONVERTING:
            if self.copy not in _CONVERTED_AGAIN or not os.path.exists(_CONVERTED_AGAIN[self.copy].name):
                require_unchanged(self.path, self.size)
                wanted = set(self.records.tolist())
                records = (record for at, record in enumerate(vcf_records(self.path)) if at in wanted)
                again = Converted(self.path, records, self.n_samples)
                if not np.array_equal(again.offsets, self.offsets):
                    raise ValueError(f"{self.path} has changed since X was read from it. Read it again.")
                _CONVERTED_AGAIN[self.copy] = again
            return _CONVERTED_AGAIN[self.copy].name

    def calls(self, samples: Array, markers: Array) -> Array:
        starts, n = self.offsets[markers], self.n_samples
        lengths = self.offsets[markers + 1] - starts
        hard = lengths != 2 * n
        block = np.empty((len(markers), n), np.int8 if hard.all() else np.float32)
        with open(self._converted(), "rb") as stream:
            for row, start, length in zip(block, starts.tolist(), lengths.tolist(), strict=True):
                stream.seek(start)
                stored = np.frombuffer(stream.read(length), np.uint8)
                if length == 2 * n:
                    np.multiply(stored.view("<u2"), np.float32(1 / _STEPS), out=row)
                else:
                    row[:] = _UNPACKED.take(stored).view(np.int8)[:n]
                if block.dtype == np.float32:
                    row[(row < 0) | (row > 2)] = np.nan
        return of_samples(block, samples)
