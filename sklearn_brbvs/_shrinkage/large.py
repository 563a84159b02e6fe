"""The few large effects, as a sum of single effects (Wang, Sarkar, Carbonetto and Stephens, 2020).

A slot holds nothing, or one of several effects that could stand for each other. A slot is opened for every effect that
is at all likely. The others are left to the normal prior of `small.py`.
"""

from dataclasses import dataclass, field

import numpy as np

from .._common import Array
from .linear import Effects
from .prior import Sizes, chances

_LEAST_CHANCE = 0.05
_SURE = 0.9
_RELATED = 0.2  # as a squared correlation
_MOST_MEMBERS = 50
_MOST_SLOTS = 150
_EM_STEPS = 10
_EXPECTED = 0.25  # large effects before the data, which have the weight of that many


@dataclass(eq=False)
class Slot:
    members: Array
    columns: Array
    weighted: Array  # the columns times the inverse covariance
    counted: Array  # (sizes, patterns): what it adds to the numbers of effects
    chances: Array = field(
        init=False
    )  # (sizes, members), as are the next two, which are given the size and member
    means: Array = field(init=False)
    squares: Array = field(init=False)
    mean: Array = field(init=False)  # (members,)

    def __post_init__(self) -> None:
        self.mean = np.zeros(len(self.members))

    @property
    def chance(self) -> float:
        return float(self.chances.sum())

    @property
    def square(self) -> Array:
        return (self.chances * self.squares).sum(axis=0)


class LargeEffects:
    def __init__(self, effects: Effects, sizes: Sizes, possible: Array) -> None:
        """`possible` is a (patterns, features) mask of the effects that may be large."""
        self.effects, self.sizes, self.possible, self.slots = effects, sizes, possible, list[Slot]()
        self._counts = np.zeros((len(sizes.values), len(effects.patterns)))  # of effects, as the data suggest

    def _prior_odds(self, own: Array | float = 0.0) -> Array:
        """(..., sizes, patterns). A slot's `own` counts are no evidence for it."""
        counts = np.maximum(self._counts - own, 0) + _EXPECTED / self._counts.size
        return counts / np.maximum(self.possible.sum(axis=1) - self._counts.sum(axis=0), 1)

    def update(self, inverse: Array, response: Array, steepness: Array) -> Array:
        """One sweep. Gives what is left of the response, times the `inverse` of its covariance.

        `steepness` multiplies each effect's precision.
        """
        self._precisions, self._left = (
            (self.effects.precisions(inverse) * steepness).ravel(),
            inverse @ response,
        )
        if self.slots:
            weighted = inverse @ np.hstack([slot.columns for slot in self.slots])
            ends = np.cumsum([len(slot.members) for slot in self.slots])
            for slot, part in zip(self.slots, np.split(weighted, ends[:-1], axis=1), strict=True):
                slot.weighted = part
                self._left -= part @ slot.mean
        for slot in self.slots:
            self._refill(slot)
        for slot in [slot for slot in self.slots if slot.chance < _LEAST_CHANCE / 2]:
            self._left += slot.weighted @ slot.mean
            self.slots.remove(slot)
        self._open_slots(inverse)
        for slot in self.slots:
            self._refill(slot)
        self._learn()
        return self._left

    def _log_odds(self, shifts: Array, effects: Array, own: Array | float = 0.0) -> Array:
        factors = self.sizes.log_factors(shifts, self._precisions[effects])
        return factors + np.log(self._prior_odds(own))[:, self.effects.pattern_of(effects)]

    def _refill(self, slot: Slot) -> None:
        self._left += slot.weighted @ slot.mean
        shifts = self._left @ slot.columns
        slot.chances = chances(self._log_odds(shifts, slot.members, slot.counted), None)
        slot.means, slot.squares = self.sizes.moments(shifts, self._precisions[slot.members])
        slot.mean = (slot.chances * slot.means).sum(axis=0)
        self._left -= slot.weighted @ slot.mean

    def _open_slots(self, inverse: Array) -> None:
        """The likeliest first. An effect gets a second slot only if its first is surely taken."""
        free, shifts = self.possible.ravel().copy(), self.effects.products(self._left).ravel()
        for slot in self.slots:
            free[slot.members] &= slot.chance > _SURE
        waiting = np.flatnonzero(free)
        while len(self.slots) < _MOST_SLOTS and len(waiting):
            odds = np.logaddexp.reduce(self._log_odds(shifts[waiting], waiting), axis=0)
            if odds.max() < np.log(_LEAST_CHANCE):
                break
            lead, waiting = waiting[[odds.argmax()]], waiting[odds >= np.log(_LEAST_CHANCE)]
            overlaps = self.effects.products(inverse @ self.effects.take(lead)).ravel()
            related = overlaps**2 > _RELATED * self._precisions[lead] * self._precisions + 1e-12
            members = np.flatnonzero(related & self.possible.ravel())
            strengths = np.where(members == lead, np.inf, shifts[members] ** 2 / self._precisions[members])
            members = np.union1d(lead, members[np.argsort(-strengths)[:_MOST_MEMBERS]])
            columns = self.effects.take(members)
            self.slots.append(Slot(members, columns, inverse @ columns, 0 * self._counts))
            self._refill(self.slots[-1])
            shifts = self.effects.products(self._left).ravel()
            waiting = np.setdiff1d(waiting, lead if self.slots[-1].chance > _SURE else members)

    def _learn(self) -> None:
        """Steps of the EM algorithm, in which an effect without a slot counts by itself."""
        alone, kinds = self.possible.ravel().copy(), np.arange(len(self.effects.patterns))
        for slot in self.slots:
            alone[slot.members] = False
        alone = np.flatnonzero(alone)
        shifts = self.effects.products(self._left).ravel()[alone]
        factors = np.exp(self.sizes.log_factors(shifts, self._precisions[alone]).clip(max=30))
        of_alone = [factors[:, self.effects.pattern_of(alone) == kind] for kind in kinds]
        by_kind = [
            slot.chances @ (self.effects.pattern_of(slot.members)[:, None] == kinds) for slot in self.slots
        ]
        held, counted = (
            np.reshape(parts, (-1, *self._counts.shape))
            for parts in (by_kind, [s.counted for s in self.slots])
        )
        empty, of_slots = (1 - held.sum(axis=(1, 2), keepdims=True)).clip(0), held / self._prior_odds(counted)
        for _ in range(_EM_STEPS):
            odds, held = self._prior_odds(), of_slots * self._prior_odds(counted)
            counted = held / (empty + held.sum(axis=(1, 2), keepdims=True))
            others = [odds[:, k] * (some @ (1 / (1 + odds[:, k] @ some))) for k, some in enumerate(of_alone)]
            self._counts = counted.sum(axis=0) + np.transpose(others)
        for slot, own in zip(self.slots, counted, strict=True):
            slot.counted = own

    def means(self, slots: list[Slot]) -> Array:
        """(patterns, features): what these slots add to the posterior means."""
        found = np.zeros(self.possible.size)
        for slot in slots:
            found[slot.members] += slot.mean
        return found.reshape(self.possible.shape)

    def doubt(self) -> Array:
        """The covariance of what `update` gives, over the posterior."""
        if not self.slots:
            return np.zeros((len(self._left),) * 2)
        each = np.hstack([slot.weighted * np.sqrt(slot.square) for slot in self.slots])
        means = np.column_stack([slot.weighted @ slot.mean for slot in self.slots])
        return each @ each.T - means @ means.T

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """(patterns, features, count)."""
        found = np.zeros((self.possible.size, count))
        for slot in self.slots:
            # Evenly spaced chances, so that each alternative comes up as often as it should.
            which = np.searchsorted(slot.chances.cumsum(), (rng.permutation(count) + rng.random()) / count)
            held = np.flatnonzero(which < slot.chances.size)
            size, member = np.divmod(which[held], len(slot.members))
            mean, square = slot.means[size, member], slot.squares[size, member]
            found[slot.members[member], held] += rng.normal(mean, np.sqrt((square - mean**2).clip(0)))
        return found.reshape(*self.possible.shape, count)
