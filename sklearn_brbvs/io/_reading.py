"""One reading of a file: from the user's options to X and y, with a record of how each column was understood."""

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.audit import Naming, audit, enforce, mistyped_pairs, suspect_features
from .._data.audit.values import rarely_differs
from .._data.margins import Margins
from .._data.outcomes import outcomes_of
from .._data.pairs import is_stem
from .._data.table import open_table
from .._data.target import as_target
from .._data.target.clusters import are_episodes, pairs_within
from .._data.target.columns import Column, describes_outcome, find, plain
from .._data.target.wide import ROLES, as_single
from .._messages import Message, Suspicion, message_of, value_error
from ..exceptions import DataWarning
from ._convert import feature_frame, from_long, from_wide, warn_of_unobserved
from ._gaps import rows_to_keep
from ._identifiers import is_identifier, read_ids, repeated_subjects, wide_index
from ._layout import choose_roles
from ._options import ReadOptions
from ._tables.cells import Parser, decimal_mark
from ._tables.formats import opened
from ._tables.table import ROW_NAMES, RawTable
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
        self.options = options = options.resolved(table.columns)
        unusable = [*options.drop, *options.others]
        self.roles = roles = choose_roles(
            table,
            options.layout,
            options.roles,
            options.columns,
            unusable,
            options.cluster,
            options.categorical,
        )
        self.long = is_long(roles)
        self.left_out: dict[str, str] = {}
        self.problems: list[str] = []
        if not self.long and roles.get("id") == options.cluster:
            roles.pop("id", None)
        # In a wide file, `varying` can only vouch for a pair of columns.
        pairs_only = (
            all(is_stem(table.columns, name) for name in options.varying or ()) and options.varying != []
        )
        if not self.long and (options.levels is not None or not pairs_only):
            raise value_error(
                "`levels` and `varying` are for the long layout, but a subject has one row here."
            )
        if self.long and len(options.ids) > 1:
            raise value_error("In the long layout, `id` is one column.")
        if self.long and len(set(roles.values())) < len(roles):
            raise ValueError(f"One column cannot play two roles: {dict(roles)}.")

    def read(self) -> Reading:
        table, options, roles = self.table, self.options, self.roles
        ids: Any = None
        if "id" in roles:
            ids = (
                read_ids(table, roles["id"])
                if self.long
                else wide_index(table, options.ids or [roles["id"]], options.with_family)
            )
        names = self._feature_names(ids)
        needed = set(names if self.needs is None else self.needs(names, self.long))
        numeric = [name for role, name in roles.items() if role != "id"]
        numeric += [name for name in names if name in needed and name not in options.categorical]
        parser = Parser(table, self._decimal_mark(numeric, names), options.codes_for)
        target = parse_target(parser, roles, options.event_code, options.clock, options.audit) | (
            {"id": ids} if self.long else {}
        )
        features = self._features(parser, names, set() if self.surveying else needed)

        kept = self._complete_rows(
            target, {n: features[n] for n in names if n in needed and n not in self.left_out}
        )
        rows: Any = slice(None) if kept.all() else kept
        target, where = (
            {role: values[rows] for role, values in target.items()},
            replace(table, lines=table.lines[rows]).where,
        )
        X = feature_frame(
            {n: values[rows] for n, values in features.items()}, options.categorical, int(kept.sum())
        )
        quiet = set() if self.surveying else set(names) - needed
        if self.long and "margin" not in roles and "entry" in roles:
            single = as_single({role: name for role, name in roles.items() if role != "id"})
            if are_episodes(target["id"], from_wide(single, as_single(target), where, options.event_code)):
                self.long, self.roles, roles, target, ids = False, single, single, as_single(target), None
        if self.long:
            unread = {name: values[rows] for name, values in self._starts_left_out(parser).items()}
            how = {"event_code": options.event_code, "audit": options.audit, "left_out": unread}
            X, y = from_long(roles, target, X, options.levels, options.varying, where, quiet, **how)
        else:
            X, y = (
                X if ids is None else X.set_axis(ids[rows]),
                from_wide(roles, target, where, options.event_code),
            )
            y = Margins(split=tuple(options.varying or ())).attached_to(y)
        members, weights = self._members(X, target)
        naming = Naming(
            lambda mask: where(np.isin(np.arange(kept.sum()), members[mask])), self._margin_names()
        )
        warn_of_unobserved(X.index, y, naming.where)
        self._audit(X, y, {*quiet, *options.formula_factors}, naming)
        if (
            "margin" in roles
            and "origin" in target
            and rarely_differs(*(starts := target["origin"][members.T]))
        ):
            warn(
                Suspicion(
                    "{!r} differs between a subject's rows in {}, and nowhere else. Check these dates.",
                    options.clock.origin,
                    naming.where(starts[0] != starts[1]),
                ),
                DataWarning,
            )
        others = {
            "origin": options.clock.origin,
            "family": X.index.names[0] if X.index.nlevels > 1 else None,
            "cluster": options.cluster,
        }
        parsed = {role: target[role] for role in roles if role in target}
        roles = roles | {role: name for role, name in others.items() if name}
        return Reading(
            X,
            y,
            table,
            roles,
            parsed,
            features,
            self.left_out,
            self.problems,
            self._clusters(rows, members, naming),
            weights,
        )

    def _complete_rows(self, target: dict[str, Any], features: dict[str, Any]) -> Array:
        if self.options.missing != "drop" and "origin" in target:
            remedy = Message("Fill it in, or set `missing` to 'drop' to drop the subjects.")
            self.table.refuse(
                str(self.options.clock.origin), np.isnan(target["origin"]), "is missing", remedy
            )
        return rows_to_keep(
            self.table, self.roles, target, features, self.options.missing, self.options.audit
        )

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
        return np.where(
            pairs.rows < 0, pairs.rows[:, ::-1], pairs.rows
        ), None if "margin" in self.roles else pairs.weights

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
        if suffixes(self.roles) == ("1",) and (
            second := [
                n for n in names if plain(n) in (*ROLES, "status1", "status2") and find(asked, n) is None
            ]
        ):
            self.left_out |= dict.fromkeys(second, "it seems to hold another outcome")
            message = Message(
                "Left out of <X|the features>, because it seems to hold another outcome: {}. List it in `drop` to "
                "silence this warning, or in `keep` to have it as a feature.",
                listing(second),
            )
            warn(message, DataWarning)
        names = [name for name in names if name not in self.left_out]
        n_subjects = len(set(ids)) if "margin" in self.roles else len(table.lines)
        labels = [n for n in names if n not in options.categorical and is_identifier(n, table, n_subjects)]
        self.left_out |= dict.fromkeys(labels, "it identifies rows")
        if named := [name for name in labels if name != ROW_NAMES]:
            message = Message(
                "Left out of <X|the features>, because it seems to identify rows: {}. Give it as `id` or list it in "
                "`drop` to silence this warning, or list it in `categorical` to keep it as a factor.",
                listing(named),
            )
            warn(message, DataWarning)
        return [name for name in names if name not in self.left_out]

    def _decimal_mark(self, needed: Sequence[str], features: Sequence[str]) -> str:
        """Any feature may prove the mark, but only a needed one can put it in doubt."""
        try:
            return decimal_mark(
                self.table, [*needed, *(n for n in features if n not in self.options.categorical)]
            )
        except ValueError:
            return decimal_mark(self.table, needed)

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

    def _margin_names(self) -> tuple[str, str]:
        times = {role: name for role, name in time_roles(self.roles).items() if not role.startswith("entry")}
        if self.long:
            first, second = (f"{' or '.join(map(repr, times.values()))} in margin {v}" for v in "12")
        else:
            margin_of = {role: role[1] if role[1].isdigit() else role[-1] for role in times}
            first, second = (" or ".join(repr(times[r]) for r in times if margin_of[r] == v) for v in "12")
        return first, second

    def _audit(self, X: pd.DataFrame, y: Array, quiet: Collection[str], naming: Naming) -> None:
        table, skipped = open_table(X), {*quiet, *(f"{n}_{v}" for n in quiet for v in "12" if self.long)}
        positions = [position for position, name in enumerate(X.columns) if name not in skipped]
        # Identifiers have been dealt with, and so have the pairs of a long file.
        checks = (suspect_features,) if self.long else (suspect_features, mistyped_pairs)
        enforce(
            audit(table, positions, outcomes_of(as_target(y)), naming=naming, checks=checks),
            self.options.audit,
        )
