"""A margin's predictor over time for many rows, with its gradient in the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array
from .._model.baseline import Baseline
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.time_varying import TimeBasis


def variances(gradients: Array, covariance: Array) -> Array:
    return np.maximum(((gradients @ covariance) * gradients).sum(axis=1), 0)


def risk(fit: Fit, covariates: Covariates, margin: int) -> Array:
    """The terms' part of a margin's predictor, from the standardised columns, without its changes with time."""
    return covariates.matrices[margin] @ fit.parameters[
        fit.structure.term_parameters(margin)
    ] + covariates.offset(margin)


@dataclass(frozen=True, eq=False)
class MarginPredictor:
    """For rows of one stratum: a sum of curves in time, each times a number of the row's, plus the row's risk.

    The first curve is the baseline, whose number is 1. The others are the changes with time. A *basis* is a
    (times, k) array of the curves' derivatives in their k parameters, which come first among those `used`.
    """

    rows: Array
    baseline: Baseline
    bases: tuple[TimeBasis, ...]
    multipliers: Array  # (rows, curves)
    columns: Array
    offsets: Array
    used: Array
    fit: Fit

    @classmethod
    def of(
        cls, fit: Fit, covariates: Covariates, margin: int, stratum: int, rows: Array
    ) -> "MarginPredictor":
        structure, changes = fit.structure, fit.structure.time_varying_in(margin)
        spans = [structure.baseline_slices[margin][stratum], *(where for *_, where in changes)]
        multipliers = [
            np.ones(len(rows)),
            *(covariates.time_varying_column(margin, c)[rows] for _, c, _ in changes),
        ]
        return cls(
            rows,
            structure.baselines[margin][stratum],
            tuple(change.basis for change, _, _ in changes),
            np.column_stack(multipliers),
            covariates.matrices[margin][rows],
            covariates.offset(margin)[rows],
            np.r_[(*spans, structure.term_parameters(margin))],
            fit,
        )

    @cached_property
    def _curve_of(self) -> Array:
        """For each of the k parameters."""
        widths = [1 + self.baseline.n_steps, *(basis.width for basis in self.bases)]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def _steps(self) -> Array:
        return np.exp(self.fit.parameters[self.used[1 : 1 + self.baseline.n_steps]])

    @cached_property
    def _amounts(self) -> Array:
        """(rows, k): what multiplies a basis to give the predictor. The log steps are in the basis already."""
        values = self.fit.parameters[self.used[: len(self._curve_of)]]
        values[1 : 1 + self.baseline.n_steps] = 1
        return self.multipliers[:, self._curve_of] * values

    @cached_property
    def risk(self) -> Array:
        return self.columns @ self.fit.parameters[self.used[len(self._curve_of) :]] + self.offsets

    @cached_property
    def covariance(self) -> Array:
        return self.fit.covariance[np.ix_(self.used, self.used)]

    def inside(self, times: Array) -> Array:
        """Times with 0 and inf replaced by values at which a curve has reached its limit."""
        last = self.baseline.time(np.ones(1))
        return np.clip(times, last * 1e-100, last * 1e100)

    def basis(self, times: Array) -> Array:
        return self.basis_at(self.baseline.position(times))

    def basis_at(self, positions: Array) -> Array:
        """On the baseline's scale, which in raw time goes on below 0."""
        rises, times = (
            self.baseline.ramps(positions) * self._steps,
            self.inside(self.baseline.time(positions)),
        )
        return np.column_stack([np.ones(len(times)), rises, *(basis(times) for basis in self.bases)])

    def slope_basis(self, times: Array) -> Array:
        """The basis of the derivative in the baseline's position, which unlike that in time stays of order 1."""
        slopes, rate = (
            self.baseline.slopes(self.baseline.position(times)) * self._steps,
            self.baseline.rate(times),
        )
        changes = (basis.slopes(times) / rate[:, None] for basis in self.bases)
        return np.column_stack([np.zeros(len(times)), slopes, *changes])

    def level(self, basis: Array) -> Array:
        """(rows, times)."""
        return self.slope(basis) + self.risk[:, None]

    def slope(self, slope_basis: Array) -> Array:
        return self._amounts @ slope_basis.T

    def gradient(self, in_basis: Array, in_risk: Array) -> Array:
        """(rows, used), from (rows, k) derivatives as if every multiplier were 1, and those in the risk."""
        return np.hstack([in_basis * self.multipliers[:, self._curve_of], in_risk[:, None] * self.columns])

    def between(self, first: Array, second: Array) -> Array:
        """(rows, times): the covariance of the curves' sums for two bases."""
        k, count = len(self._curve_of), self.multipliers.shape[1]
        total = np.zeros((len(self.rows), len(first)))
        for a, b in np.ndindex(count, count):
            left, right = self._curve_of == a, self._curve_of == b
            by_time = (
                (first[:, left] @ self.covariance[:k, :k][np.ix_(left, right)]) * second[:, right]
            ).sum(axis=1)
            total += np.outer(self.multipliers[:, a] * self.multipliers[:, b], by_time)
        return total

    def with_risk(self, basis: Array) -> Array:
        """(rows, times): the covariance of the risk and the curves' sum."""
        k = len(self._curve_of)
        return (self.columns @ self.covariance[k:, :k] * self.multipliers[:, self._curve_of]) @ basis.T

    def level_variance(self, basis: Array) -> Array:
        k = len(self._curve_of)
        of_risk = variances(self.columns, self.covariance[k:, k:])
        return self.between(basis, basis) + 2 * self.with_risk(basis) + of_risk[:, None]

    def position_of(self, levels: Array) -> Array:
        """The baseline's position at which each row's predictor reaches its own level."""
        heights = levels - self.risk - self._amounts[:, 0]
        if not self.bases:
            return self.baseline.invert(self._steps, heights)

        def change(positions: Array) -> Array:
            start = 1 + self.baseline.n_steps
            return (self.basis_at(positions)[:, start:] * self._amounts[:, start:]).sum(axis=1)

        # The changes are constant outside their knots, so bisection among these settles what they add.
        ends = self.baseline.position(np.concatenate([basis.grid(2) for basis in self.bases]))
        low, high = np.full(len(levels), ends.min()), np.full(len(levels), ends.max())
        for _ in range(45):
            middle = (low + high) / 2
            below = self.baseline.ramps(middle) @ self._steps + change(middle) < heights
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return self.baseline.invert(self._steps, heights - change(low))


def by_stratum(fit: Fit, covariates: Covariates, margin: int) -> Iterator[MarginPredictor]:
    for stratum in range(len(fit.structure.baselines[margin])):
        yield MarginPredictor.of(
            fit, covariates, margin, stratum, np.flatnonzero(covariates.strata[margin] == stratum)
        )
