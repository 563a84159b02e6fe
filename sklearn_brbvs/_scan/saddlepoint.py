"""The tail of a weighted sum of residuals that are shuffled within their strata.

The saddlepoint takes each term as an independent draw. Two refinements follow in the far tail: a residual can be
drawn only once, and a sum of few terms can move in steps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from .._common import Array

_ATOMS = 256
# The cumulants are tabled at sinh(_NODES), which is dense near 0 and reaches to where one atom has all the weight.
_SPACING = 0.04
_NODES = np.arange(-200, 201) * _SPACING
_GRID, _FREQUENCIES = 4096, 256
# From this many terms on, a sum is smooth even if the residuals are nearly 0 or 1.
_SMOOTH_FROM = 300


@dataclass(frozen=True, eq=False)
class Pools:
    """The distribution of the residuals in each stratum."""

    atoms: Array  # (strata, atoms)
    log_shares: Array
    sizes: Array  # of the strata
    unit: float
    table: Array  # (4, strata, nodes): the cumulant generating function and its first three derivatives

    @classmethod
    def of(cls, residuals: Array, strata: Array, counts: Array) -> "Pools":
        shape = (strata.max() + 1, _ATOMS)
        bins = np.rint((residuals - residuals.min()) * (_ATOMS - 1) / max(np.ptp(residuals), 1e-300))
        mass, total = (
            np.bincount(strata * _ATOMS + bins.astype(int), weights, shape[0] * _ATOMS).reshape(shape)
            for weights in (counts, counts * residuals)
        )
        atoms, unit = total / np.maximum(mass, 1e-300), 0.3 / max(np.abs(residuals).max(), 1e-300)
        with np.errstate(divide="ignore"):
            log_shares = np.log(mass / mass.sum(axis=1, keepdims=True))
        exponents = log_shares[:, None] + unit * np.sinh(_NODES)[:, None] * atoms[:, None]
        top = exponents.max(axis=2, keepdims=True)
        # The floor keeps clear of subnormal numbers, which are slow.
        sums = np.exp(np.maximum(exponents - top, -300)) @ atoms[:, :, None] ** np.arange(4)
        mean, second, third = np.moveaxis(sums[:, :, 1:] / sums[:, :, :1], 2, 0)
        value, variance = top[:, :, 0] + np.log(sums[:, :, 0]), np.maximum(second - mean**2, 0)
        table = np.array([value, mean, variance, third - mean * (3 * variance + mean**2)])
        return cls(atoms, log_shares, mass.sum(axis=1), unit, table)

    @property
    def variances(self) -> Array:
        return self.table[2, :, len(_NODES) // 2]

    def cumulants(self, strata: Array, points: Array) -> tuple[Array, Array, Array]:
        """The function and two derivatives, by Taylor's series from the nearest node. It is straight past the last."""
        position = np.rint((np.arcsinh(points / self.unit) - _NODES[0]) / _SPACING)
        node = position.clip(0, len(_NODES) - 1).astype(np.intp)
        step = points - (self.unit * np.sinh(_NODES))[node]
        value, first, second, third = self.table[:, strata, node]
        inside = node == position
        second, third = second * inside, third * inside * step
        return (
            value + step * (first + step * (second / 2 + third / 6)),
            first + step * (second + third / 2),
            np.maximum(second + third, 0),
        )


@dataclass(frozen=True, eq=False)
class Sums:
    """Many sums. Each has some classes of like terms, and a normal part that stands for all its small terms."""

    pools: Pools
    owner: Array  # of each class, in order
    stratum: Array
    weight: Array
    count: Array
    normal: Array  # each sum's variance from the small terms
    centred: Array  # whether the weights of each sum's small terms balance those of its classes

    def take(self, chosen: Array) -> "Sums":
        """`chosen` is a mask."""
        kept = chosen[self.owner]
        classes = (np.cumsum(chosen) - 1)[self.owner[kept]], self.stratum[kept], self.weight[kept]
        return Sums(self.pools, *classes, self.count[kept], self.normal[chosen], self.centred[chosen])

    def total(self, of_classes: Array) -> Array:
        return np.bincount(self.owner, self.count * of_classes, len(self.normal))

    def cumulants(self, tilts: Array) -> tuple[Array, Array, Array]:
        value, first, second = self.pools.cumulants(self.stratum, self.weight * tilts[self.owner])
        return (
            self.total(value) + self.normal * tilts**2 / 2,
            self.total(first * self.weight) + self.normal * tilts,
            self.total(second * self.weight**2) + self.normal,
        )

    @property
    def variance(self) -> Array:
        return self.total(self.weight**2 * self.pools.variances[self.stratum]) + self.normal

    def log_tail(self, observed: Array, refined_below: float) -> Array:
        """The chance of a sum at least as far from 0, on the same side."""
        sums, distance = self._towards(observed), np.abs(observed)
        tails, tilts = sums._upper_tail(distance)
        # Counts that are not whole stand for relatives, whose residuals are not shuffled one by one.
        whole = np.bincount(self.owner, self.count % 1, len(observed)) == 0
        for number in np.flatnonzero(whole & (tails < np.log(refined_below))).tolist():
            tails[number] = sums._refined(number, distance[number], tilts[number], tails[number])
        return np.minimum(np.maximum(tails, sums._log_extreme()), np.log(0.5))

    def rough_log_tail(self, limits: Array) -> Array:
        """Without the refinements, and for limits that may be out of reach."""
        return self._towards(limits)._upper_tail(np.abs(limits))[0]

    def _towards(self, sides: Array) -> "Sums":
        # A trace of noise gives every sum a saddlepoint, also at the end of its range.
        normal = np.maximum(self.normal, 1e-6 * self.variance)
        return replace(self, weight=self.weight * np.where(sides < 0, -1, 1)[self.owner], normal=normal)

    def _upper_tail(self, limits: Array) -> tuple[Array, Array]:
        """Barndorff-Nielsen's approximation, and the saddlepoints."""
        variance = self.variance
        low, high, tilts = np.zeros(len(limits)), np.full(len(limits), np.inf), limits / variance
        found = np.empty((2, len(limits)))
        sums, active = self, np.arange(len(limits))
        for _ in range(80):
            tilt = tilts[active]
            value, mean, curvature = sums.cumulants(tilt)
            found[:, active] = tilt * limits[active] - value, tilt * np.sqrt(curvature)
            gap = limits[active] - mean
            low[active] = np.where(gap > 0, tilt, low[active])
            high[active] = np.where(gap > 0, high[active], tilt)
            # So far into a tail that it is nothing beside any other, the search can stop.
            matters = found[0, active] < 50 + limits[active] ** 2 / variance[active]
            unsolved = (gap**2 > 1e-6 * curvature) & matters
            if not unsolved.any():
                break
            newton = np.minimum(tilt + gap / curvature, 4 * tilt)
            inside = (newton > low[active]) & (newton < high[active])
            tilts[active[unsolved]] = np.where(inside, newton, (low[active] + high[active]) / 2)[unsolved]
            sums, active = sums.take(unsolved), active[unsolved]
        root = np.sqrt(2 * np.maximum(found[0], 1e-6))
        # Near the end of a sum's range the approximation passes Chernoff's bound, which always holds.
        tails = special.log_ndtr(-root - np.log(np.maximum(found[1], 1e-300) / root) / root)
        return np.minimum(tails, -found[0]), tilts

    def _log_extreme(self) -> Array:
        """The chance that every term is as large as it can be. A sum that was seen is no less likely."""
        ends = np.where(self.weight > 0, -1, 0)
        value, mean = self.pools.table[:2, self.stratum, ends]
        chance = self.total(value - self.pools.unit * np.sinh(_NODES)[ends] * mean)
        return np.where(self.normal < self.variance / 2, chance, -np.inf)

    def _refined(self, number: int, limit: float, tilt: float, log_tail: float) -> float:
        classes = slice(*np.searchsorted(self.owner, [number, number + 1]))
        count, strata, weights = self.count[classes], self.stratum[classes], self.weight[classes]
        values, normal = weights[:, None] * self.pools.atoms[strata], self.normal[number]
        exponents = self.pools.log_shares[strata] + tilt * values
        top = exponents.max(axis=1, keepdims=True)
        shares = np.exp(exponents - top)
        mass = shares.sum(axis=1, keepdims=True)
        shares /= mass
        integral = _inversion(values, shares, count, normal, tilt, limit) if count.sum() < _SMOOTH_FROM else 0
        if integral > 1e-4:
            exponent = count @ (top + np.log(mass))[:, 0] + normal * tilt**2 / 2 - tilt * limit
            log_tail = exponent + np.log(integral)
        by_stratum = (strata == np.arange(len(self.pools.sizes))[:, None]) * count
        small = -tilt * (by_stratum @ weights) * self.centred[number]
        draws, n_terms = by_stratum @ shares, by_stratum.sum(axis=1)
        return float(log_tail + _without_repeats(self.pools, draws, n_terms, small))


def _without_repeats(pools: Pools, draws: Array, n_terms: Array, small: Array) -> float:
    """The log factor on a tail if no residual is drawn twice.

    `draws` are those that the tilted classes expect of each atom, and `small` is the tilt of all the small terms.
    Drawing makes a residual's count Poisson, where shuffling makes it 0 or 1.
    """
    rows = np.exp(pools.log_shares) * pools.sizes[:, None]
    of_small_terms = (small[:, None] * pools.atoms - n_terms[:, None]) / pools.sizes[:, None]
    more = np.maximum(draws / np.maximum(rows, 1e-300) + of_small_terms, -0.9)
    return float((rows * (np.log1p(more) - more)).sum(axis=1) @ (1 - 1 / np.maximum(n_terms, 1)))


def _inversion(values: Array, shares: Array, count: Array, normal: float, tilt: float, limit: float) -> float:
    """An upper tail over Chernoff's bound, by the whole inversion integral through the saddlepoint.

    With few events, a rare marker's sum is nearly a count of them. The saddlepoint smooths over its steps, and is then
    too small by a factor of up to three. `shares` are the tilted chances of each class's `values`.
    """
    values = values - (means := (shares * values).sum(axis=1))[:, None]
    period = 5 * np.sqrt(count @ (shares * values**2).sum(axis=1) + normal) + 9 / tilt
    owner, atom = np.nonzero(shares)
    position, chance = values[owner, atom] * (_GRID / period), shares[owner, atom]
    below = np.floor(position).astype(np.intp)
    spread = sum(
        np.bincount(owner * _GRID + (below + k) % _GRID, chance * part, len(count) * _GRID)
        for k, part in enumerate((1 + below - position, position - below))
    )
    transforms = fft.rfft(np.reshape(spread, (-1, _GRID)))[:, :_FREQUENCIES].conj()
    omega = 2 * np.pi / period * np.arange(_FREQUENCIES)
    terms = np.prod(transforms ** count[:, None], axis=0) * np.exp(-normal * omega**2 / 2)
    # Sharp steps need a blur to end the integral. The limit moves down with it, so that sums which tie with it count.
    blur = 3 / omega[-1] if np.abs(terms[-_FREQUENCIES // 4 :]).max() > 0.1 else 0.0
    offset = count @ means + normal * tilt - limit + blur
    terms *= np.exp(1j * omega * offset - (blur * omega) ** 2 / 2) / (tilt + 1j * omega)
    return float((2 * terms.real.sum() - 1 / tilt) / period * np.exp(tilt * blur))
