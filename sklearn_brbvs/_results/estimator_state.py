"""What an estimator has learnt, as versioned plain data. Pickles and saved selectors both hold it.

A saved file may come from anyone, so it is checked as it is read. A pickle is `trusted`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Schema
from .._plain import integer, require
from .fitted import Convergence
from .model_state import read_model, write_model
from .tables import Coefficients, covariance_table

_VERSION = 1
_PRIVATE = ("_state", "_schema", "_columns", "_kept", "_notes", "_header", "_criterion")


def is_learnt(name: str) -> bool:
    return name in _PRIVATE or (name.endswith("_") and not name.startswith("_"))


def pack(attributes: Mapping[str, Any], *, trusted: bool = False) -> dict[str, Any]:
    """Without what the estimator can derive again from its `_state` or `_schema`."""
    derived = (Coefficients, Convergence)
    learnt = {name: v for name, v in attributes.items() if is_learnt(name) and not isinstance(v, derived)}
    if "_state" in learnt:
        if covariance_table(learnt["_state"]).equals(learnt.get("covariance_")):
            del learnt["covariance_"]
        learnt["_state"] = write_model(learnt["_state"], trusted=trusted)
    if "_schema" in learnt:
        learnt["_schema"] = learnt["_schema"].to_dict()
    learnt.pop("feature_names_in_", None)
    tables = {name: _write_table(learnt.pop(name)) for name in list(learnt) if _is_plain_table(learnt[name])}
    if not trusted and (
        changed := [name for name, value in learnt.items() if isinstance(value, pd.DataFrame)]
    ):
        raise ValueError(
            f"The selector cannot be saved: {changed[0]} has been changed since the fit. Pickle it."
        )
    return {"version": _VERSION, "attributes": learnt, "tables": tables}


def unpack(packed: Mapping[str, Any], *, trusted: bool = False) -> dict[str, Any]:
    if packed["version"] != _VERSION:
        raise ValueError(
            f"The estimator was stored in format version {packed['version']}, newer than this release reads "
            f"({_VERSION}). Upgrade sklearn-brbvs."
        )
    learnt = packed["attributes"] | {name: _read_table(table) for name, table in packed["tables"].items()}
    require(all(map(is_learnt, learnt)), "it sets attributes that no fit sets")
    if "_state" in learnt:
        learnt["_state"] = read_model(learnt["_state"], trusted=trusted)
    if "_schema" in learnt:
        schema = learnt["_schema"] = Schema.from_dict(learnt["_schema"], trusted=trusted)

        def positions(values: Any) -> Any:
            return values if trusted else np.array([integer(v, schema.n_columns) for v in values], np.intp)

        learnt["_kept"], learnt["_columns"] = (
            positions(learnt["_kept"]),
            list(map(positions, learnt["_columns"])),
        )
    return learnt


def _is_plain_table(value: Any) -> bool:
    """Whether it is like those that a fit makes. A user may have added dates or categories to one."""
    if type(value) is not pd.DataFrame or value.attrs or not value.columns.is_unique or value.columns.name:
        return False
    counted = value.index.name is None and value.index.equals(pd.RangeIndex(len(value)))
    dtypes = [*value.dtypes, *([] if counted else [value.index.dtype])]
    known = {"bool", "int32", "int64", "float64", "object", "str"}
    return (counted or value.index.name == "feature") and all(str(dtype) in known for dtype in dtypes)


def _write_table(table: pd.DataFrame) -> dict[str, Any]:
    """Text is stored without its dtype, which depends on the version of pandas."""
    columns = {name: (None if c.dtype.kind == "O" else c.dtype.name, c.tolist()) for name, c in table.items()}
    return {"columns": columns, "features": table.index.tolist() if table.index.name else None}


def _read_table(stored: Mapping[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(
        {name: pd.Series(cells, dtype=dtype) for name, (dtype, cells) in stored["columns"].items()}
    )
    return (
        table if stored["features"] is None else table.set_axis(pd.Index(stored["features"], name="feature"))
    )
