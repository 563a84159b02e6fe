"""Two rows a subject to one."""

from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import replace
from math import lgamma, log
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, Where, listing, rows_at_fault, warn
from ..._messages import Message, private, value_error
from ...exceptions import DataWarning
from ..audit import enforce
from ..audit.values import rarely_differs, typing_errors
from ..levels import in_order
from ..margins import Margins
from ..pairs import pair_names
from . import margins
from .clusters import episodes, pairs_within, with_events_in_both
from .columns import Column, as_codes, plain, require
from .competing import refuse_unused_deaths, repeats_deaths, with_deaths
from .events import StatusCodes, says_censored, with_usual_codes
from .normal_form import Margin, assemble, kinds_of

_STATUS_NAMES = ("status", "event", "delta")


def long_to_wide(
    frame: pd.DataFrame,
    roles: Mapping[str, Hashable],
    levels: Sequence[Any] | None,
    to_split: list[Hashable] | None,
    where: Where = rows_at_fault,
    unused: Container[Hashable] = (),
    *,
    codes: StatusCodes,
    audit: str,
    left_out: Mapping[Any, Any],
) -> tuple[pd.DataFrame, Array]:
    """X and y, with the subjects in the order of their first rows.

    `roles` names the columns `id`, `margin`, either `lower` and `upper` or `time` and `event`, and
    perhaps `entry` and `competing`. Every other column is a feature, and those `to_split` get a column for each
    margin. The `unused` ones draw no error or warning.
    Without a `margin`, the rows of each `id` are a cluster, and X has a row for each of its pairs.
    The columns that were `left_out` serve only to recognise start-stop rows.
    """
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(f"Several columns are named {listing(repeated)}. Rename or remove all but one.")
    if len(frame) == 0:
        raise ValueError("The target has no rows.")
    columns = {role: Column(name, frame[name], where) for role, name in roles.items()}
    columns = with_usual_codes(columns, codes)
    rows = (
        _rows_by_subject(columns["id"], columns["margin"], levels)
        if "margin" in roles
        else pairs_within(columns["id"]).rows
    )
    if "time" in columns:
        times = margins.from_events(columns["time"], columns["event"], columns.get("entry"))
    else:
        times = margins.from_bounds(columns["lower"], columns["upper"], columns.get("entry"))
    times = with_deaths(times, columns.get("competing"))
    features = frame.drop(columns=list(roles.values()))
    refuse_unused_deaths(features)
    if "margin" not in roles:
        enforce(episodes(columns, times, {**dict(features.items()), **left_out}), audit)
        rows = with_events_in_both(rows, np.isfinite(times.upper))

    if to_split is not None:
        to_split = [require(features.columns, name, "varying") for name in to_split]
    kinds = kinds_of(times.lower, times.upper)
    free = [name for name in features if name not in (to_split or ())]
    leaked = [n for n in free if _repeats_censoring(features[n], kinds) or repeats_deaths(features[n], times)]
    if named := [name for name in leaked if name not in unused]:
        message = Message(
            "Left out of <X|the features>, because it repeats the censoring of the target: {}. "
            "List it in `drop` to silence this warning, or in `varying` to keep it.",
            listing(named),
        )
        warn(message, DataWarning)
    subjects = pd.Index(frame[roles["id"]].iloc[rows.max(axis=1)], name=roles["id"])
    X = _spread(features.drop(columns=leaked), rows, to_split, where, subjects, unused, "margin" in roles)
    known = Margins(split=tuple(map(str, to_split or ())))
    if "margin" in roles:
        seen = [frame[roles["margin"]].iloc[at[at >= 0][:1]].tolist() for at in rows.T]
        values = tuple(some[0] if some else None for some in seen)
        X.attrs |= {"margins": values, "margin_column": str(roles["margin"])}
        if None not in values:
            shown = (f"{value:g}" if isinstance(value, float) else value for value in values)
            known = replace(known, names=tuple(f"{roles['margin']} = {value}" for value in shown))
    else:
        counts = subjects.value_counts().tolist()
        known = replace(known, pairs_in_clusters=(min(counts), max(counts)))
    return X, known.attached_to(assemble(_take(times, rows[:, 0]), _take(times, rows[:, 1])))


def _rows_by_subject(ids: Column, margin: Column, levels: Sequence[Any] | None) -> Array:
    for column in (ids, margin):
        column.refuse(
            as_codes(column) == "",
            "is missing",
            "Every row must say which subject and which margin it belongs to.",
        )
    return paired_rows(ids, margin.name, _margin_of_rows(margin, levels))


def paired_rows(ids: Column, margin: Hashable, margin_of: Array) -> Array:
    """(subjects, 2) positions in the long frame, with -1 where a subject has no row for a margin."""
    subject, subjects = pd.factorize(ids.values)
    cell = 2 * subject + margin_of
    repeated = np.bincount(cell)[cell] > 1
    ids.refuse(
        repeated,
        f"{listing(pd.unique(np.asarray(ids.values)[repeated]))} has several rows "
        f"for one value of {margin!r},",
        Message(
            "A subject has one row for each margin: remove the repeats, or set `margin` to the column that "
            "tells a subject's two rows apart. For litters, teeth and other clusters, use "
            "<BivariateSurv.from_clusters|--cluster without --margin>."
        ),
    )
    rows = np.full((len(subjects), 2), -1)
    rows[subject, margin_of] = np.arange(len(subject))
    return rows


def with_stand_ins(rows: Array) -> Array:
    """A subject's only row stands in for its absent one."""
    return np.where(rows < 0, rows[:, ::-1], rows)


def _margin_of_rows(margin: Column, levels: Sequence[Any] | None) -> Array:
    """0 for the rows of margin 1 and 1 for those of margin 2."""
    positions, distinct = pd.factorize(np.asarray(margin.values, dtype=object))
    present = in_order(distinct)
    if levels is None:
        if len(present) != 2:
            raise ValueError(
                f"{margin.name!r} must have two values, one for each margin, but has {len(present)}: "
                + Message(
                    "{}. Correct them, keep the rows of two, or set `margin` to another column. For litters, teeth and "
                    "other clusters, use <BivariateSurv.from_clusters|--cluster without --margin>.",
                    listing(present),
                )
            )
        levels = present
    if isinstance(levels, str) or len(levels := list(levels)) != 2 or levels[0] == levels[1]:
        raise value_error("`levels` must be two different values of {!r}, not {!r}.", margin.name, levels)
    margin_of = np.array([levels.index(value) if value in levels else -1 for value in distinct])[positions]
    margin.refuse(
        margin_of < 0,
        f"is not one of the levels {listing(levels)}",
        Message("Its values are {}. Correct `levels`, or remove those rows.", listing(present)),
    )
    return margin_of


def _take(times: Margin, rows: Array) -> Margin:
    """Position -1 picks the appended unobserved margin."""
    entry = None if times.entry is None else np.append(times.entry, 0.0)[rows]
    died = None if times.died is None else np.append(times.died, np.nan)[rows]
    return Margin(np.append(times.lower, 0.0)[rows], np.append(times.upper, np.inf)[rows], entry, died)


def _repeats_censoring(column: pd.Series, kinds: Array) -> bool:
    """Whether the kind of censoring fixes the column's value, and not by chance."""
    values = pd.factorize(column)[0]
    known = (values >= 0) & (kinds != "N")
    values, kinds = values[known], kinds[known]
    counts = np.unique(values, return_counts=True)[1]
    if not 2 <= len(counts) <= 4 or any(np.ptp(values[kinds == kind]) for kind in np.unique(kinds)):
        return False
    # In a handful of rows, or for a very rare level, a true covariate can line up by accident.
    log_arrangements = lgamma(len(values) + 1) - sum(lgamma(count + 1) for count in counts)
    return log_arrangements > log(1e5) or plain(column.name) in _STATUS_NAMES or says_censored(column.name)


def _spread(
    features: pd.DataFrame,
    rows: Array,
    to_split: list[Hashable] | None,
    where: Where,
    subjects: pd.Index,
    unused: Container[Hashable],
    expects_two: bool,
) -> pd.DataFrame:
    """One row a subject."""
    first, second = with_stand_ins(rows).T
    wide: dict[Hashable, pd.Series] = {}
    split = []
    for name, column in features.items():
        values = pd.factorize(column)[0]
        differs = values[first] != values[second]
        pair = pair_names(f"{name}")
        taken = [new for new in pair if new in features.columns]
        at_fault = np.isin(np.arange(len(column)), rows[differs])
        if name in unused and differs.any() and (taken or name not in (to_split or [name])):
            continue
        if name in to_split if to_split is not None else differs.any():
            if taken:
                raise ValueError(f"{name!r} cannot be split by margin: {listing(taken)} exists. Rename one.")
            wide[pair[0]], wide[pair[1]] = column.iloc[first], column.iloc[second]
            if name in unused:
                continue
            split.append(name)
            known = (first != second) & (values[first] >= 0) & (values[second] >= 0)
            if to_split is None and rarely_differs(values[first[known]], values[second[known]]):
                who = (
                    private(f"for {subjects.name!r} {listing(subjects[differs & known])}, ")
                    + "in "
                    + where(at_fault)
                )
                warn(
                    typing_errors(f"{name}", int((differs & known).sum()), int(known.sum()), who), DataWarning
                )
        elif differs.any():
            raise ValueError(
                f"{name!r} differs between a subject's rows, in {where(at_fault)}. "
                + Message("Add it to `varying` or `drop`, or correct it.")
            )
        else:
            wide[name] = column.iloc[first]
    alone = np.isin(np.arange(len(features)), first[first == second])
    if split and alone.any() and expects_two:
        warn(
            Message(
                "The subjects in {} have one row only, so their other margin is unobserved. Its ",
                where(alone),
            )
            + f"values of {listing(split)} were copied from the row they have. To give the true values, add "
            "the absent rows with missing times.",
            DataWarning,
        )
    columns = {name: column.reset_index(drop=True) for name, column in wide.items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(rows))).set_axis(subjects)
