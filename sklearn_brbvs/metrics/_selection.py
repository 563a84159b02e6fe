"""A selection, scored against the truth."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._common import listing
from .._estimators.selector import Selector
from .._estimators.unwrap import layers


class SelectionErrors(NamedTuple):
    """How a selected set differs from the true one.

    Attributes
    ----------
    false_positives, false_negatives : int
        The numbers of features selected but not true, and true but not selected.
    size, correct : int
        The numbers selected, and both selected and true.
    exact : bool
        Whether the sets are equal.
    """

    false_positives: int
    false_negatives: int
    size: int
    correct: int
    exact: bool


def selection_errors(selected: Any, truth: Any) -> Any:
    """Count a selection's false positives and false negatives.

    Parameters
    ----------
    selected : list, mask, dict or fitted selector
        Names, positions or a boolean mask; or ``{equation: one of these}``. A selector, which may end a
        Pipeline or be inside a search, stands for its ``selected_``.
    truth : list, mask or dict
        In the same form. A dict's keys say which equations are scored.

    Returns
    -------
    SelectionErrors or DataFrame
        A named tuple of ``false_positives, false_negatives, size, correct, exact``. For dicts, a frame with
        these columns, indexed by equation.

    Examples
    --------
    >>> selection_errors(["x1", "x7"], ["x1", "x2", "x3"])
    SelectionErrors(false_positives=1, false_negatives=2, size=2, correct=1, exact=False)
    """
    if hasattr(selected, "fit"):
        selected = _selection_of(selected)
    if isinstance(selected, Mapping) != isinstance(truth, Mapping):
        raise ValueError(
            "selected and truth must both be lists, or both be {equation: names}, as a selector's selected_ is. "
            "To score one equation, pass selected_['margin1'] or the like."
        )
    if not isinstance(truth, Mapping):
        return _compare(selected, truth)
    if missing := [equation for equation in truth if equation not in selected]:
        raise ValueError(f"truth has the equations {listing(missing)}, but selected has {listing(selected)}.")
    return pd.DataFrame(
        [_compare(selected[equation], truth[equation]) for equation in truth],
        index=pd.Index(list(truth), name="equation"),
        columns=list(SelectionErrors._fields),
    )


def _selection_of(estimator: Any) -> dict[str, list[str]]:
    for layer in layers(estimator):
        if isinstance(layer, Selector):
            check_is_fitted(layer)
            return layer.selected_
    raise ValueError(
        f"This {type(estimator).__name__} does not end in a selector of this package. "
        "Pass the selector itself, or the names that were selected."
    )


def _compare(selected: Any, truth: Any) -> SelectionErrors:
    (picked, picked_form), (true, true_form) = _members("selected", selected), _members("truth", truth)
    if picked_form and true_form and picked_form != true_form:
        raise ValueError(f"selected is {picked_form} but truth is {true_form}. Give both in the same form.")
    extra, missed = picked - true, true - picked
    return SelectionErrors(len(extra), len(missed), len(picked), len(picked & true), picked == true)


def _members(name: str, features: Any) -> tuple[set[Any], str | None]:
    """The set, and the form in which it was given."""
    if isinstance(features, str) or not isinstance(features, Iterable) or getattr(features, "ndim", 1) != 1:
        raise ValueError(f"{name} must be a list of names or positions, or a boolean mask; got {features!r}.")
    items = list(features)
    if not items:
        return set(), None
    if all(isinstance(item, bool | np.bool_) for item in items):
        return set(np.flatnonzero(items).tolist()), f"a mask of length {len(items)}"
    if all(isinstance(item, str) for item in items):
        return set(items), "a list of names"
    if not all(isinstance(item, Integral) for item in items):
        raise ValueError(
            f"{name} must hold only names, only positions or only booleans; got {listing(items)}."
        )
    if len(set(items)) < len(items):
        raise ValueError(f"{name} repeats a position. If it is a mask of 0 and 1, convert it to booleans.")
    return set(items), "a list of positions"
