"""Each format's samples and markers, and the files that a path stands for."""

import gzip
import io
import os
from collections.abc import Iterator
from contextlib import closing
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import listing
from .._data.extras import optional_package
from .._messages import value_error
from .choice import Choice
from .chromosomes import DIPLOID, X, declared_set
from .decoders import ALLELES, BedFile, BgenFile, PgenFile, bed_opener, naming_damage
from .fileset import FEMALE, MALE, UNKNOWN, Chosen, Fileset, Listing, read_words, refuse_mismatch, sex_codes
from .frame import DESCRIPTION
from .vcf import Converted, VcfFile, called_alleles, open_vcf, vcf_records


class Bed(Fileset):
    def __init__(self, files: list[Path]) -> None:
        super().__init__(files)
        bed_opener()
        fields = _fields(files[2], [object] * 6)
        self.where, self.sex = files[2].name, sex_codes(fields[4])
        self.families, self.people = fields[0].to_numpy(), fields[1].to_numpy()

    def choose(self, choice: Choice) -> Chosen:
        table = _read_bim(self.files[1])
        file = _checked_bed(self.path, len(self.people), len(table))
        for name in table.select_dtypes("category"):  # pandas may take chromosomes and alleles for numbers
            table[name] = table[name].cat.rename_categories(str)
        wanted = choice.among(table)
        return Chosen(file, table[wanted], np.flatnonzero(wanted), np.zeros(wanted.sum(), dtype=bool))


def _read_bim(path: Path) -> pd.DataFrame:
    """The third of its six fields, the place in centimorgans, may be left out."""
    types = ["category", object, "float32", "int64", "category", "category"]
    if read_words(path, nrows=1).shape[1] == 5:
        del types[2]
    return _fields(path, types).iloc[:, [1, 0, -3, -2, -1]].set_axis(DESCRIPTION, axis=1)


def _fields(path: Path, types: list[Any]) -> pd.DataFrame:
    fields = read_words(path, dtype=dict(enumerate(types)))
    if fields.shape[1] != len(types):
        needed = "six fields" if len(types) == 6 else "five fields, as the first has"
        raise ValueError(f"{path.name} is not a PLINK {path.suffix} file: each line must have {needed}.")
    return fields


def _checked_bed(path: Path, n_samples: int, n_markers: int) -> BedFile:
    with path.open("rb") as stream:
        if stream.read(3) != b"\x6c\x1b\x01":
            raise ValueError(f"{path.name} is not a PLINK 1 .bed file. Make one with plink --make-bed.")
    expected = 3 + n_markers * ((n_samples + 3) // 4)
    if path.stat().st_size != expected:
        raise ValueError(
            f"{path.name} has {path.stat().st_size} bytes, but {n_samples} samples and {n_markers} markers "
            f"need {expected}. It is cut short, or the .bim and .fam files belong to other data."
        )
    return BedFile(path, n_samples, n_markers)


class Pgen(Fileset):
    def __init__(self, files: list[Path]) -> None:
        super().__init__(files)
        self._library, psam = optional_package("pgenlib", "pgen"), files[2]
        head = _comment_lines(psam)
        if head and head[-1].startswith(("#FID", "#IID")):
            fields, names = read_words(psam, skiprows=len(head) - 1)[1:], head[-1][1:].upper().split()
        else:
            fields, names = read_words(psam, skiprows=len(head)), ["FID", "IID", "PAT", "MAT", "SEX"]
        if "IID" not in names or fields.shape[1] < len(names):
            raise ValueError(f"{psam.name} is not a .psam file: its header must start with #FID IID or #IID.")
        columns = {name: fields[at].to_numpy() for at, name in enumerate(names)}
        zeros = np.full(len(fields), "0", dtype=object)
        self.where, self.people, self.families = psam.name, columns["IID"], columns.get("FID", zeros)
        self.sources, self.sex = columns.get("SID"), sex_codes(columns.get("SEX", zeros))
        self.chromosomes = declared_set(_comment_lines(files[1]))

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


def _comment_lines(path: Path) -> list[str]:
    """The opening lines that start with #, which pgenlib does not give."""
    stream = (
        optional_package("pyarrow", "pgen").input_stream(path) if path.suffix == ".zst" else path.open("rb")
    )
    with naming_damage(path), io.TextIOWrapper(stream, "utf-8-sig", "replace") as lines:
        return list(takewhile(lambda line: line.startswith("#"), lines))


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
        self.sex, self.chromosomes = np.zeros(len(self.people), np.int8), declared_set(_vcf_header(self.path))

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


def _vcf_header(path: Path) -> list[str]:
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


# A format's reader, the endings that it needs, and those that it may use.
_FORMATS: list[tuple[type[Fileset], tuple[str, ...], tuple[str, ...]]] = [
    (Bed, (".bed", ".bim", ".fam"), ()),
    (Pgen, (".pgen", ".pvar", ".psam"), ()),
    (Bgen, (".bgen",), (".sample", ".bgen.bgi")),
    *((Vcf, (end,), (f"{end}.tbi", f"{end}.csi")) for end in (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")),
]


def _resolve(path: str | os.PathLike[str]) -> list[tuple[type[Fileset], list[Path], int]]:
    """Each reading of a path: the reader, its files, and how many of them must exist."""
    given, found = str(Path(path).expanduser().absolute()), []
    for reader, needed, optional in _FORMATS:
        ending = next((end for end in needed if given.lower().endswith(end)), "")
        stem = given[: len(given) - len(ending)]
        files = [Path(given if end == ending else stem + end) for end in (*needed, *optional)]
        if reader is Pgen and not files[1].exists() and Path(f"{files[1]}.zst").exists():
            files[1] = Path(f"{files[1]}.zst")
        if ending:
            return [(reader, files, len(needed))]
        if files[0].is_file():
            found.append((reader, files, len(needed)))
    return found


def genotype_files(path: str | os.PathLike[str]) -> list[Path]:
    """All the files that `path` stands for, whether or not they exist."""
    return [file for _, files, _ in _resolve(path) for file in files] or [Path(path).expanduser().absolute()]


def open_fileset(path: str | os.PathLike[str]) -> Fileset:
    found = _resolve(path)
    if not found:
        endings = ", ".join(needed[0] for _, needed, _ in _FORMATS)
        if Path(path).expanduser().exists():
            raise ValueError(f"{path} is not named as a file of genotypes, which ends in one of {endings}.")
        raise FileNotFoundError(f"{path} is not there, as it is or with any of the endings {endings}.")
    if len(found) > 1:
        names = listing(files[0].name for _, files, _ in found)
        raise ValueError(f"{path} could stand for any of {names}. Give the name with its ending.")
    reader, files, n_needed = found[0]
    if absent := [str(file) for file in files[:n_needed] if not file.is_file()]:
        raise FileNotFoundError(
            f"Cannot read the genotypes in {files[0].name}; not found: {listing(absent)}."
        )
    return reader(files)
