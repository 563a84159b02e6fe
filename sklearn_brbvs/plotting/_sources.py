"""Find the fitted estimator that a figure is about, and check what was asked of it."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._checks import margin_index
from .._common import listing

T = TypeVar("T")


def _layers(estimator: Any) -> Iterator[Any]:
    """The estimator and all inside it, a Pipeline's last step first."""
    yield estimator
    if isinstance(estimator, Pipeline):
        for _, step in reversed(estimator.steps):
            yield from _layers(step)
        return
    for name in (
        ("estimator",) if isinstance(estimator, FrozenEstimator) else ("best_estimator_", "estimator_")
    ):
        if hasattr(estimator, name):
            yield from _layers(getattr(estimator, name))
            return


def find(estimator: Any, kind: type[T]) -> T:
    """The fitted `kind` that `estimator` is or holds."""
    for layer in _layers(estimator):
        if isinstance(layer, kind):
            check_is_fitted(layer)
            return layer
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    remedy = (
        " Fit it with refit=True." if any(getattr(e, "refit", 1) is False for e in _layers(estimator)) else ""
    )
    raise ValueError(
        f"This figure needs a fitted {kind.__name__}, alone or inside a selector, Pipeline or search, but the "
        f"{type(estimator).__name__} given holds none.{remedy}"
    )


def chosen_equations(equation: str | None, available: Sequence[str]) -> list[str]:
    """All that are available, or the one asked for."""
    if equation is None:
        return list(available)
    if equation not in available:
        raise ValueError(f"equation must be None or one of {listing(available)}; got {equation!r}.")
    return [equation]


def chosen_margins(margin: int | None) -> list[int]:
    return [1, 2] if margin is None else [margin_index(margin) + 1]
