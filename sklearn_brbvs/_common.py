"""Names, types and message helpers that every layer shares."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._messages import Message, naming_rows, private

Array = NDArray[Any]
# Describes the rows in a mask: by position for arrays and frames, by line for files. Only their number is public.
Where = Callable[[Array], str]

EQUATIONS = ("margin1", "margin2", "dependence")
IN_TABLES = ("shared", *EQUATIONS)  # the order of their rows
MARGIN1, MARGIN2, DEPENDENCE = 0, 1, 2  # places in EQUATIONS
MARGINS = (MARGIN1, MARGIN2)

_PACKAGE = os.path.dirname(__file__) + os.sep


def by_equations(tables: list[Any]) -> Any:
    """The rows of these frames as one, equation by equation."""
    import pandas as pd  # which workers do without

    return pd.concat(tables).sort_values(
        "equation", key=lambda names: names.map(IN_TABLES.index), kind="stable", ignore_index=True
    )


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, for a message: ``'a', 'b' and 3 more``."""
    values = list(items)
    shown = ", ".join(repr(v.item() if isinstance(v, np.generic) else v) for v in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most} more"


def places(unit: str, numbers: Array, ending: str = "") -> Message:
    """``lines 4, 7`` on the screen, and ``2 lines`` in what is stored."""
    unit += "s" if len(numbers) > 1 else ""
    return private(f"{unit} {listing(numbers)}{ending}", f"{len(numbers):,} {unit}")


def rows_at_fault(mask: Array) -> Message:
    """The first positions where `mask` holds, for a message."""
    return naming_rows(places("row", np.flatnonzero(mask), " (counted from 0)"), mask)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
