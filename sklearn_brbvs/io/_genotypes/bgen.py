"""Oxford's .bgen, with its .sample."""

from pathlib import Path

import numpy as np

from ..._data.genotypes.files import ALLELES, BgenFile, naming_damage
from .choice import Choice
from .fileset import Chosen, Fileset, Listing, read_words, refuse_mismatch, sex_codes


class Bgen(Fileset):
    ref_first = False

    def __init__(self, files: list[Path]) -> None:
        super().__init__(files)
        self._file = BgenFile(self.path, self.path.stat().st_size, 0)
        reader, sample = self._file.reader(), files[1]
        self._file.n_samples = reader.header.nsamples
        inside = np.array(reader.samples, dtype=object) if reader.header.has_sample_ids else None
        if sample.is_file():
            self._read_samples(sample, inside)
        elif inside is not None:
            self.where, self.people, self.sex = self.path.name, inside, np.zeros(len(inside), np.int8)
        else:
            raise FileNotFoundError(f"{self.path.name} does not name its samples, and {sample} is not there.")

    def _read_samples(self, sample: Path, inside: np.ndarray | None) -> None:
        fields = read_words(sample)
        if len(fields) < 2 or fields[0][1] != "0":
            raise ValueError(f"{sample.name} is not a .sample file: its second line must start with 0.")
        columns = {name.lower(): fields[at].to_numpy()[2:] for at, name in enumerate(fields.iloc[0])}
        first = fields[0].to_numpy()[2:]
        refuse_mismatch(self.path, self._file.n_samples, sample, len(first), "samples")
        self.where, self.people = sample.name, columns.get("id_2", first)
        self.families = first if "id_2" in columns else None
        self.sex = sex_codes(columns.get("sex", [""] * len(first)))
        if inside is None:
            return
        # Other names are a relabelling, but the same names in another order are a mistake.
        spellings = [self.people, first + "_" + self.people, first]
        if not any((inside == names).all() for names in spellings) and any(
            set(inside) == set(names) for names in spellings
        ):
            raise ValueError(f"{sample.name} lists the samples in another order than {self.path.name} does.")

    def choose(self, choice: Choice) -> Chosen:
        # Once iterated over, a reader can no longer be indexed, so this one is not kept.
        reader, listing, at, variant = self._file.open(), Listing(), -1, None
        with naming_damage(self.path):
            for at, variant in enumerate(reader):
                name = next((n for n in (variant.rsid, variant.varid) if n not in ("", ".")), ".")
                if choice.wants(name, variant.chrom, variant.pos):
                    alleles = dict(enumerate(variant.alleles, at * ALLELES))
                    ref = alleles.pop(min(alleles) if self.ref_first else max(alleles))
                    listing.add(name, variant.chrom, variant.pos, ref, alleles)
            if at + 1 != reader.header.nvariants or (
                variant and variant.next_variant_offset > self._file.size
            ):
                raise ValueError(f"it ends before the last of its {reader.header.nvariants} markers does")
        with naming_damage(self.files[2] if self.files[2].exists() else self.path):
            if variant is not None and self._file.reader()[at].fileoffset != variant.fileoffset:
                raise ValueError(f"it is not the index of {self.path.name}, so remove it")
        return listing.chosen(self._file)
