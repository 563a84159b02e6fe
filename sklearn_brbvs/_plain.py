"""Plain data, as JSON holds it: conversion to it, and checks on what was read from a file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._common import Array


def to_plain(value: Any) -> Any:
    """As Python scalars, lists and dicts. Anything else is a TypeError, as json's `default` needs."""
    if isinstance(value, np.ndarray | np.generic):
        return to_plain(value.tolist()) if value.dtype.kind in "OV" else value.tolist()
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"A {type(value).__name__} is not plain data.")


def to_tuples(value: Any) -> Any:
    """Nested lists as nested tuples."""
    return tuple(map(to_tuples, value)) if isinstance(value, list) else value


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever malformed data causes into one kind of error."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        cause = f"no entry {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"The saved {what} is damaged: {cause}.") from error


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def items(value: Any, length: int | None = None) -> list[Any]:
    require(isinstance(value, list), "expected a list")
    require(length in (None, len(value)), f"expected a list of {length}")
    return value


def integer(value: Any, stop: int) -> int:
    require(type(value) is int and 0 <= value < stop, f"expected a whole number below {stop}")
    return value


def string(value: Any) -> str:
    require(isinstance(value, str), "expected text")
    return value


def strings(value: Any) -> tuple[str, ...]:
    return tuple(string(item) for item in items(value))


def is_scalar(value: Any) -> bool:
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def levels(value: Any) -> tuple[Any, ...]:
    require(all(map(is_scalar, items(value))), "expected levels")
    require(0 < len(set(value)) == len(value), "expected distinct levels")
    return tuple(value)


def numbers(value: Any, *shape: int | None) -> Array:
    """A finite array of the given shape, where None is any length."""
    cells = np.array(items(value), dtype=object)
    require(
        all(isinstance(c, int | float) and not isinstance(c, bool) for c in cells.flat), "expected numbers"
    )
    array = cells.astype(float)
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    require(fits and np.isfinite(array).all(), f"expected finite numbers of shape {shape}")
    return array
