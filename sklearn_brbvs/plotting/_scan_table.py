"""Tests, chromosomes and positions from a scan's table: as returned, as read back from a file, or in GWAS-SSF."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common import MARGINS, Array, listing
from .._data.margins import Margins

_SSF_CHROMOSOMES = {"23": "X", "24": "Y", "25": "MT"}
_SSF_TESTS = ("neg_log_10_p_value", "p_value")
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_UNPLACED = "other"
_AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")


def read_margins(results: pd.DataFrame) -> Margins:
    """A table that was read from a file has no names, and shows by its columns which tests it has."""
    return Margins(len(results.attrs.get("margins", MARGINS)), results.attrs.get("margin_names"))


def read_tests(results: Any, margin: int | None) -> pd.DataFrame:
    """``neg_log10_p``, ``df`` and ``few_carriers`` of the joint test or of one margin's, by feature."""
    known = results.columns if isinstance(results, pd.DataFrame) else ()
    column = next((name for name in ("neg_log10_p", *_SSF_TESTS) if name in known), None)
    if column is None:
        raise ValueError(
            "results must be the frame that association_scan gives, with its 'neg_log10_p', or a GWAS-SSF "
            "table with 'p_value' or 'neg_log_10_p_value'."
        )
    # GWAS-SSF has one effect in a row.
    df = _numbers(results, "df") if "df" in known else 1 if column in _SSF_TESTS else np.nan
    margins = read_margins(results)
    index = None if margin is None else margins.index(margin)
    if index is not None and not margins.single:
        column, df = f"p{index + 1}", df // 2
        if column not in known:
            raise ValueError(
                f"The results have no {column!r}: a shared scan, one of a single outcome and a GWAS-SSF table have "
                "one test. Leave out margin."
            )
    values = _minus_log(results, column)
    if np.isnan(values).all():
        raise ValueError("No feature in the results has a test, so there is nothing to draw.")
    tests = {"neg_log10_p": values, "df": df, "few_carriers": _few_carriers(results)}
    return pd.DataFrame(tests, index=_features(results))


def read_places(results: pd.DataFrame, features: pd.Index, markers: Any) -> pd.DataFrame | None:
    """Each row's ``chromosome`` and ``position``, both missing if either is. None if the table has none."""
    if markers is not None:
        return _from_markers(features, markers)
    if "chromosome" not in results or not {"position", "base_pair_location"} & set(results.columns):
        return None
    places = _places(results)
    return places if places["position"].notna().any() else None


def _places(table: pd.DataFrame) -> pd.DataFrame:
    # PLINK's 25 is XY, and other species have autosomes beyond 22, so only GWAS-SSF's numbers are renamed.
    is_ssf = "base_pair_location" in table
    chromosome = _chromosomes(table["chromosome"], _SSF_CHROMOSOMES if is_ssf else {})
    position = _numbers(table, "base_pair_location" if is_ssf else "position")
    unplaced = chromosome.isna() | ~np.isfinite(position)
    chromosome[unplaced] = np.nan
    return pd.DataFrame({"chromosome": chromosome, "position": np.where(unplaced, np.nan, position)})


def _from_markers(features: pd.Index, markers: Any) -> pd.DataFrame:
    markers = markers if isinstance(markers, pd.DataFrame) else getattr(markers, "markers", None)
    if markers is None or not {"chromosome", "position"} <= set(markers.columns):
        raise ValueError(
            "markers must be the X from read_plink, or a frame with 'chromosome' and 'position'."
        )
    if not markers.index.is_unique:
        raise ValueError(
            f"markers lists {listing(markers.index[markers.index.duplicated()])} more than once."
        )
    rows = markers.index.get_indexer(features)
    if (rows < 0).all():
        raise ValueError(
            f"markers must be indexed by the features' names, but lacks {listing(features[:6])}."
        )
    return _places(markers).reindex(rows).reset_index(drop=True)


def _numbers(table: pd.DataFrame, column: str) -> Array:
    try:
        return pd.to_numeric(table[column]).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The column {column!r} must hold numbers: {error}") from error


def _minus_log(results: pd.DataFrame, column: str) -> Array:
    values, is_log = _numbers(results, column), column.startswith("neg_log")
    if (wrong := (values < -1e-9) | (np.isinf(values) if is_log else values > 1)).any():
        allowed = "finite values of at least 0" if is_log else "p-values from 0 to 1"
        raise ValueError(f"The column {column!r} must hold {allowed}, but has {listing(values[wrong][:3])}.")
    # A p-value too small for a float is read as 0.
    return np.maximum(values, 0) if is_log else 0 - np.log10(np.maximum(values, np.nextafter(0, 1)))


def _few_carriers(results: pd.DataFrame) -> Array:
    if "few_carriers" not in results:
        return np.zeros(len(results), dtype=bool)
    codes, found = pd.factorize(results["few_carriers"])
    if unknown := [value for value in found if str(value).lower() not in _FLAGS]:
        raise ValueError(f"The column 'few_carriers' must hold True or False, but has {listing(unknown)}.")
    return np.array([*(_FLAGS[str(value).lower()] for value in found), False])[codes]


def _features(results: pd.DataFrame) -> pd.Index:
    """The rows' names. A variant in GWAS-SSF that has none is called ``chromosome:position``."""
    is_ssf = {"chromosome", "base_pair_location"} <= set(results.columns)
    if not is_ssf:
        return pd.Index(results["feature"]) if "feature" in results else results.index
    given = [results[column] for column in ("feature", "rsid", "variant_id") if column in results]
    if not pd.api.types.is_numeric_dtype(results.index.dtype) and results.index.nlevels == 1:
        given.insert(0, results.index)
    if given and not given[0].isna().any():
        return pd.Index(given[0], name="feature")
    places = _places(results[["chromosome", "base_pair_location"]])
    names = np.full(len(results), None, dtype=object)
    for column in given:
        names = np.where(pd.isna(names), np.asarray(column, dtype=object), names)
    unnamed = places[pd.isna(names)].itertuples(index=False)
    names[pd.isna(names)] = [f"{chromosome}:{position:.0f}" for chromosome, position in unnamed]
    return pd.Index(names, dtype=object, name="feature")


def bare_name(name: object) -> str:
    return re.sub(r"(?i)^chr(?=.)", "", str(name))


def chromosome_key(name: object) -> str:
    """What all spellings of a chromosome share: 1, 1.0, "01" and "chr1" give "1"."""
    bare = bare_name(str(name).strip()).upper()
    if number := re.fullmatch(r"0*(\d+)(\.0)?", bare):
        return number[1]
    return "MT" if bare == "M" else bare


def _order(key: str) -> tuple[int, int, str]:
    if key.isdecimal():
        return 0, int(key), key
    return 1, (*_AFTER_AUTOSOMES, key).index(key), key


def _chromosomes(column: pd.Series, renamed: Mapping[str, str]) -> pd.Categorical:
    """One category for each chromosome, in natural order, spelt as it first appears."""
    codes, found = pd.factorize(column)
    names: dict[str, str] = {}
    keys = []
    for value in found:
        name = renamed.get(chromosome_key(value), re.sub(r"^(\d+)\.0$", r"\1", str(value)))
        keys.append(chromosome_key(name))
        names.setdefault(keys[-1], name)
    ranks = {key: rank for rank, key in enumerate(sorted(names, key=_order))}
    # The last entry keeps a missing value's code of -1.
    recoded = np.array([*(ranks[key] for key in keys), -1], dtype=np.int32)[codes]
    return pd.Categorical.from_codes(recoded, [names[key] for key in ranks])


def end_to_end(places: pd.DataFrame) -> dict[str, Any]:
    """Each feature's ``chromosome``, and its ``x`` with the chromosomes laid end to end."""
    chromosome = places["chromosome"]
    if chromosome.isna().any():
        if _UNPLACED not in chromosome.cat.categories:
            chromosome = chromosome.cat.add_categories(_UNPLACED)
        chromosome = chromosome.fillna(_UNPLACED)
    codes, position = chromosome.cat.codes.to_numpy(), places["position"].fillna(0).to_numpy()
    by_chromosome = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    groups = [group for group in by_chromosome if len(group)]
    length = sum(np.ptp(position[group]) for group in groups) or len(places)
    x, start = np.empty(len(places)), 0.0
    for group in groups:
        offsets = position[group] - position[group].min()
        if not offsets.any():  # positions unknown: keep the file's order
            offsets = np.arange(len(group)) * length / len(places)
        x[group] = start + offsets
        start += offsets.max() + length * min(0.03, 0.15 / len(groups))
    used = chromosome.cat.categories[[codes[group[0]] for group in groups]]
    return {"x": x, "chromosome": chromosome.array.set_categories(used)}
