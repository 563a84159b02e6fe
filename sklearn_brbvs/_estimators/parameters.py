"""The parameters that describe a model, checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import between, margin_index, one_of, whole_number
from .._data.provenance import read_margin_names
from .._data.sample import read_weight_type
from .._messages import Message, value_error
from .._model.baseline import SCALES
from .._model.links import LINKS, get_link
from .._model.options import ModelOptions
from ..copulas._registry import CODES, get_family

# What a selector takes from its `estimator`.
INHERITED = ("n_basis", "df", "smoothing", "max_iter", "method", "covariance", "weight_type", "margin_names")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def read_options(
    copula: Any,
    margins: Any,
    baseline: Any,
    n_basis: Any = 10,
    df: Any = 3,
    smoothing: Any = "auto",
    max_iter: Any = 500,
    method: Any = "joint",
    covariance: Any = "auto",
    weight_type: Any = "auto",
    terminal: Any = None,
    margin_names: Any = None,
) -> ModelOptions:
    df = between("df", df, 2)
    names = CODES if _is_auto(copula) else [copula] if isinstance(copula, str) else copula
    if not isinstance(names, Sequence | np.ndarray) or not len(names):
        raise value_error(
            "<copula> must be a code such as 'C0', a name, a list of them or 'auto'; got {!r}.", copula
        )
    pair = [margins] * 2 if isinstance(margins, str) else margins
    if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
        raise value_error("<margins> must be one link or a pair, such as ('PH', 'PO'); got {!r}.", margins)
    return ModelOptions(
        tuple({family.code: family for family in (get_family(name, df) for name in names)}.values()),
        tuple(LINKS if _is_auto(name) else (get_link(name),) for name in pair),
        one_of("baseline", baseline, SCALES),
        whole_number("n_basis", n_basis, 2),
        None if _is_auto(smoothing) else between(Message("<smoothing>, unless 'auto',"), smoothing, 0),
        whole_number("max_iter", max_iter, 1),
        one_of("method", method, ("joint", "two-stage")) == "two-stage",
        one_of("covariance", covariance, ("auto", "model", "robust")),
        read_weight_type(weight_type),
        None if terminal is None else margin_index(terminal, "terminal"),
        read_margin_names(margin_names),
    )
