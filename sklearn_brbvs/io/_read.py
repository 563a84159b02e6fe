"""`read_data`: from a path to X and y."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._checks import one_of
from .._common import Array, listing, warn
from .._data.target.columns import as_names, require
from .._messages import Message, message_of, value_error
from ..exceptions import DataWarning
from ._cells import Parser, decimal_mark
from ._convert import parse_target, rows_to_keep, to_X_y
from ._formats import read_file
from ._layout import choose_roles, expected_names, is_identifier
from ._table import ROW_NAMES, RawTable, as_text, text_of


def read_data(
    path: str | os.PathLike[str],
    *,
    layout: str | None = None,
    id: str | None = None,
    columns: Mapping[str, str] | None = None,
    margin: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    time: str | None = None,
    event: str | None = None,
    entry: str | None = None,
    levels: Sequence[Any] | None = None,
    varying: Sequence[str] | None = None,
    event_code: Any = None,
    drop: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    missing: str = "error",
    na_values: Sequence[Any] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    object_name: str | None = None,
) -> tuple[pd.DataFrame, Array]:
    """Read features and a target from a file.

    Every column outside the target is a feature, except those in `drop`. Columns that plainly identify rows
    are left out with a warning. The names given here ignore case, spaces and underscores.

    Parameters
    ----------
    path : str or path
        Delimited text, Excel (``.xlsx``, ``.xls``), Parquet, R (``.rda``, ``.RData``, ``.rds``), SAS
        (``.sas7bdat``, ``.xpt``) or Stata (``.dta``), perhaps compressed (``.gz``, ``.bz2``, ``.xz``).
    layout : {"wide", "long"}, optional
        One row a subject, or one for each subject and margin. By default the column names decide.
    id : str, optional
        The column that identifies subjects. It becomes X's index, as text exactly as written. In the long
        layout it is ``id`` by default.
    columns : dict, optional
        Wide layout: the file's names for the columns that ``BivariateSurv.from_frame`` reads, as in
        ``{"time1": "os_months", "event1": "os_lost", ...}``.
    margin : str, optional
        Long layout: the column that tells a subject's rows apart. By default ``ind`` or ``margin``.
    lower, upper : str, optional
        Long layout: the bounds. By default ``Left`` and ``Right``, or ``lower`` and ``upper``.
    time, event : str, optional
        Long layout, in place of the bounds. By default ``time``, and ``event`` or ``status``.
    entry : str, optional
        The column of entry times; in the wide layout, for both margins. By default ``entry``, if present.
    levels : pair, optional
        Long layout: the values of `margin` for margin 1 and margin 2. Sorted by default.
    varying : list of str, optional
        Long layout: the columns that become ``name_1`` and ``name_2``. By default those that differ within a
        subject.
    event_code : str or number, optional
        The code that means an event, where events are not coded 1/0, true/false or yes/no.
    drop : list of str, optional
        Columns to leave out.
    categorical : list of str, optional
        Columns to read as factors, with their labels as they stand.
    missing : {"error", "drop", "keep"}, default="error"
        What to do when a feature is missing: raise; drop the subject, with a warning that counts them; or
        keep NaN for an imputer. ``"drop"`` also drops subjects with a time but no status, or the reverse.
    na_values : list, optional
        Values that mean missing, such as ``-9``, besides an empty cell, ``NA``, ``N/A``, ``NaN``, ``NULL``
        and ``.``.
    sep, decimal, encoding : str, optional
        The separator, decimal mark and encoding of a text file. Detected by default.
    sheet : str, optional
        The name of the Excel sheet, if several could hold the data.
    object_name : str, optional
        The name of the data frame, if an R file holds several.

    Returns
    -------
    X : pandas DataFrame
    y : structured array

    Raises
    ------
    ValueError
        If the file is ambiguous or its data are impossible. The message names the column and the line.
    ImportError
        If the format needs an extra that is not installed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_brbvs.io import read_data
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "eyes.csv")
    ...     _ = path.write_text("Time1;Event1;Time2;Event2;age\\n2,5;yes;4;no;61\\n")
    ...     X, y = read_data(path)
    >>> list(X.columns), y.tolist()
    (['age'], [(2.5, 2.5, 4.0, inf)])
    """
    layout = None if layout is None else one_of("layout", layout, ("wide", "long"))
    missing = one_of("missing", missing, ("error", "drop", "keep"))
    decimal = None if decimal is None else one_of("decimal", decimal, (".", ","))
    if not isinstance(columns, Mapping | None):
        raise value_error(
            "`columns` must map roles to names, as in {{'time1': 'months'}}, not {!r}.", columns
        )
    names = {"id": id, "margin": margin, "lower": lower, "upper": upper, "time": time, "event": event}
    given = {role: name for role, name in (names | {"entry": entry}).items() if name is not None}
    columns = {role.strip().lower(): name for role, name in (columns or {}).items()}
    options = {
        "sep": sep,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "object_name": object_name,
    }
    try:
        table = read_file(Path(path).expanduser(), expected_names(given, columns), **options)
        dropped = [require(table.columns, name, "drop") for name in as_names(drop)]
        factors = [require(table.columns, name, "categorical") for name in as_names(categorical)]
        roles = choose_roles(table, layout, given, columns, dropped)
        if "margin" not in roles and (levels is not None or varying is not None):
            raise value_error(
                "`levels` and `varying` are for the long layout, but a subject has one row here."
            )
        feature_names = _feature_names(table, roles, dropped, factors)

        numeric = [name for role, name in roles.items() if role != "id"]
        numeric += [name for name in feature_names if name not in factors]
        codes = frozenset(map(text_of, [na_values] if isinstance(na_values, float) else as_names(na_values)))
        parser = Parser(table, decimal_mark(table, numeric), codes)
        target = parse_target(parser, roles, event_code)
        features = {name: parser.feature(name, name in factors) for name in feature_names}

        keep = rows_to_keep(table, target, features, missing)
        target, features = (
            {key: values[keep] for key, values in part.items()} for part in (target, features)
        )
        varying_names = None if varying is None else as_names(varying)
        return to_X_y(table.subset(keep), roles, target, features, factors, levels, varying_names)
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: " + message_of(error)) from error.__cause__


def _feature_names(
    table: RawTable, roles: Mapping[str, str], dropped: list[Any], factors: list[Any]
) -> list[str]:
    if "margin" in roles and len(set(roles.values())) < len(roles):
        raise ValueError(f"One column cannot play two roles: {dict(roles)}.")
    if taken := [name for name in factors if name in roles.values()]:
        raise value_error("`categorical` lists {}, which is not a feature.", listing(taken))
    outside = {*roles.values(), *dropped}
    names = [name for name in table.columns if name not in outside]
    n_subjects = len(set(as_text(table.columns[roles["id"]]))) if "id" in roles else len(table.lines)
    labels = [n for n in names if n not in factors and is_identifier(n, table.columns[n], n_subjects)]
    if named := [name for name in labels if name != ROW_NAMES]:
        message = Message(
            "Left out of <X|the features>, because it seems to identify rows: {}. Give it as `id` or list it in "
            "`drop` to silence this warning, or list it in `categorical` to keep it as a factor.",
            listing(named),
        )
        warn(message, DataWarning)
    return [name for name in names if name not in labels]
