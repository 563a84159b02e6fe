"""From an estimator that wraps a copula model to the model itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.selector import Selector


def unwrap(estimator: Any, X: Any) -> tuple[CopulaSurvivalRegressor, Any]:
    """The fitted model inside an estimator, and X as that model takes it.

    Pipelines and searches pass on only a few methods. This gives access to all the others.

    Parameters
    ----------
    estimator : fitted estimator
        A `CopulaSurvivalRegressor` or one of this package's selectors, inside any nest of Pipelines, searches,
        `RFE` and `FrozenEstimator`.
    X : array or frame
        As `estimator` takes it.

    Returns
    -------
    model : CopulaSurvivalRegressor
    X : array or frame

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", 200, 3, random_state=0, return_X_y=True)
    >>> pipeline = make_pipeline(StandardScaler(), CopulaSurvivalRegressor("C0")).fit(X, y)
    >>> model, scaled = unwrap(pipeline, X)
    >>> model.predict_survival_function(scaled, [1, 2], margin=1).shape
    (200, 2)
    """
    *wrappers, model = layers(estimator)
    for wrapper in wrappers:
        if isinstance(wrapper, Pipeline):
            for _, step in wrapper.steps[:-1]:
                if step is not None and not isinstance(step, str):
                    X = step.transform(X)
        elif isinstance(wrapper, Selector):
            X = wrapper._inner(X)[1]
        elif isinstance(wrapper, RFE):
            X = wrapper.transform(X)
            # RFE fits on a plain array, whatever set_output makes its transform give.
            if hasattr(X, "columns") and not hasattr(wrapper.estimator_, "feature_names_in_"):
                X = np.asarray(X)
    return model, X


def layers(estimator: Any) -> Iterator[Any]:
    """The estimator and each one inside it, down to the fitted regressor."""
    while not isinstance(estimator, CopulaSurvivalRegressor):
        yield estimator
        estimator = _inside(estimator)
    check_is_fitted(estimator)
    yield estimator


def _inside(wrapper: Any) -> Any:
    if isinstance(wrapper, FrozenEstimator):
        return wrapper.estimator
    if isinstance(wrapper, Pipeline):
        return wrapper.steps[-1][1]
    if isinstance(wrapper, Selector | RFE) or hasattr(wrapper, "refit"):
        check_is_fitted(wrapper)
        name = "estimator_" if isinstance(wrapper, Selector | RFE) else "best_estimator_"
        if hasattr(wrapper, name):
            return getattr(wrapper, name)
        if not getattr(wrapper, "refit", True):
            raise ValueError(f"This {type(wrapper).__name__} holds no model. Fit it with refit=True.")
    raise ValueError(
        f"Found {type(wrapper).__name__} where a copula model was expected. Pass a fitted "
        "CopulaSurvivalRegressor or selector of this package, or a Pipeline, search or RFE that ends in one."
    )
