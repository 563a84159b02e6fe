"""Stepwise search: make the move that lowers AIC or BIC most, until none does."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._design.limits import MAX_COEFFICIENTS
from ..._inference.chisquare import log_tail
from ..._messages import value_error
from ..._model.fit import PATIENCE, climbing_a_spike, dependence_predictor
from ..features import Features
from ..selected_model import Pick, SelectedModel
from ..study import Study
from .best_move import Contest
from .moves import Move, Scope, State, like_noise

# Fitting so few moves takes seconds and gives a complete table of them. So few features cannot overfit the dependence.
_FEW = 12
_GAIN = 1e-6


class Step(NamedTuple):
    number: int
    move: Move | None  # None for the start
    criterion: float  # NaN if the fit failed
    fitted: bool = True  # or else the criterion is estimated from a test


class Noise(NamedTuple):
    chance: float  # that the criterion admits a feature without an effect
    n_features: int
    weak: list[int]  # selected features that are no stronger than the best of so much noise


class Stepwise(NamedTuple):
    final: SelectedModel
    taken: list[Step]
    tried: list[Step]
    redundant: list[int]  # features that a backward search left out of its start
    full_model_converged: bool  # true unless a backward search started from a failed fit
    in_margins_only: bool  # a backward search had to start without the dependence's terms
    cut_short: str | None  # why it ended with good moves left: "max_steps" or "overfitted"
    noise: Noise
    cost: float  # of a coefficient, in the criterion


def search_stepwise(
    study: Study, direction: str, criterion: str, together: bool, max_steps: int | None, screen: bool
) -> Stepwise:
    base = replace(study.model, max_iter=min(study.model.max_iter, PATIENCE))
    runner, start, redundant = study.runner, SelectedModel(base, base, study.fit, {}), list[int]()
    places = sorted(np.flatnonzero(study.survey.distinct).tolist(), key=study.candidates.ids.__getitem__)
    effects, in_margins_only = study.effects.selectable, False
    if direction == "backward":
        full, redundant = _full_model(runner.data, start, places, effects)
        if in_margins_only := study.effects.joint and not full.fit.converged and _spiked(full):
            effects = study.effects.in_margins
            full, redundant = _full_model(runner.data, start, places, effects)
        start = full
    scopes: list[Scope] = [effects] if together else [(effect,) for effect in effects]
    actions = {"forward": ["add"], "backward": ["remove"], "both": ["add", "remove"]}[direction]
    state, taken, tried = State(start, criterion), [Step(0, None, start.assessed.criterion(criterion))], []
    while True:
        held, number, present = set(state.selected.picks), len(taken), taken[-1].criterion
        moves = [
            Move("remove" if Pick(scope[0], place) in held else "add", scope, place)
            for scope in scopes
            for place in places
        ]
        contest = Contest(
            runner, state, present, f"Step {number}", screen, len(moves) > _FEW, len(places) > _FEW
        )
        began = time.monotonic()
        steps = [Step(number, *found) for found in contest.run([m for m in moves if m.action in actions])]
        tried += steps
        better = [step for step in steps if step.fitted and step.criterion < present - _GAIN]
        if contest.overfitted or not better or number - 1 == max_steps:
            break
        # Each move that looks good now is likely to be made in its turn.
        to_come = min(sum(step.criterion < present for step in steps), (max_steps or np.inf) - number)
        runner.forecast("The stepwise search", to_come * (time.monotonic() - began))
        taken.append(min(better, key=lambda step: step.criterion))
        assert taken[-1].move is not None
        state = State(state.after(runner.data, taken[-1].move)[1], criterion)
    cut_short = "overfitted" if contest.overfitted else "max_steps" if better else None
    converged, noise = direction != "backward" or start.fit.converged, _noise(state, places, scopes)
    return Stepwise(
        state.selected, taken, tried, redundant, converged, in_margins_only, cut_short, noise, state.cost
    )


def _noise(state: State, places: list[int], scopes: list[Scope]) -> Noise:
    moves = [Move("remove", scope, place) for scope in scopes for place in places]
    selected, strong = state.selected, set()
    held = [move for move in moves if move.picks[0] in selected.parameters]
    for move in held:
        chi2, df = selected.wald(move.picks, selected.fit.bread), len(selected.positions(move.picks))
        if selected.runaways.intersection(move.picks) or not like_noise(chi2, df, len(moves)):
            strong.add(move.place)
    chance = float(np.exp(log_tail(state.cost * len(scopes[0]), len(scopes[0]))))
    weak = [place for place in dict.fromkeys(move.place for move in held) if place not in strong]
    return Noise(1 - (1 - chance) ** len(scopes), len(places), weak)


def _spiked(selected: SelectedModel) -> bool:
    eta = dependence_predictor(selected.model.likelihood, selected.fit.parameters)
    return bool(climbing_a_spike(selected.model.structure.family, eta))


def _full_model(
    features: Features, empty: SelectedModel, places: list[int], effects: Scope
) -> tuple[SelectedModel, list[int]]:
    size, n_rows = len(effects) * features.widths[places].sum(), empty.model.row_weights.sum()
    if size > min(MAX_COEFFICIENTS, n_rows):
        raise value_error(
            "Backward selection starts from all features in every equation: {:,} coefficients, too many for "
            "{:,.0f} rows. Use <direction='forward'>, or <BRBVSSelector|brbvs select>.",
            size,
            n_rows,
        )
    picks = {place: Move("add", effects, place).picks for place in places}
    full = empty.refitted(features, [pick for place in places for pick in picks[place]])
    # Removing a feature that adds nothing would not lower the criterion, so it would stay for ever.
    if redundant := [place for place in places if not any(map(full.width, picks[place]))]:
        full = full.refitted(features, [pick for pick in full.picks if pick.place not in redundant])
    return full, redundant
