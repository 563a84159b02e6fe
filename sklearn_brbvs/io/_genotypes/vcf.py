"""VCF, plain or compressed, and BCF."""

import gzip
from collections.abc import Iterator
from contextlib import closing
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ..._data.genotypes.chromosomes import DIPLOID, X, declared_set
from ..._data.genotypes.files import naming_damage
from ..._data.genotypes.vcf import Converted, VcfFile, called_alleles, open_vcf, vcf_records
from ..._messages import value_error
from .choice import Choice
from .fileset import FEMALE, MALE, UNKNOWN, Chosen, Fileset, Listing

# The empty block that ends a BGZF file, from the SAM specification.
_LAST_BLOCK = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


class Vcf(Fileset):
    def __init__(self, files: list[Path]) -> None:
        super().__init__(files)
        _check_end(self.path)
        with closing(open_vcf(self.path)) as reader:
            self.where, self.people = self.path.name, np.array(reader.samples, dtype=object)
        if not len(self.people):
            raise ValueError(f"{self.path.name} has no samples, and so no genotypes.")
        self.sex, self.chromosomes = np.zeros(len(self.people), np.int8), declared_set(_header(self.path))

    def choose(self, choice: Choice) -> Chosen:
        n, listing, numbers = len(self.people), Listing(), []
        haploid, diploid = np.zeros((2, n), dtype=bool)

        def wanted() -> Iterator[Any]:
            on_x = 0
            for number, record in enumerate(vcf_records(self.path)):
                name, chromosome = record.ID or ".", record.CHROM
                chosen = choice.wants(name, chromosome, record.POS)
                if (inheritance := choice.chromosomes.inheritance(chromosome)) == X:
                    on_x += 1
                    # A few of the other records too, so that sex is known whichever markers are chosen.
                    if chosen or on_x <= 100 or on_x % 100 == 0:
                        self._note_ploidy(record, haploid, diploid)
                if chosen:
                    if inheritance != DIPLOID and "DS" in record.FORMAT and "GT" not in record.FORMAT:
                        raise value_error(
                            "{} has DS without GT at {}:{}, so a haploid dosage there could run to 1 or to 2. "
                            "Export the file with GT, or leave this chromosome out with <region>.",
                            self.path.name,
                            chromosome,
                            record.POS,
                        )
                    numbers.append(number)
                    alts = dict(enumerate(record.ALT or ["."], len(listing)))
                    listing.add(name, chromosome, record.POS, record.REF, alts)
                    yield record

        copy = Converted(self.path, wanted(), n)
        # If nobody is haploid, the file may write males as diploid.
        self.sex = np.select([haploid, diploid & haploid.any()], [MALE, FEMALE], UNKNOWN).astype(np.int8)
        size, records = self.path.stat().st_size, np.array(numbers, dtype=np.int64)
        return listing.chosen(VcfFile(self.path, size, n, records, copy.offsets, copy.name, copy))

    def _note_ploidy(self, record: Any, haploid: np.ndarray, diploid: np.ndarray) -> None:
        with naming_damage(self.path):
            if (called := called_alleles(record)) is None:
                return
            known = called[0] >= 0  # a lone "." may stand for a missing call of any ploidy
            if "DS" in record.FORMAT and (dosages := record.format("DS")).dtype.kind == "f":
                known |= ~np.isnan(dosages[:, 0])
        haploid |= known & called[2]
        diploid |= known & ~called[2]


def _header(path: Path) -> list[str]:
    """As the file has it, since htslib drops the ##chrSet line. A BCF file holds its header as text too."""
    with path.open("rb") as stream:
        opener: Any = gzip.open if stream.read(2) == _LAST_BLOCK[:2] else open
    with naming_damage(path), opener(path, "rt", encoding="latin-1") as lines:
        return list(takewhile(lambda line: not line.startswith("#CHROM"), lines))


def _check_end(path: Path) -> None:
    """Refuse the cuts that htslib reads without an error."""
    with path.open("rb") as stream:
        start = stream.read(16)
        stream.seek(max(path.stat().st_size - len(_LAST_BLOCK), 0))
        end = stream.read()
    if start[:4] == _LAST_BLOCK[:4] and start[12:14] == b"BC" and end != _LAST_BLOCK:
        raise ValueError(
            f"{path.name} is cut short: it lacks the block that ends a file compressed by bgzip."
        )
    if start.startswith(b"##") and not end.endswith(b"\n"):
        raise ValueError(
            f"{path.name} is cut short within its last line. If that is whole, end it with a newline."
        )
