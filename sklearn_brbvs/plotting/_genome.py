"""Chromosomes: their names, their order, and their places along one axis."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_UNPLACED = "other"
_AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")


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
    if key in _AFTER_AUTOSOMES:
        return 1, _AFTER_AUTOSOMES.index(key), key
    return 2, 0, key


def chromosomes(column: pd.Series, renamed: Mapping[str, str]) -> pd.Categorical:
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
