"""Findings on the values of features and times."""

from collections.abc import Iterator

import numpy as np

from ..._common import MARGINS, Array, listing
from ..._messages import Suspicion
from ..sources import as_slice, blocks
from ..table import Table
from ..times import Times
from .dates import FIRST_DIGITS, LAST_DIGITS, date_form, digits_form
from .naming import Naming
from .outliers import FALSE_ALARMS, is_code, outliers, worth_a_look

_MOST_NAMED = 5
# A baseline has about this many coefficients, and can put a spike on each of as many times.
_FEW_TIMES, _MANY_TIES = 12, 4


def suspect_features(table: Table, wanted: Array, rows: Array | slice, naming: Naming) -> Iterator[Suspicion]:
    least, most = table.source.extremes()
    numeric = wanted[~np.isin(wanted, list(table.levels))]
    # Genotypes, dosages and shares lie within 0 and 2, where no value is far out.
    numeric = numeric[(least[numeric] < 0) | (most[numeric] > 2)]
    far: list[str] = []
    dates, n_far = [], 0
    for part in blocks(len(numeric), table.n_rows):
        at = numeric[part]
        block = table.source.read(as_slice(at))[rows]
        for column in np.flatnonzero(worth_a_look(block, least[at], most[at])):
            values = block[:, column].astype(float)
            if (suspect := outliers(values, FALSE_ALARMS / len(numeric))).any():
                n_far += 1
                if n_far <= _MOST_NAMED:
                    far.append(_far_values(repr(table.name(at[column])), values, suspect, naming))
        for column in np.flatnonzero((most[at] >= FIRST_DIGITS // 20) & (most[at] <= 2 * LAST_DIGITS)):
            values = block[:, column].astype(float)
            if digits_form(values[np.isfinite(values)]):
                dates.append(table.name(at[column]))
    if far:
        more = f"; {n_far - len(far):,} more columns have such values" * (n_far > len(far))
        yield Suspicion(
            "Values far from all the others can decide a fit or a selection: {}{}. If they mean missing, list them "
            "in `na_values` when reading the file, or impute them. If they are true, transform the column.",
            "; ".join(far),
            more,
        )
    if dates:
        yield Suspicion(
            "The values of {} look like dates written as digits, in every row. As numbers they jump at the end of "
            "each month and year. Turn them into years, or list them in `drop` when reading the file.",
            listing(dates),
        )


def _far_values(name: str, values: Array, suspect: Array, naming: Naming) -> str:
    rest, far = values[np.isfinite(values) & ~suspect], np.unique(values[suspect])
    shown = ", ".join(f"{value:.10g}" for value in far[:3]) + ", ..." * (len(far) > 3)
    code = ", which looks like a code for missing," * bool(is_code(far).all())
    others = f"its other values run from {rest.min():.4g} to {rest.max():.4g}"
    return f"{name} has {shown}{code} in {naming.where(suspect)}, while {others}"


def suspect_times(times: Times, naming: Naming) -> Iterator[Suspicion]:
    far, dates, visits = [], [], []
    for margin in MARGINS:
        name, lower, upper = naming.margins[margin], times.lower[margin], times.upper[margin]
        last = np.where(np.isfinite(upper), upper, np.where(lower > 0, lower, np.nan))
        known = np.isfinite(last)
        if form := date_form(last[known]):
            dates.append(f"{name} ({form}, such as {last[known][0]:.10g})")
        elif (suspect := outliers(last, FALSE_ALARMS, upper_only=True)).any():
            far.append(_far_values(name, last, suspect, naming))
        if len(usual := _usual_times(lower[lower == upper])):
            shown = ", ".join(f"{time:.6g}" for time in usual)
            visits.append(f"{name} on {shown}, in {naming.where((lower == upper) & np.isin(lower, usual))}")
    if dates:
        yield Suspicion(
            "The times look like dates, and not like durations, in nearly every row of {}. Subtract each subject's "
            "start, or name the column of start dates as `origin` when reading the file.",
            " and of ".join(dates),
        )
    if far:
        yield Suspicion(
            "Times far beyond all the others stretch the baseline: {}. An upper bound that means never must be "
            "missing. List such codes in `na_values` when reading the file, or correct them.",
            "; ".join(far),
        )
    if visits:
        yield Suspicion(
            "The exact event times fall on very few distinct values: {}. If these are visits, the times are really "
            "intervals, and estimates and the AIC are distorted. "
            "Give the visit before as the lower bound, and the visit that found the event as the upper one.",
            "; ".join(visits),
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
