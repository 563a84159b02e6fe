"""Checks of the values that users give for parameters."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import special

from ._common import Array
from ._messages import mention


def _refusal(name: str, rule: str) -> ValueError:
    return ValueError(mention(name) + f" must {rule}.")


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """The choice that `value` names, in any letter case."""
    for choice in choices:
        if isinstance(value, str) and value.strip().lower() == choice.lower():
            return choice
    raise _refusal(name, f"be one of {', '.join(map(repr, choices))}; got {value!r}")


def whole_number(name: str, value: Any, least: int, most: float = np.inf) -> int:
    if isinstance(value, Real) and value > most:  # type: ignore[operator]
        raise _refusal(name, f"be at most {most:,}; got {value!r}")
    if not _is_whole(value) or value < least:
        raise _refusal(name, f"be a whole number of at least {least}; got {value!r}")
    return int(value)


def bootstrap_draws(n_boot: Any, least: int) -> int:
    """Each draw is a fit, and more than this many could change no printed digit of an error."""
    return whole_number("n_boot", n_boot, least, 100_000)


def between(name: str, value: Any, low: float, high: float = np.inf, *, closed: bool = False) -> float:
    """A number above `low` and below `high`, or equal to `high` if `closed`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (low < number < high or (closed and number == high)):
        limit = f" and {'at most' if closed else 'below'} {high:g}" if np.isfinite(high) else ""
        raise _refusal(name, f"be a finite number above {low:g}{limit}; got {value!r}")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refusal(name, f"be True or False; got {value!r}")
    return bool(value)


def check_workers(n_jobs: Any, verbose: Any = 0) -> None:
    if n_jobs is not None and (not _is_whole(n_jobs) or n_jobs == 0):
        raise _refusal("n_jobs", f"be None, a number of workers, or -1 for all cores; got {n_jobs!r}")
    if not isinstance(verbose, bool | np.bool_):
        whole_number("verbose", verbose, 0)


def check_seed(random_state: Any) -> None:
    seed = _is_whole(random_state) and random_state >= 0
    if not (seed or isinstance(random_state, np.random.Generator | np.random.RandomState | None)):
        raise _refusal(
            "random_state", f"be a whole number from 0, a NumPy generator or None; got {random_state!r}"
        )


def generator(random_state: Any) -> np.random.Generator:
    check_seed(random_state)
    is_legacy = isinstance(random_state, np.random.RandomState)
    return np.random.default_rng(random_state.randint(2**31) if is_legacy else random_state)


def real_numbers(name: str, values: Any) -> Array:
    """As floats, with NaN for any kind of missing value."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf":
            return array.astype(float)
        if array.dtype == object:
            import pandas as pd  # here, since the workers load this module and must stay light

            return np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError):
        pass
    raise _refusal(name, "hold real numbers, and no text, dates or durations")


def critical_value(level: Any, df: float = np.inf) -> float:
    """How many standard errors a two-sided interval at `level` reaches, by the normal or the t distribution."""
    tail = (1 + between("level", level, 0, 1)) / 2
    return float(special.ndtri(tail) if np.isinf(df) else special.stdtrit(df, tail))


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def margin_index(margin: Any, name: str = "margin") -> int:
    if isinstance(margin, str) and margin in ("margin1", "margin2"):
        return int(margin[-1]) - 1
    if not _is_whole(margin) or margin not in (1, 2):
        raise _refusal(name, f"be 1 or 2; got {margin!r}")
    return int(margin) - 1


def time_points(name: str, values: Any) -> Array:
    times = np.atleast_1d(real_numbers(name, values))
    if times.ndim != 1:
        raise _refusal(name, f"be a number or a one-dimensional list; got shape {times.shape}")
    if not (times >= 0).all():
        raise _refusal(name, f"not be negative or NaN; got {float(times[~(times >= 0)][0])}")
    return times


def finite_times(name: str, times: Any) -> Array:
    points = time_points(name, times)
    if not len(points) or not np.isfinite(points).all():
        raise _refusal(name, f"hold at least one time, and only finite ones; got {times!r}")
    return points


def per_row(name: str, values: Any, n_rows: int) -> Array:
    array = real_numbers(name, values)
    if array.shape not in ((), (n_rows,)):
        raise _refusal(name, f"be one number, or one for each of the {n_rows} rows; got {array.shape}")
    return np.broadcast_to(array, (n_rows,))
