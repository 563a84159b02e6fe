"""Find a step's best move with few fits.

A move passes up to three stages, each for those that the last leaves a chance of being the best: a score or Wald test,
a fit under the present smoothing, and a fit that chooses its smoothing afresh.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..._common import DEPENDENCE
from ..._parallel.runner import Runner
from ..._parallel.workers import Function, Results
from ..features import IN_DEPENDENCE, for_every_feature
from .moves import (
    EVERY_EQUATION,
    Estimate,
    Move,
    State,
    estimate_additions,
    estimate_removal,
    exact_task,
    like_noise,
    rough_task,
)

_MOVES_IN_A_TASK = 32
_CELLS_IN_A_TASK = 1_000_000
# Choosing the smoothing afresh moves a criterion by less than this.
_SMOOTHING_SLACK = 4.0
_WAVE = 6  # moves that are fitted together, before the rest are judged by them
# A test's statistic is multiplied by a margin of safety, or for a removal divided. As in the screen of a ranking, the
# margin is set by how far the tests fell short among the fits, within these limits.
_LEAST_SAFETY, _MOST_SAFETY = 1.2, 3.0


class Contest:
    """The criterion after each of a step's moves. It fits them all, unless it is to `screen` them and they are `many`.

    A `wide` search can fill the dependence with noise until hardly any addition has a maximum. The
    contest is then `overfitted`, and ends early.
    """

    def __init__(
        self, runner: Runner, state: State, present: float, label: str, screen: bool, many: bool, wide: bool
    ) -> None:
        self._runner, self._state, self._present, self._label = runner, state, present, label
        self._screen, self._many, self._wide, self.overfitted = screen and many, many, wide, False
        self._estimates: dict[Move, Estimate] = {}
        self._rough: dict[Move, float] = {}
        self._exact: dict[Move, float] = {}

    def run(self, moves: list[Move]) -> list[tuple[Move, float, bool]]:
        """Each move with its criterion, NaN if its fit failed, and whether it was fitted."""
        waiting = self._estimate(moves) if self._many else moves
        wave = waiting[:_WAVE] if self._many else waiting
        best = wave
        self._fit(wave)
        while wave:
            if self._wide and self._is_overfitted(best, len(moves)):
                self.overfitted = True
                break
            # Where the dependence's new terms run off, they must not take the margins' gain with them.
            self._fit([_in_margins(move) for move in wave if self._needs_fallback(move)])
            waiting = [move for move in waiting if move not in self._rough and move not in self._exact]
            wave = self._contenders(waiting)[: 2 * _WAVE] if self._screen else waiting
            self._fit(wave)
        fitted = self._rough | self._exact
        values = {move: self._present - e.rise + e.charge for move, e in self._estimates.items()} | fitted
        fallbacks = [_in_margins(move) for move in moves if self._needs_fallback(move)]
        return [(move, values[move], move in fitted) for move in moves + fallbacks]

    def _is_overfitted(self, best: list[Move], n_moves: int) -> bool:
        """One addition may run off by its own fault, but not several of the best, or most, when all look like noise."""
        selected, additions = self._state.selected, [move for move in best if move.action == "add"]
        promising = [move for move in additions if self._estimates[move].least > self._estimates[move].charge]
        failures = sum(np.isnan(self._exact.get(move, 0)) for move in promising)
        can_shrink = any(self._exact.get(m, np.inf) < self._present for m in best if m.action == "remove")
        tried = [
            np.isnan(self._exact.get(m, 0)) for m in self._rough | self._exact if DEPENDENCE in m.equations
        ]
        # The tests then run high too.
        inflation = _MOST_SAFETY if sum(tried) > max(len(tried) / 2, _WAVE) else 1
        if (
            (failures < 2 and inflation == 1)
            or can_shrink
            or all(p.effect != IN_DEPENDENCE for p in selected.picks)
        ):
            return False
        widths = self._runner.data.widths
        return all(
            like_noise(
                self._estimates[move].least / inflation, widths[move.place] * len(move.effects), n_moves
            )
            for move in additions
        )

    def _estimate(self, moves: list[Move]) -> list[Move]:
        """Gives the moves, the most promising first."""
        additions = [move for move in moves if move.action == "add"]
        additions += [_in_margins(move) for move in additions if _has_fallback(move)]
        if scopes := list(dict.fromkeys(move.effects for move in additions)):
            found = for_every_feature(self._runner, self._label, estimate_additions, (self._state, scopes))
            tests = found["estimates"].transpose(0, 2, 1).tolist()
            self._estimates = {m: Estimate(*tests[scopes.index(m.effects)][m.place]) for m in additions}
        self._estimates |= {m: estimate_removal(self._state, m) for m in moves if m.action == "remove"}
        return sorted(moves, key=lambda move: self._estimates[move].charge - self._estimates[move].rise)

    def _needs_fallback(self, move: Move) -> bool:
        return _has_fallback(move) and bool(np.isnan(self._exact.get(move, 0)))

    def _contenders(self, waiting: list[Move]) -> list[Move]:
        if not waiting:
            return []
        fitted, shortfall = self._rough | self._exact, 1.0
        best = np.nanmin([self._present, *self._exact.values()])
        for move, value in fitted.items():
            *_, most, charge = self._estimates[move]
            rise = self._present - value + charge
            # The smoothing's own changes would swamp a small statistic.
            if np.isfinite(rise + most) and abs(rise) > 1 and abs(most) > 1:
                shortfall = max(shortfall, rise / most if move.action == "add" else most / rise)
        safety = np.clip(1 + 1.5 * (shortfall - 1), _LEAST_SAFETY, _MOST_SAFETY)
        failures = any(map(self._needs_fallback, self._exact))

        def least(move: Move) -> float:
            *_, most, charge = self._estimates[move]
            value = self._present + charge - (most * safety if move.action == "add" else most / safety)
            return min(value, least(_in_margins(move))) if failures and _has_fallback(move) else value

        return [move for move in waiting if least(move) < best + self._slack(move, best)]

    def _slack(self, move: Move, best: float) -> float:
        """A move that changes the model little changes its smoothing little."""
        if not self._screen or self._state.selected.model.clusters is not None:
            return _SMOOTHING_SLACK
        slack = float(np.clip((self._present - best) / 10, self._state.cost / 4, _SMOOTHING_SLACK))
        fall = -self._estimates[move].rise if move.action == "remove" else np.inf
        return min(slack, (self._state.cost / 5 + fall) / 5)

    def _fit(self, moves: list[Move]) -> None:
        # A composite criterion needs each candidate's own sandwich.
        if self._state.selected.model.clusters is None:
            batches = self._batches(moves)
            for batch, found in zip(batches, self._map(rough_task, batches), strict=True):
                self._rough |= zip(batch, found["values"].tolist(), strict=True)
                self._exact |= dict.fromkeys(compress(batch, found["unbounded"]), np.nan)
        self._fit_exactly([m for m in moves if m not in self._exact and np.isnan(self._rough.get(m, np.nan))])
        while True:
            best = np.nanmin([self._present, *self._exact.values()])
            waiting = {
                m: v
                for m, v in self._rough.items()
                if m not in self._exact and v < best + self._slack(m, best)
            }
            if not waiting:
                return
            best = min(waiting.values())
            self._fit_exactly([m for m, v in waiting.items() if v <= best + self._slack(m, best)])

    def _batches(self, moves: list[Move]) -> list[list[Move]]:
        features, groups = self._runner.data, []
        if self._screen:
            groups.append((1, [move for move in moves if move.action == "remove"]))
        for where, array in features.located():
            additions = sorted(m for m in moves if m.action == "add" and where.start <= m.place < where.stop)
            for scope in dict.fromkeys(move.effects for move in additions):
                groups.append((array.width, [move for move in additions if move.effects == scope]))
        batches = []
        for width, group in groups:
            size = max(min(_MOVES_IN_A_TASK, _CELLS_IN_A_TASK // (features.source.n_rows * width)), 1)
            batches += [group[start : start + size] for start in range(0, len(group), size)]
        return batches

    def _fit_exactly(self, moves: list[Move]) -> None:
        results = self._map(exact_task, moves)
        self._exact |= {move: found["value"].item() for move, found in zip(moves, results, strict=True)}

    def _map(self, task: Function, arguments: Sequence[object]) -> list[Results]:
        return self._runner.map(self._label, task, self._state, [(one,) for one in arguments], keep=False)


def _has_fallback(move: Move) -> bool:
    return move.action == "add" and move.equations == EVERY_EQUATION


def _in_margins(move: Move) -> Move:
    return move._replace(effects=move.effects[:-1])
