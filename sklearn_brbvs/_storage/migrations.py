"""What an estimator from an older file or pickle lacks."""

from collections.abc import Iterable, Sequence
from typing import Any

# For each parameter that came after the first release, the value that gives the answers from before it.
_EARLIER_SETTINGS = {
    "method": "joint",
    "covariance": "auto",
    "weight_type": "frequency",
    "terminal": None,
    "margin_names": None,
    "treated": None,
    "audit": "warn",
    "fdr": None,
    "effects": "linear",
    "max_steps": None,
    "screen": True,
    "shared": False,
}
EARLIER_ATTRIBUTES = {"margin_names_": None, "weight_type_": None}


def earlier_settings(parameters: Iterable[str]) -> dict[str, Any]:
    return {name: _EARLIER_SETTINGS[name] for name in parameters if name in _EARLIER_SETTINGS}


def notes_to_save(notes: Sequence[str], public: bool) -> list[str]:
    """Notes from an older file may quote rows, so saving it again keeps only their number."""
    if public or not notes:
        return list(notes)
    return [
        f"The fit's warnings, {len(notes)} in all, were left out, since they may quote rows. Fit again to see them."
    ]
