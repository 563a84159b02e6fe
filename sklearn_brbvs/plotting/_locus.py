"""The numbers of a region plot: its markers, their correlation with the lead, and their credible sets."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing
from .._present.labels import TITLES
from ._display import chosen_equations
from ._scan_table import chromosome_key
from ._selection import Rankings, credible_sets

_SPAN = re.compile(r"(.+):\s*(\d[\d,]*)\s*[-\N{EN DASH}]\s*(\d[\d,]*)")
_CELLS_IN_A_BLOCK = 2_000_000


def locate(table: pd.DataFrame, region: Any, window: float) -> tuple[pd.DataFrame, Any, tuple[float, float]]:
    """The region's rows in order of position, the name of its lead marker, and its two ends."""
    if region is not None and not isinstance(region, str):
        raise ValueError(f"region must be a marker's name or text like 'chr1:1000-2000'; got {region!r}.")
    # A name comes first, since it may look like a span.
    named = None if region is None else table.loc[table.index == region]
    if named is not None and named.empty:
        chromosome, start, end = _span(str(region), table["chromosome"])
        lead = None
    else:
        lead = _strongest(table if named is None else named, region)
        chromosome, position = lead["chromosome"], lead["position"]
        start, end = max(position - window, 0), position + window
        # A window stops where the chromosome's markers do.
        known = table["position"][table["chromosome"] == chromosome]
        if known.min() < known.max():
            start, end = max(start, known.min()), min(end, known.max())
    rows = table.loc[(table["chromosome"] == chromosome) & table["position"].between(start, end)]
    lead = _strongest(rows, region) if lead is None else lead
    return rows.sort_values("position", kind="stable"), lead.name, (float(start), float(end))


def _span(region: str, chromosomes: pd.Series) -> tuple[str, int, int]:
    if not (parts := _SPAN.fullmatch(region.strip())):
        raise ValueError(
            f"region {region!r} is neither a marker in the results nor a span like 'chr1:1000-2000'."
        )
    start, end = (int(number.replace(",", "")) for number in parts.groups()[1:])
    if start >= end:
        raise ValueError(f"region {region!r} must end after it starts.")
    names = {chromosome_key(name): name for name in chromosomes.cat.categories}
    if (key := chromosome_key(parts[1])) not in names:
        raise ValueError(f"The results have no chromosome {parts[1]!r}, only {listing(names.values(), 26)}.")
    return names[key], start, end


def _strongest(rows: pd.DataFrame, region: str | None) -> pd.Series:
    """A marker with too few carriers leads only if there is no other."""
    usable = (rows["neg_log10_p"].notna() & rows["position"].notna()).to_numpy()
    if not usable.any():
        where = "The results have" if region is None else f"region {region!r} has"
        raise ValueError(f"{where} no marker with both a position and a test, so there is nothing to draw.")
    trusted = usable & ~rows["few_carriers"].to_numpy()
    return rows.iloc[int(np.argmax(np.where(trusted if trusted.any() else usable, rows["neg_log10_p"], -1)))]


def squared_correlations(X: Any, names: pd.Index, lead: Any) -> Array:
    """Each marker's with the lead, over the rows that have both. NaN if X lacks it or it is constant."""
    if not isinstance(X, pd.DataFrame) and not (hasattr(X, "to_frame") and hasattr(X, "columns")):
        raise ValueError(f"X must be a pandas DataFrame or the X from read_plink, not a {type(X).__name__}.")
    present = X.columns[X.columns.isin(names)]
    if lead not in present:
        raise ValueError(f"X has no column for the lead marker {lead!r}. Pass the X that was scanned.")
    if not present.is_unique:
        raise ValueError(f"X has {listing(present[present.duplicated()].unique())} more than once.")
    reference, width = _read(X, [lead]), max(_CELLS_IN_A_BLOCK // max(len(X), 1), 1)
    blocks = (list(present[start : start + width]) for start in range(0, len(present), width))
    values = np.concatenate([_r_squared(_read(X, block), reference) for block in blocks])
    return pd.Series(values, index=present).reindex(names).to_numpy()


def _read(X: Any, names: list[Any]) -> Array:
    frame = X[names] if isinstance(X, pd.DataFrame) else X.to_frame(names)
    try:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        others = frame.select_dtypes(exclude=["number", "bool"]).columns
        raise ValueError(f"X must hold allele counts or dosages, but {listing(others)} do not.") from error


def _r_squared(block: Array, lead: Array) -> Array:
    both = np.isfinite(block) & np.isfinite(lead)
    count = np.maximum(both.sum(axis=0), 1)
    a, b = (np.where(both, v - np.where(both, v, 0).sum(axis=0) / count, 0) for v in (block, lead))
    ab, aa, bb = (np.einsum("ij,ij->j", u, v) for u, v in ((a, b), (a, a), (b, b)))
    varies = np.minimum(aa, bb) > 1e-20 * count
    return np.minimum(np.divide(ab**2, aa * bb, out=np.full(len(ab), np.nan), where=varies), 1)


def fine_mapping(
    selector: Any, names: pd.Index, equation: str | None
) -> tuple[dict[str, list[list[str]]], pd.DataFrame | None]:
    """Each equation's credible sets that reach into the region, and a selector's inclusion probabilities."""
    if isinstance(selector, pd.DataFrame):
        _check_sets(selector)
        if equation in ("margin1", "margin2") and (selector["equation"] == "shared").any():
            equation = "shared"
        sets, inclusion = credible_sets(selector, chosen_equations(equation, list(TITLES))), None
    else:
        found = Rankings(selector, equation)
        inclusion = found.inclusion().reindex(names)
        if inclusion.isna().all(axis=None):
            raise ValueError(f"The selector was fitted on none of the region's markers: {listing(names)}.")
        sets = credible_sets(found.selector.credible_sets_, inclusion.columns)
    inside = set(names)
    reaching = {name: list(filter(inside.intersection, some)) for name, some in sets.items()}
    return {name: some for name, some in reaching.items() if some}, inclusion


def _check_sets(table: pd.DataFrame) -> None:
    if not {"equation", "features"} <= set(table.columns) or not (
        all(map(pd.api.types.is_list_like, table["features"])) and table["equation"].isin(TITLES).all()
    ):
        raise ValueError(
            "selector must be a fitted BRBVSSelector or its credible_sets_, with a list of names in each row "
            f"of 'features' and one of {listing(TITLES)} in 'equation'."
        )
