"""The audit of the data that every fit and every reader runs: values that are legal, but look like mistakes."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..._checks import one_of
from ..._common import Array, warn
from ..._messages import Mistake, Suspicion, refusal
from ...exceptions import DataWarning
from ..outcomes import Outcomes
from ..table import Table
from .identifiers import repeated_identifiers
from .values import Naming, mistyped_pairs, suspect_features, suspect_times

__all__ = [
    "Naming",
    "audit",
    "enforce",
    "enforced",
    "mistyped_pairs",
    "repeated_identifiers",
    "suspect_features",
]

# Takes the table, the positions of the columns to look at, the rows, and their times.
Check = Callable[[Table, Array, Array | slice, Outcomes, Naming], Iterator[Suspicion]]


def audit(
    table: Table,
    positions: Sequence[int] | None,
    outcomes: Outcomes,
    rows: Array | None = None,
    naming: Naming | None = None,
    checks: Sequence[Check] = (suspect_features, mistyped_pairs, repeated_identifiers),
) -> Iterator[Suspicion]:
    """Findings on the columns at `positions`, or on all, and on `times`, which are those of `rows`."""
    naming = naming or Naming()
    if rows is not None:
        # A row that its frequency weight repeats is one row here.
        rows, first = np.unique(rows, return_index=True)
        outcomes = outcomes.take(first)
        naming = naming.among(rows, table.n_rows)
    wanted = np.arange(table.n_columns) if positions is None else np.array(sorted(positions), dtype=np.intp)
    for check in checks:
        yield from check(table, wanted, slice(None) if rows is None else rows, outcomes, naming)
    yield from suspect_times(outcomes, naming)


def enforced(findings: Iterable[Suspicion], policy: str) -> list[Suspicion]:
    """The findings to warn of, unless a mistake among them is refused."""
    lenient, found = one_of("audit", policy, ("raise", "warn")) == "warn", list(findings)
    for finding in found:
        if isinstance(finding, Mistake) and not lenient:
            raise ValueError(refusal(finding))
    return found


def enforce(findings: Iterable[Suspicion], policy: str) -> None:
    """Refuse a mistake, unless the policy is "warn", and warn of all that is not refused."""
    for finding in enforced(findings, policy):
        warn(finding, DataWarning)
