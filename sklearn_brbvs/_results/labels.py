"""Readable names for margins, terms and subjects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common import EQUATIONS

TITLES = {"margin1": "Margin 1", "margin2": "Margin 2", "shared": "Both margins", "dependence": "Dependence"}
_MOST_DIFFERENCES = 3


def equation_title(equation: str, margin_names: Sequence[str] | None) -> str:
    """A margin's own name if it has one, and otherwise a title such as "Margin 1" or "Dependence"."""
    return (TITLES | dict(zip(EQUATIONS, margin_names or (), strict=False)))[equation]


def value_text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)
