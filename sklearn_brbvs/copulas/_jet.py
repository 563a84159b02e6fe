"""Arrays that carry their first and second derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._common import Array

Pair = tuple[int, int]

# Jets make many short-lived arrays. Until glibc has seen one large block freed, it hands their memory back to
# the system after every call, and the page faults triple the cost. This block is never touched.
np.empty(2**24, dtype=np.uint8)


class Jet:
    """An array with its derivatives in a few numbered variables.

    `first` is keyed by variable and `second` by pairs ``(i, j)`` with ``i <= j``. A missing key is zero. A
    component need only broadcast to `value`, and may be a float. Arrays are shared between jets, so they are
    never changed in place.
    """

    __slots__ = ("first", "second", "value")
    __array_ufunc__ = None  # so that `array * jet` reaches `__rmul__`

    def __init__(self, value: Array, first: dict[int, Any], second: dict[Pair, Any]) -> None:
        self.value = value
        self.first = first
        self.second = second

    @classmethod
    def constant(cls, value: Any) -> Jet:
        return cls(value, {}, {})

    @classmethod
    def variable(cls, value: Any, index: int) -> Jet:
        return cls(value, {index: 1.0}, {})

    def apply(self, value: Array, d1: Any, d2: Any) -> Jet:
        """The jet of f(self), from the value and first two derivatives of f at ``self.value``."""
        first, second = {}, {}
        for i, slope in self.first.items():
            first[i] = _times(d1, slope)
            bend = _times(d2, slope)
            for j, other in self.first.items():
                if i <= j:
                    second[i, j] = _times(bend, other)
        for key, part in self.second.items():
            _add(second, key, d1 * part)
        return Jet(value, first, second)

    def map(self, linear: Callable[[Any], Array]) -> Jet:
        """Apply a linear operation, such as indexing, to the value and to every derivative."""
        return Jet(
            linear(self.value),
            {key: linear(part) for key, part in self.first.items()},
            {key: linear(part) for key, part in self.second.items()},
        )

    def __neg__(self) -> Jet:
        return self.map(lambda part: -part)

    def __add__(self, other: Jet | Array | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        return Jet(self.value + other.value, _sum(self.first, other.first), _sum(self.second, other.second))

    def __sub__(self, other: Jet | Array | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.first, self.second)
        first, second = _difference(self.first, other.first), _difference(self.second, other.second)
        return Jet(self.value - other.value, first, second)

    def __rsub__(self, other: Array | float) -> Jet:
        return Jet(other - self.value, _difference({}, self.first), _difference({}, self.second))

    def __mul__(self, other: Jet | Array | float) -> Jet:
        if not isinstance(other, Jet):
            return self.map(lambda part: _times(other, part))
        a, b = self.value, other.value
        first = {i: _times(b, part) for i, part in self.first.items()}
        second = {key: b * part for key, part in self.second.items()}
        for key, part in other.second.items():
            _add(second, key, a * part)
        for j, slope in other.first.items():
            _add(first, j, _times(a, slope))
            for i, part in self.first.items():
                _add_cross(second, i, j, _times(part, slope))
        return Jet(a * b, first, second)

    def __truediv__(self, other: Jet | Array | float) -> Jet:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Array | float) -> Jet:
        value = other / self.value
        if not self.first:
            return Jet(value, {}, {})
        slope = -value / self.value
        return self.apply(value, slope, -2.0 * slope / self.value)

    __radd__ = __add__
    __rmul__ = __mul__


def _times(a: Any, b: Any) -> Any:
    return a if type(b) is float and b == 1.0 else a * b


def _add(parts: dict[Any, Any], key: Any, term: Any) -> None:
    parts[key] = parts[key] + term if key in parts else term


def _add_cross(second: dict[Pair, Any], i: int, j: int, term: Any) -> None:
    """Add a term that belongs at both (i, j) and (j, i)."""
    _add(second, (i, j) if i < j else (j, i), 2.0 * term if i == j else term)


def _sum(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
    total = a.copy()
    for key, part in b.items():
        total[key] = a[key] + part if key in a else part
    return total


def _difference(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
    total = a.copy()
    for key, part in b.items():
        total[key] = a[key] - part if key in a else -part
    return total


def chain(value: Array, inputs: Sequence[Jet], gradient: Sequence[Any], hessian: Mapping[Pair, Any]) -> Jet:
    """The jet of f(*inputs), from the value, gradient and upper Hessian triangle of f."""
    first: dict[int, Any] = {}
    second: dict[Pair, Any] = {}
    for (a, b), bend in hessian.items():
        for i, slope in inputs[a].first.items():
            scaled = _times(bend, slope)
            for j, other in inputs[b].first.items():
                if a != b:
                    _add_cross(second, i, j, _times(scaled, other))
                elif i <= j:
                    _add(second, (i, j), _times(scaled, other))
    for jet, slope in zip(inputs, gradient, strict=True):
        for i, part in jet.first.items():
            _add(first, i, _times(slope, part))
        for key, part in jet.second.items():
            _add(second, key, slope * part)
    return Jet(value, first, second)


def _combine(join: Callable[[Any, Any], Array], a: Jet, b: Jet) -> Jet:
    return Jet(
        join(a.value, b.value),
        {key: join(a.first.get(key, 0.0), b.first.get(key, 0.0)) for key in a.first | b.first},
        {key: join(a.second.get(key, 0.0), b.second.get(key, 0.0)) for key in a.second | b.second},
    )


def where(mask: Array, a: Jet, b: Jet) -> Jet:
    """`a` where `mask` holds and `b` elsewhere. The elements not chosen may be NaN."""
    return _combine(lambda x, y: np.where(mask, x, y), a, b)


def take(jet: Jet, mask: Array) -> Jet:
    """The elements where `mask` holds, flat, after broadcasting to its shape."""

    def pick(part: Any) -> Any:
        if type(part) is float:
            return part
        return (part if part.shape == mask.shape else np.broadcast_to(part, mask.shape))[mask]

    return jet.map(pick)


def merge(mask: Array, inside: Jet, outside: Jet) -> Jet:
    """Undo `take`: put `inside` where `mask` holds and `outside` elsewhere."""
    rest = ~mask

    def join(a: Any, b: Any) -> Array:
        whole = np.empty(mask.shape)
        whole[mask] = a
        whole[rest] = b
        return whole

    return _combine(join, inside, outside)


def overwrite(jet: Jet, mask: Array, inside: Jet) -> Jet:
    """`jet`, with the flat `inside` where `mask` holds."""

    def join(old: Any, new: Any) -> Array:
        whole = np.empty(mask.shape)
        whole[...] = old
        whole[mask] = new
        return whole

    return _combine(join, jet, inside)


def exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return x.apply(value, value, value)


def _logarithm(value: Array, x: Jet, argument: Array) -> Jet:
    # Divide before squaring: the square of a tiny argument underflows.
    first = {i: part / argument for i, part in x.first.items()}
    second = {(i, j): a * b for i, a in first.items() for j, b in first.items() if i <= j}
    return Jet(value, first, _difference({key: part / argument for key, part in x.second.items()}, second))


def log(x: Jet) -> Jet:
    return _logarithm(np.log(x.value), x, x.value)


def sqrt(x: Jet) -> Jet:
    value = np.sqrt(x.value)
    if not x.first:
        return Jet(value, {}, {})
    slope = 0.5 / value
    return x.apply(value, slope, -0.5 * slope / x.value)


def softplus(x: Jet) -> Jet:
    """log(1 + exp(x))."""
    small = np.exp(-np.abs(x.value))
    value = np.maximum(x.value, 0.0) + np.log1p(small)
    if not x.first:
        return Jet(value, {}, {})
    large = 1.0 / (1.0 + small)
    return x.apply(value, np.maximum(small, x.value > 0) * large, small * large * large)


def log1mexp(x: Jet) -> Jet:
    """log(1 - exp(x)), with relative accuracy at both ends. NaN above -1e-100, where derivatives overflow."""
    odds = 1.0 / np.expm1(np.where(x.value < -1e-100, -x.value, np.nan))
    value = -np.log1p(odds)
    if not x.first:
        return Jet(value, {}, {})
    slope = -odds
    return x.apply(value, slope, slope * (1.0 + odds))


def logaddexp(a: Jet, b: Jet) -> Jet:
    """log(exp(a) + exp(b))."""
    gap = a.value - b.value
    small = np.exp(-np.abs(gap))
    value = np.maximum(a.value, b.value) + np.log1p(small)
    if not (a.first or b.first):
        return Jet(value, {}, {})
    large = 1.0 / (1.0 + small)
    share_a, share_b = np.maximum(small, gap > 0) * large, np.maximum(small, gap <= 0) * large
    # A weighted mean, not b + softplus(a - b): a negligible term may have huge derivatives.
    mean = chain(value, (a, b), (share_a, share_b), {})
    spread, bend = _difference(a.first, b.first), share_a * share_b
    for i, slope in spread.items():
        scaled = bend * slope
        for j, other in spread.items():
            if i <= j:
                _add(mean.second, (i, j), scaled * other)
    return mean
