"""What a selector has learnt, apart from its refit, as plain data and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.schema import Schema
from .._plain import integer, require

_PLAIN = "_notes _header _criterion copula_ margins_ formulas_ selected_ duplicates_ seed_ n_subsamples_"
_PLAIN += " n_skipped_subsamples_ n_failed_fits_ margin_names_ weight_type_ terminal_ _public_notes selected_for_death_"
_TABLES = "path_ frequencies_ rounds_ evidence_ steps_ candidates_ results_ copula_results_ inclusion_ credible_sets_"


def write_selection(learnt: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "schema": learnt["_schema"].to_dict(),
        "columns": learnt["_columns"],
        "attributes": {name: learnt[name] for name in _PLAIN.split() if name in learnt},
        "tables": {name: _write_table(name, learnt[name]) for name in _TABLES.split() if name in learnt},
    }


def read_selection(content: Mapping[str, Any]) -> dict[str, Any]:
    schema, tables = Schema.from_dict(content["schema"]), content["tables"]
    columns = [np.array([integer(p, schema.n_columns) for p in read], np.intp) for read in content["columns"]]
    known = set(content["attributes"]) <= set(_PLAIN.split()) and set(tables) <= set(_TABLES.split())
    require(known, "it sets attributes that no fit sets")
    positions = {"_schema": schema, "_columns": columns, "_kept": np.unique(np.concatenate(columns))}
    return content["attributes"] | positions | {name: _read_table(table) for name, table in tables.items()}


def _write_table(name: str, table: pd.DataFrame) -> dict[str, Any]:
    """Text is stored without its dtype, which depends on the version of pandas."""
    by_feature = table.index.name == "feature"
    plain = set(map(str, table.dtypes)) <= {"bool", "int32", "int64", "float64", "object", "str"}
    indexed = by_feature or table.index.equals(pd.RangeIndex(len(table)))
    if not (plain and indexed and table.columns.is_unique):
        raise ValueError(f"The selector cannot be saved: {name} has been changed since the fit. Pickle it.")
    columns = {key: [None if c.dtype.kind == "O" else c.dtype.name, c.tolist()] for key, c in table.items()}
    return {"columns": columns, "features": table.index.tolist() if by_feature else None}


def _read_table(stored: Mapping[str, Any]) -> pd.DataFrame:
    columns = {name: pd.Series(cells, dtype=dtype) for name, (dtype, cells) in stored["columns"].items()}
    table, features = pd.DataFrame(columns), stored["features"]
    return table if features is None else table.set_axis(pd.Index(features, name="feature"))
