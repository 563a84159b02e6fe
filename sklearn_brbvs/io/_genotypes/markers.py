"""The table of markers: their names, and what was counted."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..._common import Array
from ..._data.genotypes.counts import Counts

DESCRIPTION = ["id", "chromosome", "position", "counted_allele", "other_allele"]


def column_names(markers: pd.DataFrame, taken: Collection[str], several: Array | None = None) -> pd.Index:
    """Each marker's id, unless it has none or it is taken. `several` marks the alleles of multi-allelic ones."""
    names = markers["id"].to_numpy(dtype=object, copy=True)
    unnamed = markers[names == "."]
    names[names == "."] = [f"{c}:{p}" for c, p in zip(unnamed.chromosome, unnamed.position, strict=True)]
    if several is None:
        return _unique(names, taken)
    names[several] += ":" + markers["counted_allele"][several].to_numpy(dtype=object)
    # A name made up here never displaces a marker's own.
    order = np.argsort(names != markers["id"].to_numpy(dtype=object), kind="stable")
    names[order] = _unique(names[order], taken)
    return pd.Index(names, dtype=object, name="marker")


def _unique(names: Array, taken: Collection[str]) -> pd.Index:
    every = pd.Index(np.concatenate([np.array(taken, dtype=object), names]), dtype=object)
    repeats = np.flatnonzero(every.duplicated()[len(taken) :])
    used = set(every) if len(repeats) else set()
    last: dict[str, int] = {}
    for position in repeats:
        # Not "_2", which marks a column that is split by margin.
        name = names[position]
        while names[position] in used:
            last[name] = last.get(name, 1) + 1
            names[position] = f"{name}#{last[name]}"
        used.add(names[position])
    return pd.Index(names, dtype=object, name="marker")


def joined_counts(counts: list[Counts]) -> Counts:
    return counts[0] if len(counts) == 1 else Counts(*map(np.concatenate, zip(*counts, strict=True)))


def with_counts(markers: pd.DataFrame, counts: Counts) -> pd.DataFrame:
    def share(some: Array, every: Array) -> Array:
        return np.divide(some, every, out=np.full(len(some), np.nan), where=every > 0)

    return markers.assign(
        frequency=share(counts.alleles, counts.chromosomes),
        n_missing=counts.missing.astype(np.int32),
        n=counts.called.astype(np.int32),
        allele_count=counts.alleles,
        missing_rate=share(counts.missing, counts.missing + counts.called).astype(np.float32),
        info=counts.info.astype(np.float32),
    )
