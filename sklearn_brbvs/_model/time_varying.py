"""Effects that change with time: a column of a margin, times a spline in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from .._common import Array
from .._design.smooth import fit_spline
from .._rounding import rounded_knots


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """Natural cubic splines in log or raw time, with mean 0 over the events: a straight line, and then curves.

    Before the first event and after the last they stay as they are, so that no effect grows without bound.
    """

    scale: str
    knots: Array
    values: Array  # at the knots
    penalty: Array  # a diagonal

    @classmethod
    def place(cls, scale: str, lower: Array, upper: Array, weights: Array, size: int) -> "TimeBasis":
        """From the bounds of rows that have an event."""
        first = np.where(lower > 0, lower, upper)
        x = np.log([first, upper]) if scale == "log" else np.array([first, upper])
        if x.max() <= x.min():
            raise ValueError(
                "An effect cannot change with time when all events are at one time. Remove tv()."
            )
        if size > 2 and (smooth := fit_spline(x.ravel(), np.tile(weights, 2), size)):
            return cls(scale, smooth[0].knots, smooth[0].values, smooth[1])
        knots, mean = (
            rounded_knots(np.array([x.min(), x.max()]), x),
            np.average(x.mean(axis=0), weights=weights),
        )
        spread = np.sqrt(np.average(((x - mean) ** 2).mean(axis=0), weights=weights))
        return cls(scale, knots, ((knots - mean) / spread)[:, None], np.zeros(1))

    @property
    def width(self) -> int:
        return len(self.penalty)

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.knots, self.values, bc_type="natural")

    def _on_scale(self, times: Array) -> Array:
        return np.log(times) if self.scale == "log" else times

    def __call__(self, times: Array) -> Array:
        return self._spline(self._on_scale(times).clip(self.knots[0], self.knots[-1]))

    def slopes(self, times: Array) -> Array:
        """The derivatives in time."""
        x = self._on_scale(times)
        inside = x.clip(self.knots[0], self.knots[-1])
        rate = (np.abs(x - inside) <= 1e-12 * np.ptp(self.knots)) / (times if self.scale == "log" else 1)
        return self._spline(inside, 1) * rate[:, None]

    def grid(self, count: int) -> Array:
        """Times from the first knot to the last, as many between any two."""
        x = np.interp(np.linspace(0, len(self.knots) - 1, count), np.arange(len(self.knots)), self.knots)
        return np.exp(x) if self.scale == "log" else x


@dataclass(frozen=True, eq=False)
class TimeVarying:
    """The change with time of one column of a term, in one margin or alike in both."""

    margins: tuple[int, ...]
    block: int
    column: int
    basis: TimeBasis
