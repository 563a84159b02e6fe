"""Findings on the values of features and times: codes, outliers, dates and typing errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._common import MARGINS, Array, Where, listing, rows_at_fault
from ..._messages import Message, Mistake, Suspicion, private
from ..outcomes import Outcomes
from ..pairs import split_pairs
from ..sources import as_slice, blocks
from ..table import Table
from .outliers import FALSE_ALARMS, is_large_code, outliers, repeated_codes, surely_codes, worth_a_look


@dataclass(frozen=True)
class Naming:
    """What to call rows, and each margin's times."""

    where: Where = rows_at_fault
    margins: tuple[str, str] = ("margin 1", "margin 2")

    def among(self, rows: Array, n_rows: int) -> "Naming":
        """For masks over `rows` alone."""
        return replace(self, where=lambda mask: self.where(np.bincount(rows[mask], minlength=n_rows) > 0))


_MOST_NAMED = 5
# A baseline has about this many coefficients, and can put a spike on each of as many times.
_FEW_TIMES, _MANY_TIES = 12, 4
_FEWEST_TIED = 20


def suspect_features(
    table: Table, wanted: Array, rows: Array | slice, outcomes: Outcomes, naming: Naming
) -> Iterator[Suspicion]:
    least, most = table.source.extremes()
    numeric = wanted[~np.isin(wanted, list(table.levels))]
    # Genotypes, dosages and shares lie within 0 and 2, where no value is far out.
    numeric = numeric[(least[numeric] < 0) | (most[numeric] > 2)]
    coded: list[str] = []
    far: list[str] = []
    dates, subjects = [], _subjects(outcomes)
    labels = None if table.index is None or table.index.is_unique else table.index[rows].factorize()[0]
    n_ending_in_codes = max(1, (is_large_code(least[numeric]) | is_large_code(most[numeric])).sum())
    for part in blocks(len(numeric), table.n_rows):
        at = numeric[part]
        block = table.source.read(as_slice(at))[rows]
        for column in np.flatnonzero(worth_a_look(block, least[at], most[at])):
            values = block[:, column].astype(float)
            if labels is not None:  # a bootstrap's copies of a row are no more evidence than the row
                values[pd.DataFrame({0: labels, 1: subjects, 2: values}).duplicated()] = np.nan
            suspect = outliers(values, subjects, FALSE_ALARMS / len(numeric))
            suspect |= repeated_codes(
                np.where(suspect, np.nan, values), subjects, FALSE_ALARMS / n_ending_in_codes
            )
            _sort_out(repr(table.name(at[column])), values, suspect, naming, coded, far)
        for column in np.flatnonzero((most[at] >= FIRST_DIGITS // 20) & (most[at] <= 2 * LAST_DIGITS)):
            values = block[:, column].astype(float)
            if digits_form(values[np.isfinite(values)]):
                dates.append(table.name(at[column]))
    if coded:
        yield Mistake(
            "Some values look like codes for missing, which would be taken for measurements: {}. List them in "
            "`na_values` when reading the file, or impute them. If a column is a factor, declare it as one.",
            first_few(coded),
        )
    if far:
        yield Suspicion(
            "Values far from all the others can decide a fit or a selection: {}. If they mean missing, list them "
            "in `na_values` when reading the file, or impute them. If they are true, transform the column.",
            first_few(far),
        )
    if dates:
        yield Suspicion(
            "The values of {} look like dates written as digits, in every row. As numbers they jump at the end of "
            "each month and year. Turn them into years, or list them in `drop` when reading the file.",
            listing(dates),
        )


def _subjects(outcomes: Outcomes) -> Array:
    """The same number for rows with the same outcome, which may be copies of one row."""
    return pd.util.hash_pandas_object(
        pd.DataFrame(np.vstack([outcomes.lower, outcomes.upper]).T), index=False
    ).to_numpy()


def first_few(findings: list[str]) -> Message:
    more = len(findings) - _MOST_NAMED
    rest = [f"{more:,} more columns have such values"] if more > 0 else []
    return Message("; ").join([*findings[:_MOST_NAMED], *rest])


def holding(name: str, values: Array, suspect: Array, where: Where) -> Message:
    distinct = np.unique(values[suspect])
    shown = ", ".join(f"{value:.10g}" for value in distinct[:3]) + (", ..." if len(distinct) > 3 else "")
    return Message("{} has {} in {}", name, private(shown, "such a value"), where(suspect))


def _sort_out(
    name: str, values: Array, suspect: Array, naming: Naming, coded: list[str], far: list[str]
) -> None:
    """Add a column's suspect values to the findings on codes, and to those on other far values."""
    if not suspect.any():
        return
    rest, codes = values[np.isfinite(values) & ~suspect], suspect.copy()
    codes[suspect] = surely_codes(values[suspect], rest)
    others = private(f", while its other values run from {rest.min():.4g} to {rest.max():.4g}")
    for some, found in ((codes, coded), (suspect & ~codes, far)):
        if some.any():
            found.append(holding(name, values, some, naming.where) + others)


def suspect_times(outcomes: Outcomes, naming: Naming) -> Iterator[Suspicion]:
    coded: list[str] = []
    far: list[str] = []
    dates, visits, at_one_visit, subjects = [], [], [], _subjects(outcomes)
    for margin in MARGINS:
        name, lower, upper = naming.margins[margin], outcomes.lower[margin], outcomes.upper[margin]
        last = np.where(np.isfinite(upper), upper, np.where(lower > 0, lower, np.nan))
        known = np.isfinite(last)
        if form := date_form(last[known], outcomes.events[margin, known]):
            dates.append(Message("{} ({}{})", name, form, private(f", such as {last[known][0]:.10g}")))
        else:
            _sort_out(name, last, outliers(last, subjects, FALSE_ALARMS, upper_only=True), naming, coded, far)
        exact = lower == upper
        if exact.sum() >= _FEWEST_TIED and (lower[outcomes.events[margin]] == np.nanmax(last)).all():
            at_one_visit.append(name)
        if len(usual := _usual_times(lower[exact])):
            shown = private(" on " + ", ".join(f"{time:.6g}" for time in usual))
            visits.append(Message("{}{}, in {}", name, shown, naming.where(exact & np.isin(lower, usual))))
    if at_one_visit:
        yield Mistake(
            "All events of {} have one exact time, at which all follow-up ends. That is a single visit, and an event "
            "that it found came before it: give 0 as the lower bound, and the visit as the upper one.",
            " and of ".join(at_one_visit),
        )
    if dates:
        # If everyone enters late, the calendar may be the time scale that was meant.
        yield (Suspicion if outcomes.entry.any(axis=0).all() else Mistake)(
            "The times look like dates, and not like durations, in nearly every row of {}. Subtract each subject's "
            "start, or name the column of start dates as `origin` when reading the file.",
            Message(" and of ").join(dates),
        )
    if coded:
        yield Mistake(
            "Some times look like codes for missing or for never, which would be taken for true times: {}. List them "
            "in `na_values` when reading the file. A subject without an event needs the time of the last follow-up.",
            first_few(coded),
        )
    if far:
        yield Suspicion(
            "Times far beyond all the others stretch the baseline: {}. An upper bound that means never must be "
            "missing. List such codes in `na_values` when reading the file, or correct them.",
            first_few(far),
        )
    if visits:
        yield Suspicion(
            "The exact event times fall on very few distinct values: {}. If these are visits, the times are really "
            "intervals, and estimates and the AIC are distorted. "
            "Give the visit before as the lower bound, and the visit that found the event as the upper one.",
            Message("; ").join(visits),
        )


def _usual_times(exact: Array) -> Array:
    """The few times that hold nine in ten of the exact events, or none if it takes many."""
    distinct, counts = np.unique(exact, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    needed = int(np.searchsorted(np.cumsum(counts[order]), 0.9 * len(exact))) + 1
    few = (
        len(distinct) > 1
        and needed <= _FEW_TIMES
        and len(exact) >= _MANY_TIES * max(needed, len(distinct) / 2, 5)
    )
    return np.sort(distinct[order[:_FEW_TIMES]]) if few else distinct[:0]


_FEWEST = 10
FIRST_DIGITS, LAST_DIGITS = 1900_01_01, 2100_12_31
# 1990 to 2039. As ages in days these are 90 years and more, so earlier serial numbers could be true times.
_SERIAL = (32874, 51135)
_SECONDS = (631152000, 2208988800)
_YEARS = (1950, 2040)


def date_form(values: Array, events: Array) -> str | None:
    """How these positive times spell dates, if nearly all of them do, and nearly all of those that are `events`."""
    if len(values) < _FEWEST or np.ptp(values) == 0:
        return None
    if form := digits_form(values):
        return form
    forms = (
        (_SERIAL, "a spreadsheet's serial numbers"),
        (_SECONDS, "seconds since 1970"),
        (_YEARS, "calendar years"),
    )
    for (first, last), form in forms:
        inside = (values >= first) & (values <= last)
        # Where events are rare, nearly everyone may be censored after some 2,000 days.
        if _nearly_all(inside) and (not events.any() or _nearly_all(inside[events])):
            return form
    return None


def digits_form(values: Array) -> str | None:
    """The order of year, month and day, if nearly all values are the digits of a date."""
    year_first = _is_date(values // 10_000, values // 100 % 100, values % 100)
    first, second, year = values // 1_000_000, values // 10_000 % 100, values % 10_000
    if len(values) < _FEWEST:
        return None
    if _nearly_all(year_first):
        return "year, month and day"
    if _nearly_all(_is_date(year, first, second)) or _nearly_all(_is_date(year, second, first)):
        return "day, month and year"
    return None


def _is_date(year: Array, month: Array, day: Array) -> Array:
    whole = (year % 1 == 0) & (day % 1 == 0)
    return whole & (year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)


def _nearly_all(mask: Array) -> bool:
    return bool(mask.mean() >= 0.95)


# Of how often two different subjects differ. Traits of an eye or a twin are far less alike than this.
_RARELY = 0.05


def rarely_differs(first: Array, second: Array) -> bool:
    """Whether a column differs within a few pairs, though it commonly differs between subjects."""
    n_different = int((first != second).sum())
    if not 0 < n_different <= _RARELY * len(first):
        return False
    shares = np.bincount(pd.factorize(first, use_na_sentinel=False)[0]) / len(first)
    return bool(n_different <= _RARELY * len(first) * (1 - shares @ shares))


def typing_errors(name: str, n_different: int, n_pairs: int, where: str) -> Suspicion:
    return Suspicion(
        "{!r} differs between the margins in only {} of {} pairs, {}. These look like typing errors, and they make "
        "it two nearly equal columns, one for each margin. Correct them or, if they are right, list the column in "
        "`varying` when reading two rows a subject.",
        name,
        n_different,
        n_pairs,
        where,
        kind=("typing errors", name),
    )


def mistyped_pairs(
    table: Table, wanted: Array, rows: Array | slice, outcomes: Outcomes, naming: Naming
) -> Iterator[Suspicion]:
    read = np.zeros(table.n_columns, dtype=bool)
    read[wanted] = True
    for stem, pair in split_pairs(table).items():
        # Beside snp_3, the columns snp_1 and snp_2 are neighbours and no pair.
        if stem in outcomes.margins.split or f"{stem}_3" in table or not read[list(pair)].all():
            continue
        first, second = (table.raw_values(position)[rows] for position in pair)
        if rarely_differs(first, second):
            yield typing_errors(
                stem, int((first != second).sum()), len(first), "in " + naming.where(first != second)
            )
