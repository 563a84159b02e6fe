"""Which rows of two tables are the same subject, or fall in the same cluster."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, warn
from .._messages import value_error
from ..exceptions import DataWarning
from .sample import are_counts, read_clusters, row_weights
from .table import Table


def linked_rows(
    tables: tuple[Table, Table], sample_weight: Any, cluster: Any, weight_type: str, inputs: Sequence[str]
) -> tuple[list[Array], list[Array], Array]:
    """For each table its rows' weights and units, and for each unit how many independent ones it stands for."""
    weights = [
        row_weights(w, t.n_rows)
        for w, t in zip(_each("sample_weight", sample_weight, tables), tables, strict=True)
    ]
    if cluster is None:
        labels = _subjects(*tables)
        _warn_if_unrelated(tables, labels, inputs)
    else:
        labels = _each("cluster", cluster, tables)
        for some, table in zip(labels, tables, strict=True):
            read_clusters(some, table.n_rows)
    codes, distinct = pd.factorize(
        np.concatenate([np.asarray(some, dtype=object).ravel() for some in labels])
    )
    counts = np.ones(len(distinct))
    counted = all(map(are_counts, weights)) if weight_type == "auto" else weight_type == "frequency"
    if cluster is None and counted:
        counts[:] = 0
        np.maximum.at(counts, codes, np.concatenate(weights))
    return weights, np.split(codes, [tables[0].n_rows]), np.where(counts > 0, counts, 1)


def _each(name: str, values: Any, tables: tuple[Table, Table]) -> list[Any]:
    """One array serves both tables, and a pair gives each its own."""
    if isinstance(values, tuple | list) and len(values) == 2 and all(v is None or np.ndim(v) for v in values):
        return list(values)
    first, second = tables
    relabelled = first.index is not None and second.index is not None and not first.index.equals(second.index)
    if np.ndim(values) and (first.n_rows != second.n_rows or relabelled):
        raise value_error(
            "X_a and X_b do not have the same rows in the same order, so {} must be a pair, with an array for each.",
            name,
        )
    return [values, values]


def _subjects(first: Table, second: Table) -> list[Array]:
    """Rows are matched by their labels, or else by position."""
    if (
        first.index is not None
        and second.index is not None
        and first.index.is_unique
        and second.index.is_unique
    ):
        return [first.index.to_numpy(), second.index.to_numpy()]
    offset = 0 if first.n_rows == second.n_rows else first.n_rows
    return [np.arange(first.n_rows), offset + np.arange(second.n_rows)]


def _warn_if_unrelated(tables: tuple[Table, Table], labels: list[Array], inputs: Sequence[str]) -> None:
    """Two groups that were numbered afresh share labels by accident. If they are sorted, that shrinks the error."""
    partners = pd.Index(labels[1]).get_indexer(pd.Index(labels[0]))
    first, second = (
        table.frame(table.positions(list(inputs), "The model"), rows).to_numpy(dtype=object)
        for table, rows in zip(tables, (np.flatnonzero(partners >= 0), partners[partners >= 0]), strict=True)
    )
    varies = (first != first[:1]).any(axis=0)
    # One column that differs may be the exposure, shifted for every subject.
    fewest = 2 if tables[0].n_rows == tables[1].n_rows else 1
    if varies.sum() >= fewest and (first != second).any(axis=0)[varies].all():
        warn(
            "Rows of X_a and X_b with the same label or position are taken to be one subject, but they agree in none "
            "of the model's columns. If they are different subjects, give them different labels. If they are the "
            "same, say so by passing the subjects' labels as cluster.",
            DataWarning,
        )
