"""The audit of the data that every fit and every reader runs: values that are legal, but look like mistakes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._common import Array
from ..._messages import Suspicion
from ..table import Table
from ..times import Times
from .identifiers import repeated_identifiers
from .naming import Naming
from .pairs import mistyped_pairs
from .values import suspect_features, suspect_times

__all__ = ["Naming", "audit", "mistyped_pairs", "repeated_identifiers", "suspect_features"]

# Takes the table, the positions of the columns to look at, and the rows.
Check = Callable[[Table, Array, Array | slice, Naming], Iterator[Suspicion]]


def audit(
    table: Table,
    positions: Sequence[int] | None,
    times: Times,
    rows: Array | None = None,
    naming: Naming | None = None,
    checks: Sequence[Check] = (suspect_features, mistyped_pairs, repeated_identifiers),
) -> Iterator[Suspicion]:
    """Findings on the columns at `positions`, or on all, and on `times`, which are those of `rows`."""
    naming = naming or Naming()
    if rows is not None:
        naming = naming.among(rows, table.n_rows)
    wanted = np.arange(table.n_columns) if positions is None else np.array(sorted(positions), dtype=np.intp)
    for check in checks:
        yield from check(table, wanted, slice(None) if rows is None else rows, naming)
    yield from suspect_times(times, naming)
