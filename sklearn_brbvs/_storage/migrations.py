"""What an estimator from an older file or pickle lacks."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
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
    "extrapolate": True,
    "shrinkage": False,
    "unshrunk": None,
    "reference_levels": None,
    "n_features_to_select": None,
}


def earlier_attributes(learnt: Mapping[str, Any]) -> dict[str, Any]:
    """`learnt` holds the settings too. A selector's `terminal` was then never read from the data."""
    terminal = {1: 1, "margin1": 1, 2: 2, "margin2": 2}.get(learnt.get("terminal", 0))
    of_selector: dict[str, Any] = (
        {"_public_notes": False, "terminal_": terminal, "selected_for_death_": []}
        if "_notes" in learnt
        else {}
    )
    return {"margin_names_": None, "weight_type_": None} | of_selector


def completed(parameters: Iterable[str], settings: Mapping[str, Any]) -> dict[str, Any]:
    """An estimator's stored `settings`, with the earlier value of each of its `parameters` that they lack."""
    earlier = {name: _EARLIER_SETTINGS[name] for name in parameters if name in _EARLIER_SETTINGS}
    if "extrapolate" in settings or (inner := settings.get("estimator")) is None:
        return earlier | dict(settings)
    # An older selector took its method from its estimator, and ignored that one's copula and links.
    inner = copy(inner)
    inner.copula, inner.margins = "auto", "PH"
    return earlier | {"method": inner.method} | dict(settings) | {"estimator": inner}


def notes_to_save(notes: Sequence[str], public: bool) -> list[str]:
    """Notes from an older file may quote rows, so saving it again keeps only their number."""
    if public or not notes:
        return list(notes)
    return [
        f"The fit's warnings, {len(notes)} in all, were left out, since they may quote rows. Fit again to see them."
    ]
