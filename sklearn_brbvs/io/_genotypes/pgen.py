"""PLINK 2: .pgen, .pvar and .psam."""

import io
import os
from contextlib import closing
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..._data.extras import optional_package
from ..._data.genotypes.chromosomes import declared_set
from ..._data.genotypes.files import ALLELES, PgenFile, naming_damage
from .choice import Choice
from .fileset import Chosen, Fileset, Listing, read_words, refuse_mismatch, sex_codes


class Pgen(Fileset):
    def __init__(self, files: list[Path]) -> None:
        super().__init__(files)
        self._library, psam = optional_package("pgenlib", "pgen"), files[2]
        head = _header(psam)
        if head and head[-1].startswith(("#FID", "#IID")):
            fields, names = read_words(psam, len(head) - 1)[1:], head[-1][1:].upper().split()
        else:
            fields, names = read_words(psam, len(head)), ["FID", "IID", "PAT", "MAT", "SEX"]
        if "IID" not in names or fields.shape[1] < len(names):
            raise ValueError(f"{psam.name} is not a .psam file: its header must start with #FID IID or #IID.")
        columns = {name: fields[at].to_numpy() for at, name in enumerate(names)}
        zeros = np.full(len(fields), "0", dtype=object)
        self.where, self.people, self.families = psam.name, columns["IID"], columns.get("FID", zeros)
        self.sources, self.sex = columns.get("SID"), sex_codes(columns.get("SEX", zeros))
        self.chromosomes = declared_set(_header(files[1]))

    def choose(self, choice: Choice) -> Chosen:
        pvar, listing = self.files[1], Listing()
        with naming_damage(pvar), closing(self._library.PvarReader(os.fsencode(pvar))) as reader:
            n_alleles = np.zeros(reader.get_variant_ct(), dtype=np.uint8)
            for at in range(len(n_alleles)):
                n_alleles[at] = n = reader.get_allele_ct(at)
                name, chromosome = reader.get_variant_id(at).decode(), reader.get_variant_chrom(at).decode()
                if choice.wants(name, chromosome, position := reader.get_variant_pos(at)):
                    ref, *alts = (reader.get_allele_code(at, k).decode() for k in range(n))
                    listing.add(name, chromosome, position, ref, dict(enumerate(alts, at * ALLELES + 1)))
        has_dosages = self._check_header(len(n_alleles))
        several = n_alleles if n_alleles.max() > 2 else None
        file = PgenFile(self.path, self.path.stat().st_size, len(self.people), has_dosages, several)
        # A cut shows in the last record, whether or not it is wanted.
        file.calls(np.arange(1), np.array([(len(n_alleles) - 1) * ALLELES + 1]))
        return listing.chosen(file)

    def _check_header(self, n_records: int) -> bool:
        """Whether the file's records can hold dosages, which take longer to read."""
        with self.path.open("rb") as stream:
            header = stream.read(12)
        if len(header) < 12 or header[:2] != b"\x6c\x1b":
            raise ValueError(f"{self.path.name} is not a .pgen file. Make one with plink2 --make-pgen.")
        mode = header[2]
        if mode != 1:  # which is a .bed file, and has no counts
            records, samples = np.frombuffer(header[3:11], "<u4").tolist()
            refuse_mismatch(self.path, samples, self.files[2], len(self.people), "samples")
            refuse_mismatch(self.path, records, self.files[1], n_records, "markers")
        return not (mode in (1, 2) or (mode == 0x10 and header[11] & 15 < 4))


def _header(path: Path) -> list[str]:
    """The opening lines that start with #, which pgenlib does not give."""
    stream = (
        optional_package("pyarrow", "pgen").input_stream(path) if path.suffix == ".zst" else path.open("rb")
    )
    with naming_damage(path), io.TextIOWrapper(stream, "utf-8-sig", "replace") as lines:
        return list(takewhile(lambda line: line.startswith("#"), lines))
