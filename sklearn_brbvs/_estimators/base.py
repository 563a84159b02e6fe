"""What all four estimators share: being fitted whole or not at all, and being pickled as plain state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._common import Array
from .._data.outcomes import matched
from .._data.table import Schema, Table
from .._data.target import as_target
from .._results.estimator_state import is_learnt, pack, unpack

_PACKED = "_packed"


class Estimator(BaseEstimator):
    """Its subclasses are dataclasses, so a parameter that an older pickle lacks has its default."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        return tags

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Forget the last fit, and this one too if it fails or is interrupted."""
        self._forget()
        try:
            yield
        except BaseException:
            self._forget()
            raise

    def _forget(self) -> None:
        for name in list(filter(is_learnt, vars(self))):
            delattr(self, name)

    def _parse_target(self, y: Any) -> Array:
        return as_target(y)

    def _read_target(self, table: Table, y: Any) -> Array:
        return matched(table, y, self._parse_target(y))

    def _record_columns(self, schema: Schema) -> None:
        self.n_features_in_ = schema.n_columns
        if schema.names is not None:
            self.feature_names_in_ = np.array(schema.names, dtype=object)

    def _derive(self) -> None:
        """Set the attributes that follow from the stored state."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return _given(state) | {_PACKED: pack(state, trusted=True)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled private objects as they were. Packing them leaves their caches behind.
        learnt = unpack(state.get(_PACKED) or pack(state, trusted=True), trusted=True)
        super().__setstate__(_given(state) | learnt)
        if learnt.keys() & {"_state", "_schema"}:
            self._derive()
            self.__dict__.update(learnt)  # a subclass may have changed what was derived


def _given(state: dict[str, Any]) -> dict[str, Any]:
    """The parameters, and whatever else a user has set."""
    return {name: value for name, value in state.items() if name != _PACKED and not is_learnt(name)}
