"""SAS, Stata and SPSS files, through pyreadstat."""

import codecs
import re
from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from ..._common import Array
from ..._messages import Message
from .dates import after_epoch
from .table import Labelled, RawTable, in_one_pass, reading, trim, typed_table

_READERS = {".xpt": "read_xport", ".sas7bdat": "read_sas7bdat", ".dta": "read_dta"}
_DAY = 86_400
# The formats that make a number a date or a duration: their pattern, the epoch, and the seconds in one unit.
_TEMPORAL: dict[str, tuple[tuple[str, str | None, float], ...]] = {
    "SAS": (
        (
            r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|EURDFDT|(E|B|IS)8601(DT|DN|DX|DZ|LX)",
            "1960-01-01",
            1,
        ),
        (
            r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ|YYQR)[BCDNPS]?|MONYY|YYMON|JULIAN|WORDDAT[EX]|WEEKDAT[EX]"
            r"|NLDATE[A-Z]*|EURDF[A-Z]+|(E|B|IS)8601DA|YEAR|MONTH|MONNAME|DAY|DOWNAME|WEEKDAY|QTR|NENGO|MINGUO",
            "1960-01-01",
            _DAY,
        ),
        (r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601(TM|TZ)", None, 1),
    ),
    "Stata": ((r"%-?t[cC].*", "1960-01-01", 1e-3), (r"%-?t?d.*", "1960-01-01", _DAY)),
    "SPSS": ((r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", 1), (r"[DM]?TIME", None, 1)),
}
# Stata also counts weeks, months, quarters and half years since 1960, and years since 0.
_PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2, "y": 1}
_SET_ENCODING = Message("If its text is at fault, set `encoding`, such as to 'cp1252' or 'utf-8'")


def read_labelled(
    content: bytes, kind: str, ending: str, wanted: Callable[[str], bool], encoding: str | None
) -> RawTable:
    import pyreadstat

    reader = getattr(pyreadstat, _READERS.get(ending, "read_sav"))

    # pyreadstat knows iconv's spellings, such as euc-kr, and not all of Python's.
    encoding = encoding and codecs.lookup(encoding).name.replace("_", "-")

    def read(**options: Any) -> tuple[dict[str, Any], Any]:
        file = BytesIO(content)
        return reader(
            file, output_format="dict", disable_datetime_conversion=True, encoding=encoding, **options
        )

    with reading(kind, _SET_ENCODING + ". "):
        about = read(metadataonly=True)[1]
        if ending == ".xpt":
            _check_transport_file(content)
        names = list(about.column_names)
        column = in_one_pass(names, wanted, lambda some: read(usecols=some)[0])
        # Counted in a column of numbers, which no encoding can spoil.
        counted = min(names, key=lambda n: (about.readstat_variable_types[n] == "string", not wanted(n)))
        n_rows = len(column(counted))

    def load(name: str) -> Any:
        try:
            return _converted(column(name), name, about, kind)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            raise ValueError(f"{error}. " + _SET_ENCODING) from error

    return typed_table(names, [partial(load, name) for name in names], n_rows, form=kind)


def _check_transport_file(content: bytes) -> None:
    """A transport file does not count its rows, so nothing else would show that some are lost or foreign."""
    if len(content) % 80:
        raise ValueError("it is cut short, since its length is no multiple of 80 bytes")
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) ", content)) > 1:
        raise ValueError("it holds several data sets, and only a file with one can be read")


def _converted(cells: Any, name: str, about: Any, kind: str) -> Any:
    def texts(values: Any) -> list[str]:
        return [trim(value) if isinstance(value, str) else "" for value in values]

    storage = about.readstat_variable_types[name]
    if storage == "string":
        return np.array(texts(cells), dtype=object)
    numbers = np.array(cells, dtype=float)
    if storage == "float":
        # Stata stores decimals in single precision; the shortest text gives back the 0.1 that was typed.
        whole = numbers == np.round(numbers)
        numbers = np.where(whole, numbers, numbers.astype(np.float32).astype(str).astype(float))
    if (temporal := _temporal(numbers, about.original_variable_types.get(name) or "", kind)) is not None:
        return temporal
    labels = {k: v for k, v in about.variable_value_labels.get(name, {}).items() if not isinstance(k, str)}
    return (
        Labelled(numbers, dict(zip(map(float, labels), texts(labels.values()), strict=True)))
        if labels
        else numbers
    )


def _temporal(numbers: Array, display: str, kind: str) -> Array | None:
    """The numbers as dates or durations, if their display format makes them so."""
    if period := re.match(r"%-?t([wmqhy])", display):
        years, part = np.divmod(numbers - 1960 * (period[1] == "y"), _PERIODS_A_YEAR[period[1]])
        known = np.isfinite(numbers)
        months = 12 * years + (0 if period[1] == "w" else part * 12 / _PERIODS_A_YEAR[period[1]])
        starts = np.datetime64("1960-01") + np.where(known, months, 0).astype("timedelta64[M]")
        return starts + after_epoch(part * 7 * _DAY * (period[1] == "w"), None)
    word = display if kind == "Stata" else re.sub(r"\d*\.?\d*$", "", display.upper())
    for pattern, epoch, seconds in _TEMPORAL[kind]:
        if re.fullmatch(pattern, word):
            return after_epoch(numbers * seconds, epoch)
    return None
