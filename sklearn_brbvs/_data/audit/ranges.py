"""What a model keeps of each column's values, and the audit of new rows against it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._common import Array, Where
from ..._messages import Mistake, Suspicion
from ..._rounding import outward
from ..table import Table
from .outliers import FALSE_ALARMS, limits, may_mean_missing
from .values import first_few, holding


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


def outside_ranges(
    table: Table, ranges: Mapping[str, Range], rows: Array | None, where: Where
) -> Iterator[Suspicion]:
    """Findings on the `rows` of a table for which a model is to predict."""
    coded: list[str] = []
    far: list[str] = []
    counted = np.full(table.n_rows, rows is None)
    counted[[] if rows is None else rows] = True
    for name, known in ranges.items():
        values = table.raw_values(table.positions(name, "The model")[0]).astype(float)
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
