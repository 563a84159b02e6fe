"""The samples that the covariates and every file have in common, and their sex."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.levels import plain_level
from .._messages import Message, private, value_error
from ..exceptions import DataWarning
from .fileset import UNKNOWN, Fileset, sex_codes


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
        _warn_of_unmatched(as_names(given[~somewhere]), tuple(others), where)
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


def _warn_of_unmatched(rows: tuple[str, ...], samples: tuple[str, ...], where: str) -> None:
    unmatched = []
    if rows:
        start = Message("Left out {} of the <rows of covariates|subjects in the data file>, ", len(rows))
        hint = Message("< The target of the other rows is y[X.matched].|>")
        unmatched.append(start + "which have no genotypes" + private(f": {listing(rows)}") + "." + hint)
    if samples:
        end = Message("which are not in <covariates|the data file>{}.", private(f": {listing(samples)}"))
        unmatched.append(f"Left out {len(samples)} of the samples in {where}, " + end)
    if unmatched:
        warn(Message(" ").join(unmatched), DataWarning)


def comparable_identifiers(
    covariates: pd.DataFrame | None, fields: pd.DataFrame, where: str
) -> tuple[pd.DataFrame, pd.Index, pd.Index]:
    """The covariates, their identifiers, and those of the samples, whose first two `fields` are FID and IID."""
    people = pd.Index(fields[1], dtype=object, name="IID")
    both = pd.MultiIndex.from_arrays([fields[0], people], names=["FID", "IID"])
    if not both.is_unique:
        _refuse_repeats(people, where)
    if covariates is None:
        covariates = pd.DataFrame(index=people if people.is_unique else both)
    given = identifiers_of(covariates)
    if given.nlevels == 2:
        alone = given.get_level_values(1)
        # Many a tool writes 0 or the IID for the family, which then says nothing.
        no_families = any(_without_families(index) for index in (given, both))
        if not (people.is_unique and alone.is_unique and (no_families or not given.isin(both).any())):
            return covariates, given, both
        given = alone
    if not people.is_unique:
        raise value_error(
            "Sample identifiers are repeated in {}: {}. They are unique only within a family, so <index covariates "
            "by FID and IID, as read_data does with id=('FID', 'IID')|the data file needs a column FID too>.",
            where,
            listing(people[people.duplicated()].unique()),
        )
    return covariates, given, people


def refuse_no_match(given: pd.Index, identifiers: pd.Index, where: str) -> None:
    if not given.isin(identifiers).any():
        raise ValueError(
            Message("No identifier in <the index of covariates|the --id column> ({}) ", listing(given, 3))
            + f"is in {where} ({listing(identifiers, 3)}). "
            + Message(
                "<Index covariates by the IID, read as text to keep leading zeros|Set --id to the column of IIDs>."
            )
        )


def as_names(identifiers: pd.Index) -> tuple[str, ...]:
    return tuple(item if isinstance(item, str) else " ".join(item) for item in identifiers)


def _without_families(index: pd.Index) -> bool:
    families = index.get_level_values(0)
    return bool(((families == "0") | (families == index.get_level_values(1))).all())


def _refuse_repeats(identifiers: pd.Index, where: str) -> None:
    if not identifiers.is_unique:
        raise ValueError(
            f"Sample identifiers are repeated in {where}: "
            f"{listing(identifiers[identifiers.duplicated()].unique())}. Give each sample its own."
        )


def identifiers_of(covariates: pd.DataFrame) -> pd.Index:
    """The covariates' index as the text that a .fam file would hold."""
    if not isinstance(covariates, pd.DataFrame) or covariates.index.nlevels > 2:
        raise ValueError(
            "covariates must be a pandas DataFrame indexed by the sample identifier (IID), or by FID and IID."
        )
    index = covariates.index
    # Row numbers would match identifiers such as 1, 2, 3, each to the wrong person.
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        raise ValueError(
            "The index of covariates looks like row numbers. Put the sample identifiers there with "
            "covariates.set_index(name) or, if they are there already, use covariates.rename_axis('IID')."
        )
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if any(level.hasnans for level in levels):
        raise ValueError("The index of covariates has missing identifiers. Remove those rows.")
    if not all(isinstance(name, str) for name in covariates.columns) or not covariates.columns.is_unique:
        raise ValueError("The columns of covariates need distinct names that are strings. Rename them.")
    texts = [pd.Index([str(plain_level(value)).strip() for value in level], dtype=object) for level in levels]
    identifiers = texts[0] if len(texts) == 1 else pd.MultiIndex.from_arrays(texts)
    _refuse_repeats(identifiers, "covariates")
    return identifiers
