"""A selector's saved file: its class, its parameters, what it has learnt, and the refit as a saved model."""

import os
from inspect import signature
from numbers import Integral
from typing import Any

from .._plain import require
from .._present.tables import column_names
from .._storage import saved_file
from .._storage.migrations import completed, earlier_attributes
from .._storage.selector_state import read_selection, write_selection
from .regressor import CopulaSurvivalRegressor


def own_class(cls: type) -> Any:
    """The selector that `cls` is, or that a user derived it from."""
    return next(base for base in cls.__mro__ if base.__module__.startswith(f"{__package__}."))


def save(selector: Any, path: str | os.PathLike[str]) -> None:
    base, refit = own_class(type(selector)), getattr(selector, "estimator_", None)
    state = selector.__getstate__()
    settings = {name: state[name] for name in base().get_params() | selector.get_params(deep=False)}
    if settings["estimator"] is not None:
        settings["estimator"] = settings["estimator"].get_params()
    if not isinstance(settings.get("random_state"), Integral | None):
        settings["random_state"] = selector.seed_
    content = {
        "class": base.__name__,
        "settings": saved_file.tagged(settings),
        "state": saved_file.tagged(write_selection(state)),
        "refit": refit is not None and refit._content(),
    }
    saved_file.write(path, "selector", content)


def load(cls: Any, path: str | os.PathLike[str]) -> Any:
    content = saved_file.read(path, "selector", cls.__name__)
    with saved_file.restoring(path):
        saved_by = content["class"]
    if saved_by != own_class(cls).__name__:
        raise ValueError(
            f"{os.fspath(path)} was saved by {saved_by}, not by {cls.__name__}. Use that class's load."
        )
    with saved_file.restoring(path):
        settings = saved_file.untagged(content["settings"])
        if (given := settings["estimator"]) is not None:
            given = completed(signature(CopulaSurvivalRegressor).parameters, given)
            settings["estimator"] = CopulaSurvivalRegressor(**given)
        settings = completed(signature(own_class(cls)).parameters, settings)
        selector, defaults = cls.__new__(cls), own_class(cls)().get_params()
        require(set(settings) <= {*defaults, *signature(cls).parameters}, "it has unknown parameters")
        learnt = read_selection(saved_file.untagged(content["state"]))
        vars(selector).update(defaults | settings | earlier_attributes(settings | learnt) | learnt)
        selector._record_columns(selector._schema)
        # A file whose parts do not fit together must fail now, and not in the middle of a report.
        if content["refit"] is not False:
            selector.estimator_ = CopulaSurvivalRegressor._from_content(content["refit"])
            read = list(column_names(selector.estimator_._state.schema))
            require(read == selector.get_feature_names_out().tolist(), "the refit has other columns")
        selector.get_support(equation=list(selector.selected_)[-1])
        repr(selector.summary())
    return selector
