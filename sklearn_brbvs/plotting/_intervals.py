"""Axes and text for estimates with intervals, which under separation may have no bound."""

from typing import Any

import numpy as np

from .._common import Array

_WIDEST_RATIO = 1e6
# An interval that spans more than this factor has no say in the axis.
_RUNAWAY = 1000


def ratio_axis(ax: Any, ends: Array, along: str = "x") -> None:
    """A logarithmic axis with plain numbers, at any span."""
    from matplotlib import ticker

    low, high = np.clip(ends.min(), 1 / _WIDEST_RATIO, 1), np.clip(ends.max(), 1, _WIDEST_RATIO)
    decades = np.log10(high / low)
    ax.set(**{f"{along}scale": "log"})
    ax.set(**{f"{along}lim": (low / 10 ** (decades / 20), high * 10 ** (decades / 20))})
    if decades < 0.6:
        locator: Any = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    else:
        locator = ticker.LogLocator(subs=(1, 2, 5)) if decades < 2.2 else ticker.LogLocator(numticks=6)
    getattr(ax, f"{along}axis").set(
        major_locator=locator, major_formatter="{x:g}", minor_locator=ticker.NullLocator()
    )


def axis_reach(ends: Array, ratio: bool) -> tuple[float, float]:
    """The part of the axis that intervals may take: enough for no effect, and for all but the runaway ones."""
    widest = _WIDEST_RATIO if ratio else 1e300
    bounded = ends.clip(1 / widest if ratio else -widest, widest)
    linear = np.log(bounded) if ratio else bounded
    tame = (bounded == ends).all(axis=1) & (linear[:, 1] - linear[:, 0] < np.log(_RUNAWAY))
    if tame.all() or not tame.any():
        return np.nanmin(bounded, initial=int(ratio)), np.nanmax(bounded, initial=int(ratio))
    low, high = linear[tame].min(initial=0), linear[tame].max(initial=0)
    # The arrows must lie clearly beyond the intervals that end.
    limits = np.array([low, high]) + np.array([-1, 1]) * (high - low) / 5
    low, high = np.exp(limits).clip(1 / widest, widest) if ratio else limits
    return low, high


def interval_text(values: list[float], ratio: bool) -> str:
    """An estimate and its interval, with enough decimals to tell the two ends apart."""
    width = values[2] - values[1]
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 2, 12)) if 0 < width < np.inf else 2

    def number(value: float) -> str:
        extreme = abs(value) >= 1e4 or (ratio and value < 0.01)
        text = (
            f"{value:.2g}" if extreme else f"{value:.{decimals if abs(value) < 100 or width < 100 else 0}f}"
        )
        return text.replace("inf", "∞").replace("-", "\N{MINUS SIGN}")

    return "{} ({} to {})".format(*map(number, values))
