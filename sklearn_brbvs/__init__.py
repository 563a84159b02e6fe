"""Variable selection and copula regression for pairs of censored event times."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._storage import old_pickles

__version__ = "0.1.0"

old_pickles.register()

if TYPE_CHECKING:
    from ._data.target import BivariateSurv
    from ._estimators.brbvs import BRBVSSelector
    from ._estimators.link import LinkSelector
    from ._estimators.pooling import pool
    from ._estimators.regressor import CopulaSurvivalRegressor
    from ._estimators.scan import association_scan
    from ._estimators.scores import feature_scores
    from ._estimators.stepwise import StepwiseCopulaSelector

# Names load on first use, so that `brbvs --help` does not wait for scikit-learn.
_HOMES = {
    "BRBVSSelector": "._estimators.brbvs",
    "BivariateSurv": "._data.target",
    "CopulaSurvivalRegressor": "._estimators.regressor",
    "LinkSelector": "._estimators.link",
    "StepwiseCopulaSelector": "._estimators.stepwise",
    "association_scan": "._estimators.scan",
    "feature_scores": "._estimators.scores",
    "pool": "._estimators.pooling",
}
_MODULES = (
    "copulas",
    "datasets",
    "exceptions",
    "io",
    "metrics",
    "model_selection",
    "nonparametric",
    "plotting",
)

__all__ = [
    "BRBVSSelector",
    "BivariateSurv",
    "CopulaSurvivalRegressor",
    "LinkSelector",
    "StepwiseCopulaSelector",
    "association_scan",
    "feature_scores",
    "pool",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES, "__version__"])
