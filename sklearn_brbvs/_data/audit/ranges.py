"""What a model keeps of each column's values, and the audit of new rows against it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._common import Array, Where
from ..._messages import Mistake, Suspicion
from ..._rounding import outward
from ..sources import as_slice, blocks
from ..table import Table
from .outliers import FALSE_ALARMS, limits, may_mean_missing
from .values import first_few, holding

_MOST_WITH_TAILS = 50  # columns; among more, some tail is always odd, and fitting each takes too long
_FAR, _FAR_CODE = 10.0, 2.0  # in a column's own ranges


class Range(NamedTuple):
    """Fit to publish: the first four numbers are rounded outwards, and the last two are codes."""

    low: float
    high: float
    far_below: float
    far_above: float
    codes_below: float
    codes_above: float


def ranges_of(table: Table, positions: Iterable[int], rows: Array | None) -> dict[str, Range]:
    """Of the numeric columns among these."""
    numeric, found = [position for position in positions if position not in table.levels], {}
    if len(numeric) > _MOST_WITH_TAILS:
        return _rough_ranges(table, np.array(numeric), rows)
    for position in numeric:
        ordered = np.sort(np.asarray(table.column(position, rows)))
        low, high, level = ordered[0], ordered[-1], FALSE_ALARMS / len(numeric)
        if low < high:
            (below, codes_below), (above, codes_above) = (
                limits(-ordered[::-1], -1, level),
                limits(ordered, 1, level),
            )
            far = outward(-below, high)[0], outward(low, above)[1]
            found[table.name(position)] = Range(
                *map(float, (*outward(low, high, 1), *far, -codes_below, codes_above))
            )
    return found


def _rough_ranges(table: Table, positions: Array, rows: Array | None) -> dict[str, Range]:
    """From the extremes alone. A count may reach any whole number, so only a negative one is then a code."""
    found = {}
    for block, values in _columns(table, positions, rows):
        ends = zip(values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True)
        for position, (low, high), whole in zip(
            block, ends, (values == values.round()).all(axis=0), strict=True
        ):
            if low < high:
                low, high = outward(float(low), float(high), 1)
                far, code = _FAR * (high - low), _FAR_CODE * (high - low)
                codes = -2 if low >= 0 else low - code, high + code * (1e3 if whole else 1)
                found[table.name(position)] = Range(low, high, low - far, high + far, *codes)
    return found


def _columns(table: Table, positions: Array, rows: Array | None) -> Iterator[tuple[Array, Array]]:
    for block in blocks(len(positions), table.n_rows):
        values = table.source.read(as_slice(positions[block]))
        yield positions[block], np.asarray(values if rows is None else values[rows], dtype=float)


def outside_ranges(
    table: Table, ranges: Mapping[str, Range], rows: Array | None, where: Where
) -> Iterator[Suspicion]:
    """Findings on the `rows` of a table for which a model is to predict."""
    coded: list[str] = []
    far: list[str] = []
    counted = np.full(table.n_rows, rows is None)
    counted[[] if rows is None else rows] = True
    positions, beyond = np.array(table.positions(list(ranges), "The model"), dtype=np.intp), list[bool]()
    for block, values in _columns(table, positions, rows):
        ends = np.array([ranges[table.name(position)][2:] for position in block.tolist()]).T
        beyond += (
            ((values <= ends[::2].max(axis=0)) | (values >= ends[1::2].min(axis=0))).any(axis=0).tolist()
        )
    for position in positions[np.array(beyond, dtype=bool)].tolist():
        known, values = ranges[name := table.name(position)], table.raw_values(position).astype(float)
        codes = counted & ((values <= known.codes_below) | (values >= known.codes_above))
        codes[codes] = may_mean_missing(values[codes])
        others = counted & ~codes & ((values < known.far_below) | (values > known.far_above))
        for suspect, found in ((codes, coded), (others, far)):
            if suspect.any():
                seen = f", while the fit's lie between {known.low:.10g} and {known.high:.10g}"
                found.append(holding(repr(name), values, suspect, where) + seen)
    if coded:
        yield Mistake(
            "Some values look like codes for missing, which would be taken for measurements: {}. List them in "
            "`na_values` when reading the file, and then impute them or leave those subjects out.",
            first_few(coded),
        )
    if far:
        yield Suspicion(
            "Some values lie far outside those of the fit, so their predictions are extrapolations: {}. Check the "
            "values and their units.",
            first_few(far),
        )
