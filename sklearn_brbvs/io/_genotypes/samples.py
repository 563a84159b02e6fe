"""The samples that the covariates and every file have in common, and their sex."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common import Array, listing, warn
from ..._messages import private
from ...exceptions import DataWarning
from .._samples import as_names, comparable_identifiers, identifiers_of, refuse_no_match
from .fileset import UNKNOWN, Fileset, sex_codes
from .losses import warn_of_unmatched


class Samples(NamedTuple):
    covariates: pd.DataFrame  # of the matched rows
    matched: Array
    positions: list[Array]  # of those rows in each file
    without_genotypes: tuple[str, ...]
    without_covariates: tuple[str, ...]


def match_samples(filesets: list[Fileset], covariates: pd.DataFrame | None) -> Samples:
    has_covariates = covariates is not None
    if covariates is None:
        # A file that keeps FID and IID apart shows how to read the names of one that joins them.
        lead = next((fileset for fileset in filesets if fileset.families is not None), filesets[0])
        covariates, *_ = comparable_identifiers(None, _fid_and_iid(lead, set()), lead.where)
    rows = identifiers_of(covariates)
    people, positions = set(rows.get_level_values(-1)), []
    others: dict[str, None] = {}
    for fileset in filesets:
        _, given, identifiers = comparable_identifiers(
            covariates, _fid_and_iid(fileset, people), fileset.where
        )
        positions.append(identifiers.get_indexer(given))
        if not has_covariates and (positions[-1] < 0).all():
            raise ValueError(
                f"{fileset.where} ({listing(identifiers, 3)}) has no sample of {lead.where} ({listing(given, 3)})."
            )
        refuse_no_match(given, identifiers, fileset.where)
        others |= dict.fromkeys(as_names(identifiers[~identifiers.isin(given)]))
    found = np.array(positions) >= 0
    matched, somewhere = np.asarray(found.all(axis=0)), found.any(axis=0)
    lacking = [
        fileset.where for fileset, here in zip(filesets, found, strict=True) if (somewhere & ~here).any()
    ]
    if not matched.any():
        raise ValueError(
            f"No sample is in every file: {listing(lacking)} each lack some. Read them separately."
        )
    partial = as_names(given[somewhere & ~matched])
    if has_covariates:
        where = filesets[0].where if len(filesets) == 1 else "the genotype files"
        warn_of_unmatched(as_names(given[~somewhere]), tuple(others), where)
    elif others:
        partial, lacking = partial + tuple(others), [lead.where, *lacking]
    if partial:
        warn(
            f"Left out {len(partial)} of the samples, which are not in every genotype file"
            + private(f": {listing(partial)}")
            + f". They are absent from {listing(lacking)}.",
            DataWarning,
        )
    kept = [position[matched] for position in positions]
    return Samples(covariates.loc[matched].copy(), matched, kept, as_names(given[~matched]), tuple(others))


def _fid_and_iid(fileset: Fileset, people: set[str]) -> pd.DataFrame:
    """FID and IID. PLINK writes them as FID_IID where a format has room for one name."""
    if fileset.families is not None:
        names = pd.DataFrame({0: fileset.families, 1: fileset.people}, dtype=object)
        if fileset.sources is not None:
            # One of a person's several samples is never picked for the user, who names it as IID_SID.
            full = names[1] + "_" + fileset.sources
            several = names.duplicated(keep=False) & (fileset.sources != "0")
            names[1] = names[1].mask(several | (full.isin(people) & ~full.isin(fileset.people)), full)
        return names
    joined = people.isdisjoint(fileset.people)
    return pd.DataFrame(
        [_split(name, people) if joined else ("0", name) for name in fileset.people], dtype=object
    )


def _split(name: str, people: set[str]) -> tuple[str, str]:
    cuts = [(name[:at], name[at + 1 :]) for at, letter in enumerate(name) if letter == "_"]
    return next((cut for cut in cuts if cut[1] in people), ("0", name))


def recorded_sex(filesets: list[Fileset], samples: Samples) -> list[Array]:
    """For each file, its own record of sex; failing that another file's, and then that of the covariates."""
    records = [fileset.sex[at] for fileset, at in zip(filesets, samples.positions, strict=True)]
    columns = [samples.covariates[name] for name in samples.covariates if name.lower() == "sex"]
    # Only words will do: 1 is male in some studies and female in others.
    words = [sex_codes(c) for c in columns if not any(str(value).strip().isdigit() for value in c.unique())]
    anywhere = np.zeros(len(samples.covariates), np.int8)
    for record in records + words:
        anywhere = np.where(anywhere == UNKNOWN, record, anywhere)
    return [np.where(record == UNKNOWN, anywhere, record) for record in records]
