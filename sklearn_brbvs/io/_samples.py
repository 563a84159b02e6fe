"""Matching the rows of covariates to the samples of a genotype file."""

import pandas as pd

from .._common import listing
from .._data.levels import plain_level
from .._messages import Message, value_error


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
