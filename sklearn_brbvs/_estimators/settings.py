"""From the parameters of a selector, the scores or the scan to the regressor whose model they search."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

from .._checks import flag
from .._messages import value_error
from .._model.specification import Specification
from .base import changed_settings, spelled
from .regressor import CopulaSurvivalRegressor


def specify(owner: Callable[..., Any], own: Mapping[str, Any]) -> Specification:
    """`own` has the `owner`'s parameters. Its `estimator` supplies those that it lacks or leaves alone."""
    estimator = CopulaSurvivalRegressor() if own.get("estimator") is None else own["estimator"]
    if not isinstance(estimator, CopulaSurvivalRegressor):
        raise ValueError(f"estimator must be a CopulaSurvivalRegressor or None; got {estimator!r}.")
    parameters, settings = signature(owner).parameters, estimator._settings()
    mine = {name: own[name] for name in parameters if name in settings}
    given, supplied = changed_settings(owner, mine), changed_settings(CopulaSurvivalRegressor, settings)
    if "shared" in mine:
        mine["shared"] = "all" if flag("shared", mine["shared"]) else None
    for name in sorted(supplied):
        searched = name.startswith("formula") or (name == "margins" and "links" in parameters)
        if searched and name not in mine:
            raise value_error("The search itself decides <{}>, so <estimator> cannot set it.", name)
        if name == "shared" and "links" not in parameters and str(settings[name]) != "all":
            raise value_error(
                "A search shares all effects or none, so <estimator> cannot list some in <shared>."
            )
        if name in given and spelled(mine[name]) != spelled(settings[name]):
            raise value_error(
                "<{}> is {!r}, but that of <estimator> is {!r}. Set it in one place.",
                name,
                own[name],
                settings[name],
            )
    found = Specification.read(settings | {name: mine[name] for name in given}, given | supplied)
    if "unshrunk" in supplied or (found.shrinkage and "feature_groups" not in parameters):
        raise value_error(
            "A search shrinks nothing but its picks, so <estimator> cannot set <{}>.",
            "unshrunk" if "unshrunk" in supplied else "shrinkage",
        )
    if found.method == "two-stage" and "refit" not in parameters:
        raise value_error(
            "This rests on the joint likelihood, so <estimator> cannot have <method='two-stage'>."
        )
    if found.robust and not parameters.keys() & {"refit", "robust"}:
        raise value_error("Scores need no variance, so <estimator> cannot have <covariance='robust'>.")
    return found
