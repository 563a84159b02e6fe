"""From a table and the `feature_groups` parameter to candidate features, and back to names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common import DEPENDENCE, Array, listing
from .._data.pairs import split_pairs
from .._data.table import Table
from .._inference.score_test import version
from .._messages import Message, value_error
from .features import Coding, FeatureArray, Features


@dataclass(frozen=True, eq=False)
class Candidates:
    """A feature's id is its first column's position, and its place is where `features.ids` has it.

    Curved parts, if there are any, come after all the features, and their ids after all the columns.
    """

    table: Table
    features: Features
    composite: dict[int, tuple[str, tuple[tuple[int, ...], ...]]]  # by id: a name, and each version's columns

    @classmethod
    def of(
        cls,
        table: Table,
        excluded: Iterable[int] = (),
        groups: Any = None,
        shared: bool = False,
        curves: bool = False,
        resistant: bool = False,
    ) -> "Candidates":
        free = np.ones(table.n_columns, dtype=bool)
        free[list(excluded)] = False
        composite: dict[int, tuple[str, tuple[tuple[int, ...], ...]]] = {}
        pairs = split_pairs(table) if shared else {}
        for name, columns in _read_groups(table, groups, free):
            if split := [stem for stem, pair in pairs.items() if set(pair) & set(columns)]:
                raise value_error(
                    "<feature_groups>[{!r}] holds columns that <shared=True> reads as {} split by margin, since their "
                    "names end in _1 and _2. Rename them, or leave them out of the group.",
                    name,
                    listing(split),
                )
            composite[min(columns)] = (name, (columns,))
        for stem, pair in pairs.items():
            if free[list(pair)].all():
                if (pair[0] in table.levels) != (pair[1] in table.levels):
                    raise ValueError(
                        f"Of the two columns of {stem!r}, only one is a factor. Give both the same type."
                    )
                free[list(pair)] = False
                composite[min(pair)] = (stem, ((pair[0],), (pair[1],)))

        special = {key: versions for key, (_, versions) in composite.items()}
        special |= {position: ((position,),) for position in table.levels if free[position]}
        free[list(special)] = False
        by_coding: dict[tuple[Coding, ...], list[int]] = {}
        for key in sorted(special):
            by_coding.setdefault(_codings(table, special[key]), []).append(key)
        plain = np.flatnonzero(free)
        arrays = [FeatureArray(plain, plain[:, None, None], ((None,),))] if len(plain) else []
        arrays += [
            FeatureArray(np.array(ids), np.array([special[i] for i in ids]), coding)
            for coding, ids in by_coding.items()
        ]
        numeric = [array for array in arrays if array.codings[0] == (None,)] if curves else []
        arrays = [replace(array, resistant=resistant) for array in arrays]
        arrays += [replace(array, ids=array.ids + table.n_columns, curved=True) for array in numeric]
        return cls(table, Features(table.source, tuple(arrays)), composite)

    @cached_property
    def ids(self) -> Array:
        """Of the features, without their curved parts."""
        return self.features.ids[self.features.ids < self.table.n_columns]

    @cached_property
    def feature_of(self) -> Array:
        """For each place, that of the feature: itself, unless it is a curved part."""
        by_id = np.argsort(self.ids)
        return by_id[np.searchsorted(self.ids, self.features.ids % self.table.n_columns, sorter=by_id)]

    def name(self, place: int | np.integer[Any]) -> str:
        key = int(self.ids[self.feature_of[place]])
        return self.composite[key][0] if key in self.composite else self.table.name(key)

    def names(self, places: Iterable[Any]) -> list[str]:
        return [self.name(place) for place in places]

    def columns(self, place: int, equation: int) -> tuple[int, ...]:
        key = int(self.ids[place])
        versions = self.composite[key][1] if key in self.composite else ((key,),)
        return sum(versions, ()) if equation == DEPENDENCE else version(versions, equation)

    def frame(self, columns: Mapping[str, Array], places: slice = slice(None)) -> pd.DataFrame:
        """Arrays over these places as a frame with a row for each feature, in the order of X."""
        ids = self.ids[places]
        names, order = self.table.names[ids], np.argsort(ids)
        for at in np.flatnonzero(np.isin(ids, list(self.composite))):
            names[at] = self.composite[int(ids[at])][0]
        index = pd.Index(names[order], name="feature")
        return pd.DataFrame({name: values[order] for name, values in columns.items()}, index=index)


def _read_groups(table: Table, groups: Any, free: Array) -> list[tuple[str, tuple[int, ...]]]:
    """The groups, whose columns are taken out of `free`."""
    if groups is not None and not isinstance(groups, Mapping):
        raise ValueError(f"feature_groups must be a dict from a name to its columns; got {groups!r}.")
    found = []
    for name, members in (groups or {}).items():
        group = Message("<feature_groups>[{!r}]", name)
        columns = table.positions(members, group)
        if not columns:
            raise ValueError(group + " has no columns.")
        if not free[columns].all():
            taken = listing(table.name(column) for column in columns if not free[column])
            raise value_error("{} holds {}, which <adjust> or another group also holds.", group, taken)
        if table.find(str(name)) not in (None, *columns):
            raise ValueError(f"The group {name!r} has the name of a column outside it. Rename the group.")
        free[columns] = False
        found.append((str(name), tuple(columns)))
    return found


def _codings(table: Table, versions: tuple[tuple[int, ...], ...]) -> tuple[Coding, ...]:
    by_column = []
    for positions in zip(*versions, strict=True):
        known = [table.levels.get(position) for position in positions]
        common = list(dict.fromkeys(level for levels in known for level in levels or ()))
        by_column.append([None if levels is None else tuple(map(common.index, levels)) for levels in known])
    return tuple(zip(*by_column, strict=True))
