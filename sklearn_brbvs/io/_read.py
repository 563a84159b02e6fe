"""`read_data`: from a path to X and y."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._common import Array
from ._options import ReadOptions
from ._reading import read


def read_data(
    path: str | os.PathLike[str],
    *,
    layout: str | None = None,
    id: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    margin: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    time: str | None = None,
    event: str | None = None,
    entry: str | None = None,
    competing: str | None = None,
    levels: Sequence[Any] | None = None,
    varying: Sequence[str] | None = None,
    event_code: Any = None,
    competing_code: Any = None,
    drop: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    missing: str = "error",
    na_values: Sequence[Any] | Mapping[str, Any] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    object_name: str | None = None,
    keep: Sequence[str] | None = None,
    origin: str | None = None,
    time_unit: str = "days",
    date_format: str | None = None,
    audit: str = "raise",
    gap_times: int | bool | None = None,
) -> tuple[pd.DataFrame, Array]:
    """Read features and a target from a file.

    Every column outside the target is a feature, unless `drop` or `keep` leaves it out. Columns that plainly
    identify rows are left out with a warning, and the others are audited. The names given here
    ignore case, spaces and underscores. ADaM's ``USUBJID``, ``PARAMCD``, ``AVAL`` and ``CNSR`` need no options.

    A file with one time a row, no column of margins and no subject twice holds a single outcome.

    Parameters
    ----------
    path : str or path
        Delimited text, Excel (``.xlsx``, ``.xls``), Parquet, R (``.rda``, ``.RData``, ``.rds``), SAS
        (``.sas7bdat``, ``.xpt``), Stata (``.dta``) or SPSS (``.sav``, ``.zsav``), perhaps compressed
        (``.gz``, ``.bz2``, ``.xz``).
    layout : {"wide", "long"}, optional
        One row a subject, or one for each subject and margin. By default the column names decide.
    id : str or pair of str, optional
        The column that identifies subjects. It becomes X's index, as text exactly as written. In the long
        layout it is ``id`` by default. In the wide layout, ``("FID", "IID")`` gives an index of both.
    columns : dict, optional
        Wide layout: the file's names for the columns that ``BivariateSurv.from_frame`` reads, as in
        ``{"time1": "os_months", "event1": "os_lost", ...}``.
    margin : str, optional
        Long layout: the column that tells a subject's rows apart. By default ``ind`` or ``margin``.
    lower, upper : str, optional
        Long layout, or a single outcome: the bounds. By default ``Left`` and ``Right``, or ``lower`` and ``upper``.
    time, event : str, optional
        In place of the bounds. By default ``time`` or ``obs_time``, and ``event`` or ``status``.
    entry : str, optional
        The column of entry times; in the wide layout, for both margins. By default ``entry``, if present.
    competing : str, optional
        The column that is 1, true or yes where death ended the follow-up; in the wide layout, for both margins. By
        default ``competing``, if present.
    levels : pair, optional
        Long layout: the values of `margin` for margin 1 and margin 2. Sorted by default.
    varying : list of str, optional
        Long layout: the columns that become ``name_1`` and ``name_2``. By default those that differ within a
        subject.
    event_code : str or number, optional
        The code that means an event, where events are not coded 1/0, true/false or yes/no. A column named like
        ``censored`` needs it, except for ADaM's ``CNSR``, in which 0 is an event.
    competing_code : str, number or list of them, optional
        The codes that mean death in the column of events, as in ``event_code=2, competing_code=1``.
    drop : list of str, optional
        Columns to leave out.
    categorical : list of str, optional
        Columns to read as factors, with their labels as they stand.
    missing : {"error", "drop", "keep"}, default="error"
        What to do when a feature is missing: raise; drop the subject, with a warning that counts them; or
        keep NaN for an imputer. ``"drop"`` also drops subjects with a time but no status, or the reverse. It
        refuses gaps that follow the outcome, as when no censored subject has a time.
    na_values : list or dict, optional
        Values that mean missing, such as ``-9``, besides an empty cell, ``NA``, ``N/A``, ``NaN``, ``NULL``
        and ``.``. A dict gives each column its own, as in ``{"age": [999]}``.
    sep, decimal, encoding : str, optional
        The separator, decimal mark and encoding of a text file. Detected by default.
    sheet : str, optional
        The name of the Excel sheet, if several could hold the data.
    object_name : str, optional
        The name of the data frame, if an R file holds several.
    keep : list of str, optional
        The only features to read. They come in the file's order.
    origin : str, optional
        The column of the dates from which time is counted. Times, bounds and entry times are then dates too.
    time_unit : {"days", "weeks", "months", "years"}, default="days"
        The unit of the times that come from dates. A year has 365.25 days, and a month a twelfth of that.
    date_format : str, optional
        How dates are written, as for ``datetime.strptime``, or ``"serial"`` for numbers that count days. It is
        needed only where the file leaves doubt, as about the order of day and month.
    audit : {"raise", "warn"}, default="raise"
        What to do about data that would give a wrong result and yet could be meant, such as an age of 999, the
        date 9999-12-31 or a subject who repeats. ``"warn"`` reads them as they stand; a fit then needs it too.
    gap_times : {1, 2, False}, optional
        The margin that starts at the other's event, as in ``BivariateSurv.from_bounds``.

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

    Notes
    -----
    In a text file, a title above the header, empty rows and stray spaces are skipped. Text that is neither UTF-8 nor
    UTF-16 is read as Windows-1252, with a warning. R's row names are left out, unless ``id="row.names"``. ADaM's
    columns that describe the outcome, such as ``ADT`` and ``EVNTDESC``, are left out unless `keep` or `varying` lists
    them. A column that is left out is never converted, so its gaps cost no subject.

    R, SAS, Stata, SPSS and Parquet files declare their columns' types, which are read as follows.

    - A factor, or numbers that all have labels, become a factor of the labels. If only some have labels, they stay
      numbers, with a warning, since those are usually codes for missing. Codes that are declared missing are missing.
    - Digits that are declared as text, such as the site codes ``01`` and ``02``, become a factor. Only text with
      decimals, more than 12 different values and no leading zero is a measurement. In Excel, such a column is a
      factor only if a cell has a leading zero.
    - An event's labels count if they are yes and no, and otherwise its values do. Labels such as 0 "dead" and 1
      "alive" need `event_code`.
    - Durations become times in `time_unit`. If all have one unit in R and `time_unit` is days, they keep that unit,
      which for lubridate's ``Duration`` and ``Interval`` is seconds.
    - R's date-times without a time zone are dates if all are midnights in some zone. Otherwise they take the zone of
      the other dates, or UTC.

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
    reading = read(Path(path).expanduser(), ReadOptions.of(locals()))
    return reading.X, reading.y
