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
        fields = read_fields(files[2], {})
        self.where, self.sex = files[2].name, sex_codes(fields[4])
        self.families, self.people = fields[0].to_numpy(), fields[1].to_numpy()

    def choose(self, choice: Choice) -> Chosen:
        table = read_bim(self.files[1])
        file = checked_bed(self.path, len(self.people), len(table))
        for name in table.select_dtypes("category"):  # pandas may take chromosomes and alleles for numbers
            table[name] = table[name].cat.rename_categories(str)
        wanted = choice.among(table)
        return Chosen(file, table[wanted], np.flatnonzero(wanted), np.zeros(wanted.sum(), dtype=bool))


def read_bim(path: Path) -> pd.DataFrame:
    fields = read_fields(path, {0: "category", 2: "float32", 3: "int64", 4: "category", 5: "category"})
    return fields[[1, 0, 3, 4, 5]].set_axis(DESCRIPTION, axis=1)


def read_fields(path: Path, dtypes: dict[int, Any]) -> pd.DataFrame:
    """The six fields of a .fam or .bim file, as text unless `dtypes` says otherwise."""
    options = {"sep": r"\s+", "header": None, "na_filter": False, "quoting": csv.QUOTE_NONE}
    try:
        fields = pd.read_csv(path, dtype=dict.fromkeys(range(6), object) | dtypes, **options)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path.name} is not a PLINK {path.suffix} file: {str(error).strip()}") from error
    if fields.shape[1] != 6 or (fields[5] == "").any():
        raise ValueError(f"{path.name} is not a PLINK {path.suffix} file: each line must have six fields.")
    return fields


def checked_bed(path: Path, n_samples: int, n_markers: int) -> BedFile:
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
