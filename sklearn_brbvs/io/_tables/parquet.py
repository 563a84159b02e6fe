"""Parquet files."""

from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from ..._data.extras import optional_package
from .table import ROW_NAMES, Loader, RawTable, exact_numbers, in_one_pass, reading, text_of, typed_table


def read_parquet(content: bytes, wanted: Callable[[str], bool]) -> RawTable:
    arrow = optional_package("pyarrow", "parquet")
    import pyarrow.parquet

    with reading("Parquet"):
        file = pyarrow.parquet.ParquetFile(BytesIO(content))
        schema, n_rows = file.schema_arrow, file.metadata.num_rows
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])

    def read(names: list[str]) -> dict[str, Any]:
        table = file.read(names, use_threads=False)
        return dict(zip(table.column_names, table.columns, strict=True))

    column = in_one_pass(schema.names, wanted, read)
    loaders: list[tuple[str, Loader]] = []
    for name in sorted(schema.names, key=lambda name: name not in indexes):
        load = partial(lambda name: _converted(arrow, column(name)), name)
        if not (name in indexes and name.startswith("__index_level_")):
            loaders.append((name, load))
        elif len(indexes) == 1 and "string" in str(schema.field(name).type):
            loaders.append((ROW_NAMES, load))
    for index in indexes:  # pandas stores a named range by its ends
        if isinstance(index, dict) and index["name"] is not None and index["name"] not in schema.names:
            ends = (index["start"], index["stop"], index["step"])
            loaders.insert(0, (str(index["name"]), partial(np.arange, *ends)))
    names, loads = [name for name, _ in loaders], [load for _, load in loaders]
    return typed_table(names, loads, n_rows, form="Parquet", declares_missing=True)


def _converted(arrow: Any, column: Any) -> Any:
    types, kind = arrow.types, column.type
    if types.is_nested(kind) or isinstance(kind, arrow.BaseExtensionType):
        raise ValueError(f"its cells are of the type {kind}, and not single values")
    if types.is_dictionary(kind):
        return column.to_pandas().array
    if types.is_timestamp(kind) and kind.tz:
        return column.to_pandas().dt.tz_localize(None).to_numpy()
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind) or types.is_floating(kind):
        return column.to_numpy()
    if (types.is_integer(kind) or types.is_boolean(kind)) and not column.null_count:
        return column.to_numpy()
    cells = (
        cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
        for cell in column.to_pylist()
    )
    texts = np.array([text_of(cell) for cell in cells], dtype=object)
    return exact_numbers(texts) if types.is_integer(kind) or types.is_decimal(kind) else texts
