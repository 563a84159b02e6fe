"""PLINK 1: .bed, .bim and .fam."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._data.sources import BedFile, bed_opener
from .choice import Choice
from .fileset import Chosen, Fileset, sex_codes
from .markers import DESCRIPTION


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
    if _parsed(path, nrows=1).shape[1] == 5:
        del types[2]
    return _fields(path, types).iloc[:, [1, 0, -3, -2, -1]].set_axis(DESCRIPTION, axis=1)


def _fields(path: Path, types: list[Any]) -> pd.DataFrame:
    fields = _parsed(path, dtype=dict(enumerate(types)))
    if fields.shape[1] != len(types) or (fields.iloc[:, -1] == "").any():
        needed = "six fields" if len(types) == 6 else "five fields, as the first has"
        raise ValueError(f"{path.name} is not a PLINK {path.suffix} file: each line must have {needed}.")
    return fields


def _parsed(path: Path, **options: Any) -> pd.DataFrame:
    try:
        return pd.read_csv(path, sep=r"\s+", header=None, na_filter=False, quoting=csv.QUOTE_NONE, **options)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path.name} is not a PLINK {path.suffix} file: {str(error).strip()}") from error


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
