"""What the steps before a model made of its columns, and fits to several imputations put on one scale."""

from contextlib import suppress
from dataclasses import replace
from pickle import PicklingError
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from sklearn import impute, preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import RFE, SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from .._common import listing
from .._design.design import Term
from .._design.recipe import PlainColumns
from .._inference.fitted import FittedModel
from .._present.tables import column_names
from .selector import Selector
from .unwrap import fitted_model, layers

_SCALERS = (
    preprocessing.StandardScaler,
    preprocessing.RobustScaler,
    preprocessing.MinMaxScaler,
    preprocessing.MaxAbsScaler,
)
# They pass some columns on as they are, and name any new ones by what they mean.
_KEEPERS = (impute.SimpleImputer, impute.KNNImputer, impute.MissingIndicator, preprocessing.OneHotEncoder)


class _Column(NamedTuple):
    """``(x - centre) / scale``. Two pipelines have the same `x` if its `history` is the same."""

    history: tuple[Any, ...] = ()
    centre: float = 0.0
    scale: float = 1.0


def with_common_scalers(estimators: list[Any]) -> list[FittedModel]:
    """Each one's fit, as if its scalers had had the mean centre and the mean scale of them all."""
    fits, columns = zip(*map(_read_columns, estimators), strict=True)
    changes: list[dict[str, tuple[float, float]]] = [{} for _ in fits]
    for name in columns[0]:
        histories, centres, scales = zip(*(own.get(name, columns[0][name]) for own in columns), strict=True)
        if len(set(histories)) > 1:
            steps = dict.fromkeys(step[0] for history in histories for step in history)
            raise ValueError(
                f"Column {name!r} does not mean the same in all the fits, so they cannot be pooled. It comes from "
                f"{listing(steps)}. Only a scaler may differ between imputations. Fit any other step once, and give it "
                "to every Pipeline in a FrozenEstimator."
            )
        if np.ptp(centres) or np.ptp(scales):
            for own, centre, scale in zip(changes, centres, scales, strict=True):
                own[name] = (np.mean(centres) - centre) / scale, np.mean(scales) / scale
    return list(map(_rescaled, fits, changes))


def _read_columns(estimator: Any) -> tuple[FittedModel, dict[str, _Column]]:
    *wrappers, model = layers(estimator)
    columns, fitted = None, fitted_model(model)
    for wrapper in wrappers:
        if isinstance(wrapper, Pipeline):
            columns = _after([step for _, step in wrapper.steps[:-1]], columns)
        elif isinstance(wrapper, Selector | RFE):
            columns = _after([wrapper], columns)
    named = dict(zip(column_names(fitted.schema), _given_to(model, columns), strict=True))
    return fitted, {name: named[name] for name in fitted.design.inputs}


# Each column, or one that stands for all that an unknown step gives, or None for those of X.
_Columns = list[_Column] | _Column | None


def _names(step: Any) -> list[str]:
    return list(getattr(step, "feature_names_in_", [f"x{k}" for k in range(step.n_features_in_)]))


def _given_to(step: Any, columns: _Columns) -> list[_Column]:
    if isinstance(columns, list):
        return columns
    before = () if columns is None else columns.history
    return [_Column((*before, (name,))) for name in _names(step)]


def _after(steps: list[Any], columns: _Columns) -> _Columns:
    for step in steps:
        if isinstance(step, FrozenEstimator):
            columns = _after([step.estimator], columns)
        elif isinstance(step, Pipeline):
            columns = _after([inner for _, inner in step.steps], columns)
        elif step is None or isinstance(step, str) or getattr(step, "func", True) is None:  # they pass all on
            continue
        elif isinstance(step, _SCALERS):
            columns = _scaled(step, _given_to(step, columns))
        elif isinstance(step, ColumnTransformer) and not step.transformer_weights:
            columns = _side_by_side(step, _given_to(step, columns))
        # IterativeImputer cannot be imported until the user has enabled it.
        elif isinstance(step, (*_KEEPERS, SelectorMixin)) or type(step).__name__ == "IterativeImputer":
            known = dict(zip(_names(step), _given_to(step, columns), strict=True))
            columns = [known.get(name, _Column(((name,),))) for name in step.get_feature_names_out()]
        else:
            columns = _Column(((type(step).__name__, _state_of(step), tuple(columns or ())),))
    return columns


def _scaled(scaler: Any, columns: list[_Column]) -> list[_Column]:
    at_zero, at_one = scaler.inverse_transform(np.outer([0.0, 1.0], np.ones(len(columns))))
    return [
        _Column((*history, (type(scaler).__name__,)), centre + scale * zero, scale * (one - zero))
        for (history, centre, scale), zero, one in zip(columns, at_zero, at_one, strict=True)
    ]


def _side_by_side(step: ColumnTransformer, columns: list[_Column]) -> list[_Column]:
    places, found = pd.DataFrame([range(len(columns))], columns=_names(step)), list[_Column]()
    for name, part, taken in step.transformers_:
        if width := step.output_indices_[name].stop - step.output_indices_[name].start:
            own = _after([part], [columns[k] for k in np.ravel(_safe_indexing(places, taken, axis=1))])
            assert own is not None
            found += (
                own if isinstance(own, list) else [_Column((*own.history, (f"x{k}",))) for k in range(width)]
            )
    return found


def _state_of(step: Any) -> Any:
    if isinstance(step, preprocessing.FunctionTransformer):  # it learns nothing, and may hold a lambda
        return getattr(step.func, "__code__", repr(step.func)), repr(step.kw_args)
    with suppress(PicklingError, TypeError, AttributeError):
        return joblib.hash(step)
    return id(step)


def _rescaled(fitted: FittedModel, changes: dict[str, tuple[float, float]]) -> FittedModel:
    """For its tables alone. Each column that it read is `shift + ratio` times the common one."""

    def rescaled(term: Term) -> Term:
        if term.penalty is not None or changes.keys().isdisjoint(term.inputs):
            return term
        pieces = [piece for product in term.recipe.products for piece in product]
        straight = isinstance(term.recipe, PlainColumns) or (
            len(pieces) == 1 and pieces[0].levels is None and pieces[0].variable.tree[0] == "column"
        )
        if not straight or len(term.inputs) != len(term.columns):
            raise ValueError(
                f"The term {term.label!r} is not one column as it stands, and its columns were scaled differently in "
                "each imputation, so it cannot be pooled. Leave the scaler out, since the model needs none, or fit it "
                "once and give it to every Pipeline in a FrozenEstimator."
            )
        shift, ratio = np.transpose([changes.get(name, (0, 1)) for name in term.inputs])
        return replace(term, center=(term.center - shift) / ratio, scale=term.scale / ratio)

    design, alone = fitted.design, fitted.cause_specific
    design = replace(
        design, terms=tuple(map(rescaled, design.terms)), shrunk=tuple(map(rescaled, design.shrunk))
    )
    return replace(fitted, design=design, cause_specific=alone and _rescaled(alone, changes))
