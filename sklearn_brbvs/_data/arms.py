"""Which rows of two tables are the same subject, or fall in the same cluster."""

from typing import Any

import numpy as np
import pandas as pd

from .._common import Array
from .._messages import value_error
from .sample import read_clusters, row_weights
from .table import Table


def linked_rows(
    tables: tuple[Table, Table], sample_weight: Any, cluster: Any, sampling: bool
) -> tuple[list[Array], list[Array], Array]:
    """For each table its rows' weights and units, and for each unit how many independent ones it stands for."""
    weights = [
        row_weights(w, t.n_rows)
        for w, t in zip(_each("sample_weight", sample_weight, tables), tables, strict=True)
    ]
    if cluster is None and all(table.provenance.unordered for table in tables):
        cluster = tuple(table.index for table in tables)
    if cluster is None:
        labels = _subjects(*tables)
    else:
        labels = _each("cluster", cluster, tables)
        for some, table in zip(labels, tables, strict=True):
            read_clusters(some, table.n_rows)
    codes, distinct = pd.factorize(
        np.concatenate([np.asarray(some, dtype=object).ravel() for some in labels])
    )
    counts = np.ones(len(distinct))
    if cluster is None and not sampling:
        counts[:] = 0
        np.maximum.at(counts, codes, np.concatenate(weights))
    return weights, np.split(codes, [tables[0].n_rows]), np.where(counts > 0, counts, 1)


def _each(name: str, values: Any, tables: tuple[Table, Table]) -> list[Any]:
    """One array serves both tables, and a pair gives each its own."""
    if isinstance(values, tuple | list) and len(values) == 2 and all(v is None or np.ndim(v) for v in values):
        return list(values)
    if np.ndim(values) and tables[0].n_rows != tables[1].n_rows:
        raise value_error(
            f"X_a and X_b differ in length, so <{name}> must be a pair, with an array for each."
        )
    return [values, values]


def _subjects(first: Table, second: Table) -> list[Array]:
    """Rows are matched by their labels, or else by position. Matching unrelated rows does no harm on average."""
    if (
        first.index is not None
        and second.index is not None
        and first.index.is_unique
        and second.index.is_unique
    ):
        return [first.index.to_numpy(), second.index.to_numpy()]
    offset = 0 if first.n_rows == second.n_rows else first.n_rows
    return [np.arange(first.n_rows), offset + np.arange(second.n_rows)]
