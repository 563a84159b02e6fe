"""From an estimator that wraps a copula model to the model itself."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._checks import is_auto
from .._common import MARGINS, Array, Where, warn
from .._data.death import read_death
from .._data.outcomes import Outcomes, outcomes_of
from .._data.sample import Sample
from .._data.table import Table
from .._diagnostics.checks import Evidence
from .._inference import curves, mortality
from .._inference.fitted import FittedModel
from .._model.build import covariates_of
from .._model.model import Model
from ..exceptions import InferenceWarning
from .regressor import CopulaSurvivalRegressor
from .selector import Selector

T = TypeVar("T")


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
            X = wrapper._kept_frame(X)
        elif isinstance(wrapper, RFE):
            X = wrapper.transform(X)
            # RFE fits on a plain array, whatever set_output makes its transform give.
            if hasattr(X, "columns") and not hasattr(wrapper.estimator_, "feature_names_in_"):
                X = np.asarray(X)
    return model, X


def fitted_model(model: CopulaSurvivalRegressor) -> FittedModel:
    """The one way for the layers above to reach what a regressor has learnt."""
    return model._fitted


def for_scores(model: CopulaSurvivalRegressor) -> CopulaSurvivalRegressor:
    """The model, extrapolating: rows that outlast its follow-up must be scored too, and they show if it errs."""
    return model._quietly(extrapolate=True)


def for_figures(model: CopulaSurvivalRegressor) -> CopulaSurvivalRegressor:
    """The model, without its warning of the follow-up, since a curve is seen to stop there."""
    return model._quietly()


def predictable_until(model: CopulaSurvivalRegressor, X: Any) -> Array:
    """(margins, rows): the last time for which the model predicts."""
    return model._predictable_until(covariates_of(model._fitted.design, model._table(X)))


def read_target(model: CopulaSurvivalRegressor, X: Any, y: Any) -> Array:
    """y as the regressor reads it, checked against X."""
    return model._read_target(model._table(X), y)


def read_outcomes(model: CopulaSurvivalRegressor, X: Any, y: Any) -> Outcomes:
    """y as the regressor reads it, checked against X, with the margins of the fit. The two must agree about death."""
    target, fitted = read_target(model, X, y), model._fitted
    outcomes, given = model._outcomes(target), outcomes_of(target)
    if fitted.margins.competing and given.competing is not None:
        return replace(outcomes, margins=replace(outcomes.margins, competing=given.margins.competing))
    if given.competing is not None and given.competing.any():
        raise ValueError(
            "y has deaths that compete with the events, but the model was fitted without such deaths, so its risks do "
            "not allow for them. Fit it to outcomes that mark these deaths too."
        )
    if fitted.margins.competing and fitted.dying and fitted.dying.fitted:
        raise ValueError(
            "The model's risks allow for a competing death, but y does not say who died. Build y with competing_code, "
            "or with competing1 and competing2, as for the fit."
        )
    if is_auto(model.terminal) and fitted.margins.death is None and (terminal := read_death(given).terminal):
        warn(
            f"In y, margin {terminal} looks like death, but the fit found none, so deaths count here as censoring. Fit "
            f"with terminal={terminal} if it is death, or with terminal=None if it is not.",
            InferenceWarning,
        )
    return replace(outcomes, margins=replace(outcomes.margins, competing=None), competing=None)


def hazard_of_death(model: CopulaSurvivalRegressor, X: Any, margin: int, times: Array) -> Array:
    """(rows, times): the cumulative hazard of the competing death that ends this margin, or 0."""
    hazards, (rows,) = model._with_death([model._table(X)], (margin,))
    if hazards.death is None or rows.death is None or (end := hazards.ends[margin]) is None:
        return np.zeros((len(rows.events), len(times)))
    return curves.cumulative_hazard(hazards.death, rows.death, end, times, None)[0]


def incidence_after_other(
    model: CopulaSurvivalRegressor, X: Any, margin: int, landmark: float, times: Array
) -> Array:
    """What the conditional Brier score judges where death competes."""
    model._require_dependence()
    hazards, (rows,) = model._with_death([model._audited(model._table(X))], MARGINS)
    return mortality.incidence_after_other(hazards, rows, margin, landmark, times)


def audited(model: CopulaSurvivalRegressor, X: Any, where: Where) -> Table:
    """X for the model's predictions, after an audit that names rows in the caller's way."""
    return model._audited(model._table(X), where=where)


def layers(estimator: Any) -> Iterator[Any]:
    """The estimators that X passes through, from the outermost down to the fitted regressor."""
    for layer in _walk(estimator):
        if isinstance(layer, CopulaSurvivalRegressor):
            check_is_fitted(layer)
            yield layer
            return
        yield layer
        if isinstance(layer, FrozenEstimator | Pipeline):
            continue
        if isinstance(layer, Selector | RFE) or hasattr(layer, "refit"):
            check_is_fitted(layer)
            if hasattr(layer, "estimator_" if isinstance(layer, Selector | RFE) else "best_estimator_"):
                continue
            if not getattr(layer, "refit", True):
                raise ValueError(f"This {type(layer).__name__} holds no model. Fit it with refit=True.")
        raise ValueError(
            f"Found {type(layer).__name__} where a copula model was expected. Pass a fitted "
            "CopulaSurvivalRegressor or selector of this package, or a Pipeline, search or RFE that ends in one."
        )


def find(estimator: Any, kind: type[T]) -> T:
    """The fitted `kind` that a figure is about, which may be any step of a Pipeline."""
    for layer in _walk(estimator):
        if isinstance(layer, kind):
            check_is_fitted(layer)
            return layer
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    no_refit = any(getattr(layer, "refit", True) is False for layer in _walk(estimator))
    raise ValueError(
        f"This figure needs a fitted {kind.__name__}, alone or inside a selector, Pipeline or search, but the "
        f"{type(estimator).__name__} given holds none.{' Fit it with refit=True.' if no_refit else ''}"
    )


def _walk(estimator: Any) -> Iterator[Any]:
    """The estimator and all inside it, depth first, and a Pipeline's last step first."""
    yield estimator
    if isinstance(estimator, Pipeline):
        for _, step in reversed(estimator.steps):
            yield from _walk(step)
    elif isinstance(estimator, FrozenEstimator):
        yield from _walk(estimator.estimator)
    elif (inner := getattr(estimator, "best_estimator_", getattr(estimator, "estimator_", None))) is not None:
        yield from _walk(inner)


def weight_type_of(model: CopulaSurvivalRegressor) -> str:
    """How to read the weights of any rows that a fitted model is given."""
    return model._later_weight_type


def evidence_of(estimator: Any, X: Any, y: Any, sample_weight: Any, cluster: Any) -> Evidence:
    """The model inside an estimator, with the data of its fit."""
    model, X = unwrap(estimator, X)
    return model._evidence(X, y, sample_weight, cluster)


def search_settings(selector: Selector) -> dict[str, Any]:
    """The values with which the search ran, for the parameters that may be left to it."""
    used = selector._header if isinstance(selector._header, dict) else {}
    return {name: used[name] for name in ("kmax", "tau", "metric", "alpha", "fdr") if name in used}


def model_with_rows(
    model: CopulaSurvivalRegressor, X: Any, y: Any, sample_weight: Any, cluster: Any
) -> Model:
    return model._with_rows(X, y, sample_weight, cluster)


def was_fitted_to(model: CopulaSurvivalRegressor, X: Any, y: Any, sample: Sample) -> bool:
    values, shrunk = (
        model._log_likelihoods(model._table(X), y, sample.rows, as_fitted=True),
        model._fitted.shrunk,
    )
    total = values.sum() if sample.weights is None else values @ sample.weights
    return bool(np.isclose(total, shrunk.own_log_likelihood if shrunk else model.log_likelihood_, rtol=1e-6))
