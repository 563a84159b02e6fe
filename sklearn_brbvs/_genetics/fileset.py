"""What each format's reader provides, and what they share."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common import Array
from .choice import Choice
from .chromosomes import ChromosomeSet
from .decoders import GenotypeFile
from .frame import DESCRIPTION

UNKNOWN, MALE, FEMALE = range(3)
_SEXES = {"1": MALE, "m": MALE, "male": MALE, "2": FEMALE, "f": FEMALE, "female": FEMALE}


class Chosen(NamedTuple):
    """The markers to read from a file."""

    file: GenotypeFile
    table: pd.DataFrame
    markers: Array  # as `file.calls` takes them
    several: Array  # whether each is one of several alternative alleles


class Fileset:
    """A file of genotypes with those beside it. Opening it reads the samples alone, so a mismatch shows early."""

    where: str  # the file that names the samples
    people: Array
    families: Array | None = None  # None if each sample has one name, which may be FID_IID
    sources: Array | None = None  # SID, which tells apart the samples of one person
    sex: Array
    chromosomes: ChromosomeSet | None = None  # if the file declares them

    def __init__(self, files: list[Path]) -> None:
        self.files, self.path = files, files[0]

    def choose(self, choice: Choice) -> Chosen:
        raise NotImplementedError


class Listing:
    """Gathers the chosen markers of a format that is read record by record."""

    def __init__(self) -> None:
        self._columns: list[list[Any]] = [[] for _ in range(7)]
        self._texts: dict[str, str] = {}

    def add(self, name: str, chromosome: str, position: int, ref: str, alts: dict[int, str]) -> None:
        """`alts` has each alternative allele under the number by which the file's decoder knows it."""
        once = self._texts.setdefault
        for marker, alt in alts.items():
            row = name, once(chromosome, chromosome), position, once(alt, alt), once(ref, ref)
            for column, value in zip(self._columns, (*row, marker, len(alts) > 1), strict=True):
                column.append(value)

    def __len__(self) -> int:
        return len(self._columns[0])

    def chosen(self, file: GenotypeFile) -> Chosen:
        *fields, markers, several = self._columns
        dtypes = object, "category", "int64", "category", "category"
        columns = {n: pd.Series(v, dtype=d) for n, v, d in zip(DESCRIPTION, fields, dtypes, strict=True)}
        return Chosen(file, pd.DataFrame(columns), np.array(markers, np.int64), np.array(several, bool))


def sex_codes(values: Any) -> Array:
    return np.array([_SEXES.get(str(value).strip().lower(), UNKNOWN) for value in values], dtype=np.int8)


def read_words(path: Path, dtype: Any = object, **rows: int) -> pd.DataFrame:
    """A file of samples or markers, whose lines must all have as many fields."""
    options = {"sep": r"\s+", "header": None, "na_filter": False, "quoting": csv.QUOTE_NONE}
    try:
        fields = pd.read_csv(path, dtype=dtype, **rows, **options)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path.name} is not a {path.suffix} file: {str(error).strip()}") from error
    if (short := (fields.iloc[:, -1].isna() | (fields.iloc[:, -1] == "")).to_numpy()).any():
        raise ValueError(
            f"{path.name} is cut short or damaged: the line that starts with {fields[0][short].iloc[0]!r} has "
            f"fewer than the {fields.shape[1]} fields of the first."
        )
    return fields


def refuse_mismatch(path: Path, held: int, other: Path, listed: int, what: str) -> None:
    if held != listed:
        raise ValueError(
            f"{path.name} holds {held} {what}, but {other.name} lists {listed}. "
            "One is cut short, or they belong to different data."
        )
