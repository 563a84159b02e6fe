"""One reading of a file: from the user's options to X and y, with a record of how each column was understood."""

import re
import warnings
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, Where, listing, warn
from .._data.audit import Naming, audit, enforce, mistyped_pairs, suspect_features
from .._data.audit.values import rarely_differs
from .._data.margins import Margins
from .._data.outcomes import Outcomes, outcomes_of
from .._data.table import open_table
from .._data.target import as_target
from .._data.target.clusters import look_like_episodes, pairs_within
from .._data.target.columns import Column, describes_outcome, find, plain
from .._data.target.competing import features_that_repeat_deaths, refuse_episodes_after_death, with_order
from .._data.target.long import long_to_wide, with_stand_ins
from .._data.target.wide import ROLES, as_single, wide_target
from .._messages import Message, Suspicion, message_of, private, value_error
from ..exceptions import DataWarning
from ._gaps import rows_to_keep
from ._identifiers import is_identifier, read_ids, repeated_subjects, wide_index
from ._layout import choose_roles
from ._options import ReadOptions
from ._tables.cells import Parser, decimal_mark
from ._tables.formats import opened
from ._tables.table import ROW_NAMES, RawTable, text_of
from ._target import is_long, parse_target, suffixes, time_roles

# Given a file's features, and whether it is long, those that a model will read.
Needs = Callable[[list[str], bool], Collection[str]]
_LIKE_A_START = re.compile(r"start|begin|entry|enter|from|^t(ime)?_?[01]$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Reading:
    X: pd.DataFrame
    y: Array
    table: RawTable
    roles: dict[str, str]  # the columns outside X that were read, by role
    target: dict[str, Any]  # the values of the target's columns, by role
    features: dict[str, Any]  # with a value for each row of the file
    left_out: dict[str, str]  # why
    problems: list[str]  # what would stop a reading that needs every feature
    clusters: Array | None  # a label for each row of X
    pair_weights: Array | None  # if the rows of X are the pairs within clusters


def read(path: Path, options: ReadOptions, needs: Needs | None = None, *, surveying: bool = False) -> Reading:
    """Features that are not needed are read if they can be, and never cost a subject, an error or a warning.

    When `surveying`, every feature draws its warnings.
    """
    with opened(path, options.expected_names(), options.may_want, **options.of_format) as table:
        return _Reader(table, options, needs, surveying).read()


class _Reader:
    def __init__(self, table: RawTable, options: ReadOptions, needs: Needs | None, surveying: bool) -> None:
        self.table, self.needs, self.surveying = table, needs, surveying
        self.options = options.resolved(table.columns)
        self.roles = choose_roles(table, self.options)
        self.left_out: dict[str, str] = {}
        self.problems: list[str] = []

    @property
    def long(self) -> bool:
        return is_long(self.roles)

    def read(self) -> Reading:
        table, options = self.table, self.options
        ids = self._ids()
        names = self._feature_names(ids)
        needed = set(names if self.needs is None else self.needs(names, self.long))
        parser = Parser(table, self._decimal_mark(names, needed), options.codes_for)
        target = parse_target(parser, self.roles, options.status_codes, options.clock, options.audit)
        if self.long:
            target["id"] = ids
        features = self._features(parser, names, set() if self.surveying else needed)
        checked = {n: features[n] for n in names if n in needed and n not in self.left_out}
        kept = rows_to_keep(table, self.roles, target, checked, options)

        rows: Any = slice(None) if kept.all() else kept
        where = replace(table, lines=table.lines[rows]).where
        target = {role: values[rows] for role, values in target.items()}
        X = _feature_frame({n: v[rows] for n, v in features.items()}, options.categorical, int(kept.sum()))
        quiet = set() if self.surveying else set(names) - needed
        if self._has_episodes(target, where):
            del self.roles["id"]
            self.roles, target, ids = as_single(self.roles), as_single(target), None
        if self.long:
            starts = {name: values[rows] for name, values in self._starts_left_out(parser).items()}
            X, y = self._from_long(target, X, where, quiet, starts)
        else:
            X = X if ids is None else X.set_axis(ids[rows])
            y = Margins(split=tuple(options.varying or ())).attached_to(
                self._from_wide(self.roles, target, where)
            )
            X = self._without_deaths(X, y, quiet)

        y = with_order(y, options.gap_times)
        members, weights = self._members(X, target)
        naming = Naming(lambda mask: where(np.isin(np.arange(kept.sum()), members[mask])), self._time_names())
        self._audit(X, outcomes_of(as_target(y)), {*quiet, *options.formula_factors}, naming)
        if "margin" in target and "origin" in target:
            self._check_origins(target["origin"][members], naming.where)
        family = X.index.names[0] if X.index.nlevels > 1 else None
        others = {"origin": options.clock.origin, "family": family, "cluster": options.cluster}
        roles = self.roles | {role: name for role, name in others.items() if name}
        parsed = {role: target[role] for role in self.roles if role in target}
        clusters = self._clusters(rows, members, naming)
        return Reading(X, y, table, roles, parsed, features, self.left_out, self.problems, clusters, weights)

    def _ids(self) -> Any:
        if "id" not in self.roles:
            return None
        if self.long:
            return read_ids(self.table, self.roles["id"])
        return wide_index(self.table, self.options.ids or [self.roles["id"]], self.options.with_family)

    def _has_episodes(self, target: dict[str, Any], where: Where) -> bool:
        """Whether the rows of a cluster are one subject's start-stop rows, and so not to be paired."""
        if not self.long or "margin" in self.roles or "entry" not in self.roles:
            return False
        y = self._from_wide(as_single(self.roles), as_single(target), where)
        if found := look_like_episodes(target["id"], y):
            refuse_episodes_after_death(Column(self.roles["id"], target["id"], where), y)
        return found

    def _without_deaths(self, X: pd.DataFrame, y: Array, quiet: Container[str]) -> pd.DataFrame:
        """Where a subject has one row. The features in `keep` are wanted whatever they hold."""
        if self.options.keep is not None or not (leaked := features_that_repeat_deaths(X, y)):
            return X
        remedy = Message("List it in `drop` to silence this warning, or in `keep` to have it as a feature.")
        self._leave_out([name for name in leaked if name not in quiet], "it repeats the deaths", remedy)
        return X.drop(columns=leaked)

    def _from_wide(self, roles: dict[str, str], target: dict[str, Any], where: Where) -> Array:
        columns = {role: Column(name, target[role], where) for role, name in roles.items() if role != "id"}
        return wide_target(columns, self.options.status_codes)

    def _from_long(
        self, target: dict[str, Any], X: pd.DataFrame, where: Where, quiet: set[str], starts: dict[str, Array]
    ) -> tuple[pd.DataFrame, Array]:
        options, levels = self.options, None
        if "margin" in target:
            target = target | {"margin": _tidy(target["margin"])}
            levels = None if options.levels is None else _as_stored(options.levels, target["margin"])
        frame = pd.concat(
            [pd.DataFrame({name: target[role] for role, name in self.roles.items()}), X], axis=1
        )
        how: dict[str, Any] = {"codes": options.status_codes, "audit": options.audit, "left_out": starts}
        return long_to_wide(frame, self.roles, levels, options.varying, where, quiet, **how)

    def _check_origins(self, origins: Array, where: Where) -> None:
        first, second = origins.T
        if rarely_differs(first, second):
            finding = Suspicion(
                "{!r} differs between a subject's rows in {}, and nowhere else. Check these dates.",
                self.options.clock.origin,
                where(first != second),
            )
            warn(finding, DataWarning)

    def _starts_left_out(self, parser: Parser) -> dict[str, Array]:
        """Start-stop rows do not become clusters by losing their starts."""
        starts = {}
        for name in filter(_LIKE_A_START.search, () if "margin" in self.roles else self.left_out):
            with suppress(ValueError):
                starts[name] = parser.times(name)
        return starts

    def _members(self, X: pd.DataFrame, target: dict[str, Any]) -> tuple[Array, Array | None]:
        """For each row of X, the first and the last row of the file that it came from; and the weights of pairs."""
        if not self.long:
            return np.repeat(np.arange(len(X))[:, None], 2, axis=1), None
        pairs = pairs_within(Column(self.roles["id"], target["id"]))
        return with_stand_ins(pairs.rows), None if "margin" in self.roles else pairs.weights

    def _clusters(self, rows: Array | slice, members: Array, naming: Naming) -> Array | None:
        if (name := self.options.cluster) is None:
            return None
        first, second = read_ids(self.table, name)[rows][members.T]
        Column(name, None, naming.where).refuse(
            first != second, "differs between a subject's rows", "A subject has one cluster."
        )
        return first

    def _feature_names(self, ids: Any) -> list[str]:
        table, options = self.table, self.options
        taken = {*self.roles.values(), *options.others, *options.ids, *getattr(ids, "names", ())}
        if clash := [name for name in options.categorical if name in taken]:
            raise value_error("`categorical` lists {}, which is not a feature.", listing(clash))
        names = [name for name in table.columns if name not in taken and name not in options.drop]
        self.left_out = {name: Message("in `drop`") for name in options.drop if name not in taken}
        if not self.long and options.cluster is None:
            enforce(
                repeated_subjects(table, [n for n in names if n not in options.categorical]), options.audit
            )
        if options.keep is not None:
            self.left_out |= {name: Message("not in `keep`") for name in names if name not in options.keep}
            return [name for name in names if name in options.keep]
        asked = [*options.categorical, *(options.varying or ())]
        outcome = [n for n in names if describes_outcome(n, self.roles) and find(asked, n) is None]
        self.left_out |= dict.fromkeys(outcome, "in ADaM it describes the outcome")
        if suffixes(self.roles) == ("1",):
            second = [
                n for n in names if plain(n) in (*ROLES, "status1", "status2") and find(asked, n) is None
            ]
            remedy = Message(
                "List it in `drop` to silence this warning, or in `keep` to have it as a feature."
            )
            self._leave_out(second, "it seems to hold another outcome", remedy)
        n_subjects = len(set(ids)) if "margin" in self.roles else len(table.lines)
        unsettled = [n for n in names if n not in self.left_out and n not in options.categorical]
        self._leave_out(
            [name for name in unsettled if is_identifier(name, table, n_subjects)],
            "it seems to identify rows",
            Message(
                "Give it as `id` or list it in `drop` to silence this warning, or list it in `categorical` to keep "
                "it as a factor."
            ),
        )
        return [name for name in names if name not in self.left_out]

    def _leave_out(self, names: list[str], why: str, remedy: str) -> None:
        self.left_out |= dict.fromkeys(names, why)
        if named := [name for name in names if name != ROW_NAMES]:
            warn(
                Message("Left out of <X|the features>, because {}: {}. {}", why, listing(named), remedy),
                DataWarning,
            )

    def _decimal_mark(self, names: Sequence[str], needed: Collection[str]) -> str:
        """Any feature may prove the mark, but only a needed one can put it in doubt."""
        outcome = [name for role, name in self.roles.items() if role != "id"]
        features = [name for name in names if name not in self.options.categorical]
        try:
            return decimal_mark(self.table, [*outcome, *features])
        except ValueError:
            return decimal_mark(self.table, [*outcome, *(name for name in features if name in needed)])

    def _features(self, parser: Parser, names: Sequence[str], needed: Collection[str]) -> dict[str, Any]:
        features = {}
        for name in names:
            if name in needed:
                features[name] = parser.feature(name, name in self.options.categorical)
                continue
            # An empty column stands in for one that cannot be read, so that a formula can still subtract it.
            features[name] = np.full(len(self.table.lines), np.nan)
            try:
                with warnings.catch_warnings(action=None if self.surveying else "ignore"):
                    features[name] = parser.feature(name, name in self.options.categorical)
            except ValueError as error:
                self.left_out[name] = "it cannot be read"
                self.problems.append(message_of(error))
        return features

    def _time_names(self) -> tuple[str, str]:
        times = {role: name for role, name in time_roles(self.roles).items() if not role.startswith("entry")}
        if self.long:
            first, second = (f"{' or '.join(map(repr, times.values()))} in margin {v}" for v in "12")
        else:
            margin_of = {role: role[1] if role[1].isdigit() else role[-1] for role in times}
            first, second = (" or ".join(repr(times[r]) for r in times if margin_of[r] == v) for v in "12")
        return first, second

    def _audit(self, X: pd.DataFrame, outcomes: Outcomes, quiet: Collection[str], naming: Naming) -> None:
        _warn_of_unobserved(X.index, outcomes, naming.where)
        table, skipped = open_table(X), {*quiet, *(f"{n}_{v}" for n in quiet for v in "12" if self.long)}
        positions = [position for position, name in enumerate(X.columns) if name not in skipped]
        # Identifiers have been dealt with, and so have the pairs of a long file.
        checks = (suspect_features,) if self.long else (suspect_features, mistyped_pairs)
        enforce(audit(table, positions, outcomes, naming=naming, checks=checks), self.options.audit)


def _feature_frame(features: Mapping[str, Any], categorical: Container[str], n_rows: int) -> pd.DataFrame:
    columns = {name: _tidy(values, name in categorical) for name, values in features.items()}
    # pandas takes a block of numbers far faster than as many columns.
    parts = []
    for kind in "if":
        if names := [name for name, values in columns.items() if values.dtype.kind == kind]:
            parts.append(pd.DataFrame(np.array([columns.pop(n) for n in names]).T, columns=names, copy=False))
    if columns or not parts:
        parts.append(pd.DataFrame(columns, index=pd.RangeIndex(n_rows)))
    return parts[0] if len(parts) == 1 else pd.concat(parts, axis=1)[list(features)]


def _warn_of_unobserved(index: pd.Index, outcomes: Outcomes, where: Where) -> None:
    if (unseen := ((outcomes.lower == 0) & ~outcomes.events).all(axis=0)).any():
        named = private(
            f"for {index.names[-1]!r} {listing(index[unseen])}", f"for {unseen.sum()} of the subjects"
        )
        who = named if index.names[-1] else "in " + where(unseen)
        what = "The outcome is not" if outcomes.margins.single else "Neither margin is"
        warn(
            Message("{} observed {}. Such subjects are kept, but tell a fit nothing.", what, who), DataWarning
        )


def _tidy(values: Any, categorical: bool = False) -> Any:
    """The same type whatever the format: whole numbers as integers, and no level without rows."""
    if isinstance(values, pd.Categorical):
        return values.remove_unused_categories()
    if values.dtype.kind == "f":
        if (
            values[0].is_integer()
            and np.abs(values).max() < 2**53
            and (values == (whole := values.astype(np.int64))).all()
        ):
            values = whole
    elif values.dtype.kind == "O" and pd.api.types.infer_dtype(values, skipna=False) == "boolean":
        values = values.astype(bool)
    return pd.Categorical(values) if categorical else values


def _as_stored(levels: Sequence[Any], margin: Any) -> Any:
    """Levels typed on a command line are text, whatever the column holds."""
    if isinstance(levels, str):
        return levels
    stored = {text_of(value).casefold(): value for value in pd.unique(np.asarray(margin, dtype=object))}
    return [stored.get(text_of(level).casefold(), level) for level in levels]
