"""The options of `read_data`, checked, and their names matched to a file's columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import one_of
from .._common import listing
from .._data.audit.identifiers import may_identify_subjects
from .._data.pairs import pair_names
from .._data.target.columns import ADAM_NAMES, as_names, find, plain, require
from .._data.target.events import StatusCodes
from .._data.target.wide import ROLES, USUAL_NAMES
from .._messages import value_error
from ._tables.dates import DAYS_IN
from ._tables.table import text_of
from ._target import Clock

_ROLES = ("margin", "lower", "upper", "time", "event", "entry", "competing")
_OF_FORMAT = ("sep", "decimal", "encoding", "sheet", "object_name")


@dataclass(frozen=True)
class ReadOptions:
    layout: str | None
    ids: list[Any]
    roles: dict[str, str]
    columns: dict[str, str]
    levels: Sequence[Any] | None
    varying: list[Any] | None
    status_codes: StatusCodes
    drop: Collection[Any]
    keep: Collection[Any] | None
    categorical: Collection[Any]
    missing: str
    codes: dict[Any, frozenset[str]]  # by column, with those for every column under None
    clock: Clock
    of_format: dict[str, Any]
    audit: str
    gap_times: Any
    with_family: bool = False  # whether an IID takes its FID along even if it is unique
    cluster: str | None = None
    formula_factors: Collection[str] = ()  # as in C(site), where 99 is a level like any other

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ReadOptions":
        """From all the keyword arguments of `read_data`."""
        if not isinstance(columns := given["columns"], Mapping | None):
            raise value_error(
                "`columns` must map roles to names, as in {{'time1': 'months'}}, not {!r}.", columns
            )
        if len(ids := as_names(given["id"])) > 2:
            raise value_error(
                "`id` must be one column, or the family's and the person's; got {!r}.", given["id"]
            )
        if not isinstance(given["date_format"], str | None):
            raise value_error(
                "`date_format` must be text such as '%d/%m/%Y'; got {!r}.", given["date_format"]
            )
        if not isinstance(given["origin"], str | None):
            raise value_error("`origin` must be the name of one column; got {!r}.", given["origin"])
        if given["decimal"] is not None:
            one_of("decimal", given["decimal"], (".", ","))
        roles: dict[str, Any] = {"id": ids[-1]} if ids else {}
        codes = given["na_values"] if isinstance(given["na_values"], Mapping) else {None: given["na_values"]}
        return cls(
            None if given["layout"] is None else one_of("layout", given["layout"], ("wide", "long")),
            ids,
            roles | {role: given[role] for role in _ROLES if given[role] is not None},
            {role.strip().lower(): name for role, name in (columns or {}).items()},
            given["levels"],
            None if given["varying"] is None else as_names(given["varying"]),
            StatusCodes(given["event_code"], given["competing_code"]),
            as_names(given["drop"]),
            None if given["keep"] is None else as_names(given["keep"]),
            as_names(given["categorical"]),
            one_of("missing", given["missing"], ("error", "drop", "keep")),
            {
                name: frozenset(map(text_of, [v] if np.isscalar(v) else as_names(v)))
                for name, v in codes.items()
            },
            Clock(
                given["origin"], one_of("time_unit", given["time_unit"], tuple(DAYS_IN)), given["date_format"]
            ),
            {name: given[name] for name in _OF_FORMAT},
            one_of("audit", given["audit"], ("raise", "warn")),
            given["gap_times"],
        )

    @property
    def others(self) -> list[Any]:
        """The columns that are neither features nor a part of the target."""
        return [*self.ids[:-1], *filter(None, [self.clock.origin, self.cluster])]

    def expected_names(self) -> set[str]:
        """The names that mark a row as the header."""
        usual = [
            *ROLES,
            "status1",
            "status2",
            *ADAM_NAMES,
            *(n for names in USUAL_NAMES.values() for n in names),
        ]
        return set(map(plain, [*usual, *self.roles.values(), *self.columns.values(), *self.others]))

    @cached_property
    def _asked_for(self) -> set[str]:
        return self.expected_names() | set(map(plain, self.keep or ()))

    def may_want(self, name: str) -> bool:
        """Before the roles are known: whether the column is likely to be read."""
        if self.keep is None:
            return name not in self.drop
        return plain(name) in self._asked_for or may_identify_subjects(name)

    def codes_for(self, name: str | None) -> frozenset[str]:
        return self.codes.get(None, frozenset()) | self.codes.get(name, frozenset())

    def resolved(self, names: Collection[str]) -> "ReadOptions":
        """With columns named as the file names them."""

        def found(wanted: Any, option: str) -> Any:
            return wanted if wanted is None or wanted in names else require(names, wanted, option)

        def kept(wanted: Any) -> list[Any]:
            """A feature of X may be called otherwise in the file: a pair by its stem, or a stem by one margin."""
            if wanted in names or find(names, wanted) is not None:
                return [found(wanted, "keep")]
            pair = [find(names, name) for name in pair_names(str(wanted))]
            stem = find(names, str(wanted)[:-2]) if str(wanted).endswith(("_1", "_2")) else None
            return pair if all(pair) else [stem or found(wanted, "keep")]

        drop = dict.fromkeys(found(name, "drop") for name in self.drop)
        keep = None if self.keep is None else dict.fromkeys(n for name in self.keep for n in kept(name))
        if both := [name for name in keep or () if name in drop]:
            raise value_error("`keep` and `drop` both list {}. Remove it from one.", listing(both))
        varying = self.varying
        if keep is not None and varying is not None:
            varying = [name for name in varying if find(names, name) in (None, *keep)]
        return replace(
            self,
            ids=[found(name, "id") for name in self.ids],
            cluster=found(self.cluster, "cluster"),
            drop=drop,
            keep=keep,
            varying=varying,
            categorical=dict.fromkeys(found(name, "categorical") for name in self.categorical),
            codes={found(name, "na_values"): codes for name, codes in self.codes.items()},
            clock=replace(self.clock, origin=found(self.clock.origin, "origin")),
        )
