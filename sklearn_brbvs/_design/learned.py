"""Transforms that learn from the data: formulaic's, with frequency weights and with their state as constants.

A learner takes its argument's tree, sorted values and weights, then the user's options. It returns
a tree that needs no data but the row at hand.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common import Array
from .._plain import to_plain, to_tuples
from .._rounding import rounded_knots
from .limits import MAX_COEFFICIENTS

Tree = tuple[Any, ...]

_MAX_DEGREE = 30


def _call(name: str, argument: Tree, *constants: Any) -> Tree:
    return ("call", name, argument, *(("constant", to_tuples(to_plain(value))) for value in constants))


def _whole(value: Any, name: str, least: int, most: int) -> int:
    if not least <= value <= most or value != int(value):
        raise ValueError(f"{name} must be a whole number from {least} to {most}")
    return int(value)


def weighted_quantiles(x: Array, weights: Array, shares: Array) -> Array:
    """NumPy's default quantiles of sorted `x`, had each value been repeated by its weight."""
    ends = np.cumsum(weights)
    places = shares * (ends[-1] - 1)
    below = np.floor(places)
    low, high = (x[np.searchsorted(ends[:-1], place, side="right")] for place in (below, below + 1))
    return low + (places - below) * (high - low)


def _scale(
    tree: Tree, x: Array, weights: Array, center: Any = True, scale: Any = True, ddof: Any = 1
) -> Tree:
    if isinstance(center, bool):
        center = np.average(x, weights=weights) if center else 0.0
    if isinstance(scale, bool):
        varies = scale and (x[0] < x[-1] or abs(x[0] - center) > 1e-14 * abs(center))
        scale = np.sqrt(np.sum(weights * (x - center) ** 2) / (weights.sum() - ddof)) if varies else 1.0
    return _call("divide", _call("subtract", tree, float(center)), float(scale))


def _center(tree: Tree, x: Array, weights: Array) -> Tree:
    return _scale(tree, x, weights, scale=False)


def _standardize(
    tree: Tree, x: Array, weights: Array, center: Any = True, rescale: Any = True, ddof: Any = 0
) -> Tree:
    return _scale(tree, x, weights, center, rescale, ddof)


def _poly(tree: Tree, x: Array, weights: Array, degree: Any = 1, raw: bool = False) -> Tree:
    degree = _whole(degree, "degree", 1, _MAX_DEGREE)
    if raw:
        return _call("powers", tree, degree)
    if degree >= len(np.unique(x)):
        raise ValueError("the degree must be less than the number of distinct values")
    shifts, norms = [], [weights.sum()]
    previous, current = np.zeros_like(x), np.ones_like(x)
    for k in range(degree):
        shifts.append(np.sum(weights * x * current**2) / norms[k])
        previous, current = current, (x - shifts[k]) * current - norms[k] / norms[k - 1] * previous
        norms.append(np.sum(weights * current**2))
    return _call("poly", tree, shifts, norms)


def _powers(x: Array, degree: int) -> dict[int, Array]:
    return {k: x ** (k + 1) for k in range(_whole(degree, "degree", 1, _MAX_DEGREE))}


def _poly_basis(x: Array, shifts: tuple[float, ...], norms: tuple[float, ...]) -> dict[int, Array]:
    basis = {}
    previous, current = np.zeros_like(x), np.ones_like(x)
    for k, shift in enumerate(shifts):
        previous, current = current, (x - shift) * current - norms[k] / norms[k - 1] * previous
        basis[k + 1] = current / np.sqrt(norms[k + 1])
    return basis


def _bounds(x: Array, lower: Any, upper: Any) -> tuple[float, float]:
    lower, upper = float(x[0] if lower is None else lower), float(x[-1] if upper is None else upper)
    if not lower < upper:
        raise ValueError("a spline needs values that vary")
    return lower, upper


def _rounded(
    x: Array, lower: float, knots: Array, upper: float, given: tuple[Any, Any, Any]
) -> tuple[float, Array, float]:
    """Those of the bounds and knots that were learnt from x, and not `given`, are rounded."""
    if ((knots <= lower) | (knots >= upper)).any():
        raise ValueError(f"the knots must lie between {lower:g} and {upper:g}")
    first, *inner, last = rounded_knots(np.r_[lower, knots, upper], x)
    return (
        float(first) if given[0] is None else lower,
        np.array(inner) if given[1] is None else knots,
        float(last) if given[2] is None else upper,
    )


def _check_range(x: Array, lower: float, upper: float, extrapolation: str) -> None:
    if extrapolation == "raise" and ((x < lower) | (x > upper)).any():
        raise ValueError(
            f"values lie outside the spline's range, {lower:g} to {upper:g}; "
            "leave out extrapolation='raise' to continue it as a straight line"
        )


def _bs(
    tree: Tree,
    x: Array,
    weights: Array,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    extrapolation: str = "linear",
) -> Tree:
    degree = _whole(degree, "degree", 0, _MAX_DEGREE)
    (lower, upper), given = _bounds(x, lower_bound, upper_bound), (lower_bound, knots, upper_bound)
    if df is not None:
        if knots is not None:
            raise ValueError("give df or knots, not both")
        least = degree + bool(include_intercept)
        shares = np.linspace(0, 1, _whole(df, "df", least, MAX_COEFFICIENTS) - least + 2)[1:-1]
        inside = (x >= lower) & (x <= upper)
        knots = np.unique(weighted_quantiles(x[inside], weights[inside], shares))
        knots = knots[(knots > lower) & (knots < upper)]
    knots = np.sort(np.asarray(() if knots is None else knots, dtype=float))
    lower, knots, upper = _rounded(x, lower, knots, upper, given)
    return _call("bs", tree, knots, degree, bool(include_intercept), lower, upper, extrapolation)


def _bs_basis(
    x: Array, knots: Any, degree: int, intercept: bool, lower: float, upper: float, extrapolation: str
) -> dict[int, Array]:
    from formulaic.transforms import basis_spline

    def basis(at: Array, outside: str) -> dict[int, Array]:
        options = (None, list(knots), _whole(degree, "degree", 0, _MAX_DEGREE), intercept, lower, upper)
        return dict(basis_spline(at, *options, extrapolation=outside))

    _check_range(x, lower, upper, extrapolation)
    if extrapolation != "linear":
        return basis(x, extrapolation)
    inside = np.clip(x, lower, upper)
    columns = basis(inside, "extend")
    if (inside != x).any():
        ends = np.array([lower, lower, upper, upper]) + 1e-6 * (upper - lower) * np.array([-1, 1, -1, 1])
        for key, at_ends in basis(ends, "extend").items():
            slopes = np.diff(at_ends)[::2] / np.diff(ends)[::2]
            columns[key] = columns[key] + (x - inside) * np.where(x < lower, *slopes)
    return columns


def _cubic(
    cyclic: bool,
    tree: Tree,
    x: Array,
    weights: Array,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
    extrapolation: str = "extend",
) -> Tree:
    (lower, upper), given = _bounds(x, lower_bound, upper_bound), (lower_bound, knots, upper_bound)
    centred = isinstance(constraints, str) and constraints == "center"
    if (df is None) == (knots is None):
        raise ValueError("give either df or knots")
    if df is not None:
        lost = 0 if constraints is None else len(np.atleast_2d(constraints))
        count = _whole(df, "df", 1 if cyclic or lost else 2, MAX_COEFFICIENTS) + lost + cyclic
        distinct = np.unique(x[(x >= lower) & (x <= upper)])
        knots = np.quantile(distinct, np.linspace(0, 1, count)[1:-1])
    lower, knots, upper = _rounded(x, lower, np.unique(np.asarray(knots, dtype=float)), upper, given)
    if centred:
        free = _cubic_basis(x, knots, lower, upper, None, cyclic, extrapolation)
        constraints = [[np.average(column, weights=weights) for column in free.values()]]
    return _call("cubic", tree, knots, lower, upper, constraints, cyclic, extrapolation)


def _cubic_basis(
    x: Array, knots: Any, lower: float, upper: float, constraints: Any, cyclic: bool, extrapolation: str
) -> dict[int, Array]:
    from formulaic.transforms import TRANSFORMS

    _check_range(x, lower, upper, extrapolation)
    state = {
        "knots": [lower, *knots, upper],
        "lower_bound": lower,
        "upper_bound": upper,
        "constraints": None if constraints is None else np.atleast_2d(np.array(constraints, dtype=float)),
    }
    if not (np.diff([lower, *knots, upper]) > 0).all():
        raise ValueError(f"the knots must lie between {lower:g} and {upper:g}")
    spline: Any = TRANSFORMS["cc" if cyclic else "cr"]
    return dict(spline(x, extrapolation=extrapolation, _state=state))


LEARNERS: dict[str, Callable[..., Tree]] = {
    "bs": _bs,
    "cc": partial(_cubic, True),
    "center": _center,
    "cr": partial(_cubic, False),
    "cs": partial(_cubic, False),
    "poly": _poly,
    "scale": _scale,
    "standardize": _standardize,
}

# Functions that give several columns, each under the number that its name ends in.
BASES: dict[str, Callable[..., dict[int, Array]]] = {
    "bs": _bs_basis,
    "cubic": _cubic_basis,
    "poly": _poly_basis,
    "powers": _powers,
}
