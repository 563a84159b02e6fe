"""What all four estimators share: being fitted whole or not at all."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import RegressorTags

from .._common import Array
from .._data.matching import matched
from .._data.schema import Schema
from .._data.table import Table
from .._data.target import as_target
from .._model.inputs import Inputs
from .._model.specification import Specification
from .._storage.migrations import completed, earlier_attributes

_PRIVATE_STATE = (
    "_state",
    "_schema",
    "_columns",
    "_kept",
    "_notes",
    "_public_notes",
    "_header",
    "_criterion",
)


class Estimator(BaseEstimator):
    # A mean over rows does not depend on their clusters, so routing need not be told.
    __metadata_request__score = {"cluster": False}  # noqa: RUF012
    audit: str

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from before a parameter existed gets the value that gives its old answers."""
        own = next(cls for cls in type(self).__mro__ if cls.__module__.startswith(f"{__package__}."))
        learnt = earlier_attributes(state) if "n_features_in_" in state else {}
        super().__setstate__(learnt | completed(signature(own).parameters, state))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        if hasattr(self, "predict"):  # partial_dependence takes only regressors and classifiers
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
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
        for name in list(vars(self)):
            if name in _PRIVATE_STATE or (name.endswith("_") and not name.startswith("_")):
                delattr(self, name)

    def _parse_target(self, y: Any) -> Array:
        return as_target(y)

    def _read_target(self, table: Table, y: Any, sample_weight: Any = None, cluster: Any = None) -> Array:
        return matched(table, y, self._parse_target(y), self.audit, sample_weight, cluster)

    def _inputs(
        self, specification: Specification, table: Table, y: Any, sample_weight: Any, cluster: Any
    ) -> Inputs:
        return Inputs.read(specification, table, y, sample_weight, cluster, self._parse_target)

    def _record_columns(self, schema: Schema) -> None:
        self.n_features_in_ = schema.n_columns
        if schema.names is not None:
            self.feature_names_in_ = np.array(schema.names, dtype=object)


def changed_settings(owner: Callable[..., Any], settings: Mapping[str, Any]) -> set[str]:
    """The names of those that differ from the `owner`'s defaults."""
    parameters = signature(owner).parameters
    return {name for name, value in settings.items() if spelled(value) != spelled(parameters[name].default)}


def spelled(setting: Any) -> str:
    """For comparing settings. One link for both margins may be written once or twice."""
    twice = isinstance(setting, tuple | list) and len(setting) == 2 and repr(setting[0]) == repr(setting[1])
    return repr(setting[0] if twice else setting)
