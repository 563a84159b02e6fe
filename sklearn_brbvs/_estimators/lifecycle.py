"""An estimator is either fitted by its last call of `fit`, or not fitted at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._common import Array
from .._data.outcomes import matched
from .._data.table import Schema, Table
from .._data.target import as_target

_PRIVATE_STATE = ("_state", "_schema", "_columns", "_kept", "_notes", "_header", "_criterion")


def _forget(estimator: Any) -> None:
    for name in list(vars(estimator)):
        if name in _PRIVATE_STATE or (name.endswith("_") and not name.startswith("_")):
            delattr(estimator, name)


@contextmanager
def fitting(estimator: Any) -> Iterator[None]:
    """Forget the last fit, and this one too if it fails or is interrupted."""
    _forget(estimator)
    try:
        yield
    except BaseException:
        _forget(estimator)
        raise


class ReadsTarget:
    def _parse_target(self, y: Any) -> Array:
        return as_target(y)

    def _read_target(self, table: Table, y: Any) -> Array:
        return matched(table, y, self._parse_target(y))


def record_columns(estimator: Any, schema: Schema) -> None:
    estimator.n_features_in_ = schema.n_columns
    if schema.names is not None:
        estimator.feature_names_in_ = np.array(schema.names, dtype=object)
