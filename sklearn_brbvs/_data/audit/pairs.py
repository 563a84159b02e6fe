"""Columns that are the same for both of a pair, but for a few typing errors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._common import Array
from ..._messages import Suspicion
from ..outcomes import Outcomes
from ..pairs import split_pairs
from ..table import Table
from .naming import Naming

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
