"""A scan's rows as text: the whole table, or the GWAS Catalog's summary statistics."""

import gzip
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import pandas as pd

from .._common import listing, warn
from .._files import is_stream, write_atomically
from .._genetics.chromosomes import HUMAN, ChromosomeSet
from .._messages import value_error
from ..exceptions import DataWarning

FORMATS = ("table", "gwas-ssf")
LEADING_COLUMNS = ["chromosome", "position", "counted_allele", "other_allele", "frequency", "n_missing"]
# Among them are those of every input that stays on disk during a scan.
_OTHER_FORMATS = (
    *("bed", "bim", "fam", "pgen", "pvar", "psam", "bgen", "bgi", "sample", "vcf", "bcf", "npy"),
    *("xls", "xlsx", "parquet", "rds", "rda", "dta", "zip", "bz2", "xz", "bgz", "zst"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# XY is the pseudo-autosomal part of X.
_SSF_CHROMOSOMES = {str(number): number for number in range(1, 23)} | {
    **dict.fromkeys(("X", "XY", "PAR1", "PAR2"), 23),
    "Y": 24,
    "MT": 25,
}


def names_other_format(path: Path) -> bool:
    """Whether the file's name promises something other than a table of text."""
    return Path(path.name.lower().removesuffix(".gz")).suffix[1:] in _OTHER_FORMATS


def flat(results: pd.DataFrame) -> pd.DataFrame:
    """With the feature as a column, and a marker's place and alleles before its tests."""
    leading = [name for name in LEADING_COLUMNS if name in results]
    rest = results.columns.difference(leading, sort=False)
    return results[[*leading, *rest]].rename_axis("feature").reset_index()


def files_of(path: Path, format: str, one_effect: bool) -> dict[str, Path]:
    """By the number of the effect that each holds. Summary statistics have one effect to a file."""
    if format == "table" or one_effect:
        return {"1": path}
    if is_stream(path):
        raise value_error(
            "GWAS-SSF takes a file for each margin, so <out> must name a file, or else use <shared=True>."
        )
    name = path.name.removesuffix(".gz")
    second = f"{Path(name).stem}_margin2{Path(name).suffix}{path.name[len(name) :]}"
    return {"1": path, "2": path.with_name(second)}


def write_table(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    comma = path.name.lower().removesuffix(".gz").endswith(".csv")
    _write(path, parts, "," if comma else "\t", "NA")


def write_scan(
    path: Path, format: str, one_effect: bool, parts: Callable[[], Iterable[pd.DataFrame]]
) -> None:
    if format == "table":
        write_table(path, map(flat, parts()))
        return
    for number, file in files_of(path, format, one_effect).items():
        _write(file, _summary_statistics(parts(), number, file.name), "\t", "#NA")


def _summary_statistics(parts: Iterable[pd.DataFrame], number: str, where: str) -> Iterator[pd.DataFrame]:
    n_left, first_left = 0, list[str]()
    for part in parts:
        chromosome, suffix = _catalog_chromosomes(part), "" if "coef" in part else number
        fit = chromosome.notna() & part[[f"coef{suffix}", f"se{suffix}", f"p{suffix}"]].notna().all(axis=1)
        fit &= _has_nucleotides(part)
        n_left, first_left = n_left + int((~fit).sum()), [*first_left, *part.index[~fit][:3]][:3]
        rows, ids = part[fit], part["id"][fit].astype(str)
        yield pd.DataFrame(
            {
                "chromosome": chromosome[fit].astype(int),
                "base_pair_location": rows["position"],
                "effect_allele": rows["counted_allele"],
                "other_allele": rows["other_allele"],
                "beta": rows[f"coef{suffix}"],
                "standard_error": rows[f"se{suffix}"],
                "effect_allele_frequency": rows["frequency"],
                "p_value": rows[f"p{suffix}"],
                "rsid": ids.where(ids.str.fullmatch(r"rs\d+")),
                "info": rows["info"].clip(0, 1),
                "n": rows["n"],
                "marker": ids,
                "estimate": rows["estimate"],
                "few_carriers": rows["few_carriers"],
            }
        )
    if n_left:
        warn(
            f"{where} leaves out {n_left:,} features that have no estimate, lie on no human chromosome, or "
            f"have an allele that is not spelled in A, C, G and T: {listing(first_left)}"
            + (f" and {n_left - 3:,} more." if n_left > 3 else "."),
            DataWarning,
        )


def refuse_empty_summary(markers: pd.DataFrame) -> None:
    if not (_catalog_chromosomes(markers).notna() & _has_nucleotides(markers)).any():
        first = markers.iloc[0]
        raise value_error(
            "GWAS-SSF holds only markers on human chromosomes whose alleles are spelled in A, C, G and T, and "
            "there are none. The first is {!r}, on chromosome {} with the alleles {} and {}. Use <format='table'>.",
            markers.index[0],
            first["chromosome"],
            first["counted_allele"],
            first["other_allele"],
        )


def _has_nucleotides(part: pd.DataFrame) -> pd.Series:
    counted, other = part["counted_allele"], part["other_allele"]
    spelled = [a for a in {*counted.dropna(), *other.dropna()} if re.fullmatch("[ACGTacgt]+", a)]
    return counted.isin(spelled) & other.isin(spelled)


def _catalog_chromosomes(part: pd.DataFrame) -> pd.Series:
    n_autosomes = part.get("n_autosomes", pd.Series()).dropna()
    species = ChromosomeSet(int(n_autosomes.iloc[0])) if len(n_autosomes) else HUMAN
    return part["chromosome"].astype(object).fillna("").astype(str).map(species.plain).map(_SSF_CHROMOSOMES)


def _write(path: Path, parts: Iterable[pd.DataFrame], separator: str, missing: str) -> None:
    def encoded(number: int, part: pd.DataFrame) -> bytes:
        texts = [name for name, dtype in part.dtypes.items() if dtype.kind not in "fiub"]
        part = part.assign(**{n: _as_text(part[n]) for n in texts})
        header = not number and _as_text(pd.Series(part.columns)).tolist()
        text = part.to_csv(sep=separator, index=False, header=header, na_rep=missing, lineterminator="\n")
        compressed = path.name.lower().endswith(".gz")
        return gzip.compress(text.encode(), 1, mtime=0) if compressed else text.encode()

    write_atomically(path, (encoded(number, part) for number, part in enumerate(parts)))


def _as_text(column: pd.Series) -> pd.Series:
    """An apostrophe stops a spreadsheet from running a cell. A lone sign, as for a deletion, is safe."""
    risky = [
        cell
        for cell in column.unique().tolist()
        if isinstance(cell, str) and len(cell) > 1 and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    ]
    if not risky:
        return column
    return column.astype(object).mask(column.isin(risky), lambda cells: "'" + cells.astype(str))
