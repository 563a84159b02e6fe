"""Expression trees, and the interpreter that evaluates them.

A tree is a nested tuple, one of::

    ("column", slot)                        one of the columns that the expression reads
    ("constant", value)
    ("call", name, *trees)                  a function of ELEMENTWISE or BASES
    ("learn", name, trees, keyword trees)   a transform that learns from the data; `freeze` replaces it
    ("python", source)                      anything else: run as the user's code, and never saved
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array
from .._data.levels import Factor
from .learned import BASES, LEARNERS, Tree

Columns = Sequence[Array | Factor]

_UFUNCS = """abs absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil cos cosh divide
    equal exp exp2 expm1 fabs floor floor_divide greater greater_equal heaviside hypot less less_equal log
    log10 log1p log2 logaddexp logical_and logical_not logical_or logical_xor maximum minimum mod multiply
    negative not_equal positive power reciprocal rint sign sin sinh sqrt square subtract tan tanh trunc"""

# Each function with the numbers of arguments that it takes.
ELEMENTWISE: dict[str, tuple[Callable[..., Any], tuple[int, ...]]] = {
    **{name: (getattr(np, name), (getattr(np, name).nin,)) for name in _UFUNCS.split()},
    "clip": (np.clip, (3,)),
    "digitize": (np.digitize, (2,)),
    "isin": (lambda x, values: pd.Series(x).isin(list(values)).to_numpy(), (2,)),
    "round": (lambda x, decimals=0: np.round(x, int(decimals)), (1, 2)),
    "where": (np.where, (3,)),
}
_TAKE_TEXT = ("equal", "not_equal", "isin", "where")
_BUILTINS = {f.__name__: f for f in (abs, bool, float, int, len, list, max, min, range, round, str, sum)}
PYTHON_NAMES: dict[str, Any] = {
    **_BUILTINS,
    **{name: getattr(np, name) for name in ("exp", "exp2", "log", "log10", "log2")},
    "I": lambda x: x,
    "np": np,
    "pd": pd,
}


def slot_name(slot: int) -> str:
    """What stands for a column in Python source, where its own name must never appear."""
    return f"_brbvs_column_{slot}_"


def evaluate(tree: Tree, columns: Columns) -> Any:
    """The value of a frozen tree."""
    kind, content, *arguments = tree
    if kind == "column":
        return columns[content]
    if kind == "constant":
        return content
    if kind == "learn":
        raise ValueError(f"{content}() cannot be an option of another transform")
    if kind == "python":
        return _run_python(content, columns)
    values = [_operand(evaluate(argument, columns)) for argument in arguments]
    if content in BASES:
        return BASES[content](numeric(values[0]), *values[1:])
    return _apply(content, values)


def numeric(value: Any) -> Array:
    """A value as one column of numbers."""
    array = np.asarray(_operand(value))
    if array.dtype.kind not in "biuf" or array.ndim != 1:
        raise ValueError("it needs one column of numbers")
    return array.astype(float, copy=False)


def _operand(value: Any) -> Any:
    return value.values() if isinstance(value, Factor) else value


def _apply(name: str, values: list[Any]) -> Array:
    operands = [value if value is None else _floats_or_text(value) for value in values]
    is_text = [operand is not None and operand.dtype == object for operand in operands]
    if any(is_text) and name not in _TAKE_TEXT:
        raise ValueError("text can be compared with == and !=, but has no arithmetic or order")
    if any(is_text) and not all(is_text) and name != "where":
        raise ValueError("it compares text with numbers")
    result = _keeping_truth(ELEMENTWISE[name][0](*operands))
    # A comparison must not hide a NaN, as in log(x) > 0. The branch of where() that is not taken may.
    for operand in operands[:1] if name in ("where", "isin", "digitize") else operands:
        if operand is not None and operand.dtype == float and np.isnan(operand).any():
            result = np.where(np.isnan(operand), np.nan, result)
    return result


def _keeping_truth(value: Any) -> Array:
    """Truth values are kept to the end, so that C(x > 0) has the levels False and True."""
    array = np.asarray(value)
    return array if array.dtype == bool else _floats_or_text(array)


def _floats_or_text(value: Any) -> Array:
    array = np.asarray(value)
    return array.astype(float if array.dtype.kind in "biuf" else object, copy=False)


def _run_python(source: str, columns: Columns) -> Any:
    scope = {slot_name(slot): pd.Series(_operand(column), copy=True) for slot, column in enumerate(columns)}
    result = eval(source, {"__builtins__": {"__import__": __import__}, **PYTHON_NAMES, **scope})
    if isinstance(getattr(result, "dtype", None), pd.CategoricalDtype):
        categorical = pd.Categorical(result)
        if (categorical.codes < 0).any():
            return np.where(categorical.codes < 0, np.nan, 0.0)
        return Factor(categorical.codes.astype(np.intp), tuple(map(str, categorical.categories)))
    return _keeping_truth(result)


def _check_row_by_row(tree: Tree, columns: Columns) -> None:
    """Refuse code such as ``x - x.mean()``, which would mean something else on the rows of a prediction."""
    whole = np.asarray(_operand(evaluate(tree, columns)))
    if not columns:
        return
    n_rows = len(_operand(columns[0]))
    for rows in (np.arange(n_rows)[::-2], np.array([0]), np.array([n_rows - 1])):
        some = [Factor(c.codes[rows], c.levels) if isinstance(c, Factor) else c[rows] for c in columns]
        try:
            part = np.asarray(_operand(evaluate(tree, some)))
        except ValueError:
            part = np.empty(0)
        same = whole.shape[:1] == (n_rows,) and part.shape == whole[rows].shape
        if same and object in (whole.dtype, part.dtype):
            same = bool((part.astype(str) == whole[rows].astype(str)).all())
        elif same:
            same = np.allclose(part, whole[rows], rtol=1e-10, atol=0, equal_nan=True)
        if not same:
            raise ValueError(
                "a row's value depends on the other rows, so predictions would be wrong; "
                "use center() or scale(), write the number itself, or add the column to X"
            )


def freeze(tree: Tree, columns: Columns, weights: Array) -> Tree:
    """The tree with all that it learns from the data written in as constants."""
    if tree[0] == "python":
        _check_row_by_row(tree, columns)
    if tree[0] == "call":
        return (*tree[:2], *(freeze(argument, columns, weights) for argument in tree[2:]))
    if tree[0] != "learn":
        return tree
    _, name, (first, *others), keywords = tree
    first = freeze(first, columns, weights)
    x = numeric(evaluate(first, columns))
    if not np.isfinite(x).all():
        return first  # The caller names the rows at fault.
    options = [evaluate(option, columns) for option in others]
    named = {key: evaluate(option, columns) for key, option in keywords}
    # Sorted, the sums do not depend on the order of the rows or of the margins.
    order = np.lexsort((weights, x))
    frequencies = weights[order] / min(1.0, weights[order].mean())
    return LEARNERS[name](first, x[order], frequencies, *options, **named)
