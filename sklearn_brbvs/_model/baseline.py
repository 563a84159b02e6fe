"""A margin's baseline h(t): an increasing spline, as an intercept plus positive multiples of ramps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from .._common import Array
from .._rounding import KNOT_STEP, rounded_knots

SCALES = ("log", "linear")
# The linear scale is for matching GJRM, and its last knot moves all the others. It keeps about three figures.
_KNOT_STEPS = {"log": KNOT_STEP, "linear": KNOT_STEP / 32}


@dataclass(frozen=True, eq=False)
class Baseline:
    """A B-spline in log or raw time that goes on as a straight line outside its knots.

    Summing the B-splines from the k-th on gives a ramp. Each is scaled by the spacing of the Greville
    points, so that the ramps add up to a straight line, and is 0 at the middle knot.
    """

    scale: str
    knots: Array  # increasing, in log or raw time, boundaries included
    degree: int

    @classmethod
    def place(cls, scale: str, lower: Array, upper: Array, n_basis: int) -> "Baseline":
        """Choose knots for rows of which at least one has an event."""
        if scale == "log":
            times = np.unique(upper[np.isfinite(upper)])
        else:
            first = np.where(lower > 0, lower, upper)
            times = np.unique(first[np.isfinite(first)])
        if times[-1] <= times[0] * (1 + 1e-6):
            times = times[0] * np.array([0.5, 2.0])
        n_basis = min(n_basis, len(times))
        degree = min(3, n_basis - 1)
        grid = np.linspace(0, 1, n_basis - degree + 1)
        quantiles = rounded_knots(np.log(np.quantile(times, grid)), np.log(times), _KNOT_STEPS[scale])
        knots = np.linspace(np.exp(quantiles[0]), np.exp(quantiles[-1]), len(grid))
        if scale == "log":
            # Quantiles alone starve the late tail, and an even grid the early one.
            knots = (np.log(knots) + quantiles) / 2
        return cls(scale, knots, degree)

    @property
    def n_steps(self) -> int:
        return len(self.knots) + self.degree - 2

    def position(self, times: Array) -> Array:
        """Times on the spline's scale: 0 at the first knot and 1 at the last."""
        values = np.log(times) if self.scale == "log" else times
        return (values - self.knots[0]) / (self.knots[-1] - self.knots[0])

    def time(self, positions: Array) -> Array:
        values = self.knots[0] + positions * (self.knots[-1] - self.knots[0])
        return np.exp(values) if self.scale == "log" else np.maximum(values, 0)

    def rate(self, times: Array) -> Array:
        """d position / d time."""
        return 1 / (
            (times if self.scale == "log" else np.ones_like(times)) * (self.knots[-1] - self.knots[0])
        )

    @cached_property
    def centre(self) -> float:
        return float(np.median(self._inner_knots))

    @cached_property
    def _inner_knots(self) -> Array:
        return (self.knots - self.knots[0]) / (self.knots[-1] - self.knots[0])

    @cached_property
    def _spline(self) -> BSpline:
        inner, outward = self._inner_knots, np.arange(1, self.degree + 1)
        knots = np.concatenate([-inner[1] * outward[::-1], inner, 1 + (1 - inner[-2]) * outward])
        greville = np.convolve(knots[1:-1], np.ones(self.degree) / self.degree, "valid")
        coefficients = np.tri(len(greville), self.n_steps, -1) * np.diff(greville)
        coefficients -= BSpline(knots, coefficients, self.degree)(self.centre)
        return BSpline(knots, coefficients, self.degree)

    def ramps(self, positions: Array) -> Array:
        inside = np.clip(positions, 0, 1)
        values = self._spline(inside)
        outside = np.flatnonzero(inside != positions)
        values[outside] += (positions - inside)[outside, None] * self.slopes(inside[outside])
        return values

    def slopes(self, positions: Array) -> Array:
        """d ramps / d position."""
        # Rounding leaves about -1e-16 where a ramp is flat, which a steep neighbour would magnify.
        slopes = self._spline(np.clip(positions, 0, 1), nu=1)
        slopes[slopes < 1e-13] = 0
        return slopes

    def invert(self, steps: Array, values: Array) -> Array:
        """The positions at which `ramps @ steps` takes `values`."""
        spline = BSpline(self._spline.t, self._spline.c @ steps, self.degree)
        ends = np.array([0.0, 1.0])
        (first, last), (first_slope, last_slope) = spline(ends), self.slopes(ends) @ steps
        low, high = np.zeros_like(values), np.ones_like(values)
        for _ in range(50):
            middle = (low + high) / 2
            below = spline(middle) < values
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        early = np.minimum(values - first, 0) / first_slope
        late = np.maximum(values - last, 0) / last_slope
        return (low + high) / 2 + early + late

    def penalty(self) -> Array:
        """Squared first differences of the log steps."""
        differences = np.diff(np.eye(self.n_steps), axis=0)
        return differences.T @ differences
