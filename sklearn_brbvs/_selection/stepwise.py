"""Stepwise search: make the move that lowers AIC or BIC most, until none does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common import DEPENDENCE, MARGINS, Array
from .._design.limits import MAX_COEFFICIENTS
from .._messages import value_error
from .._model.batch import maximise_batch
from .._model.data import AddedColumns
from .._model.newton import invert
from .._model.starts import away_from_plateaus
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import Features, standardise
from .selected_model import Pick, SelectedModel
from .study import Study

EVERY_EQUATION = (*MARGINS, DEPENDENCE)

_ADDITIONS_IN_A_TASK = 32
_CELLS_IN_A_TASK = 1_000_000
# Additions are first fitted as a batch under the present smoothing. Choosing it afresh moves a criterion by
# less than this, so only those this close to the best need it.
_SMOOTHING_SLACK = 4.0
_GAIN = 1e-6


class Move(NamedTuple):
    action: str  # "add" or "remove"
    equations: tuple[int, ...]  # each with a coefficient of its own
    place: int

    @property
    def picks(self) -> list[Pick]:
        return [Pick((equation,), self.place) for equation in self.equations]


class Step(NamedTuple):
    number: int
    move: Move | None  # None for the start
    criterion: float  # NaN if the fit failed


@dataclass(frozen=True, eq=False)
class Stepwise:
    final: SelectedModel
    taken: list[Step]
    tried: list[Step]
    redundant: list[int]  # features that a backward search left out of its start
    full_model_converged: bool  # true unless a backward search started from a failed fit


@dataclass(frozen=True, eq=False)
class _State:
    selected: SelectedModel
    criterion: str

    def after(self, features: Features, move: Move) -> SelectedModel:
        picks = (
            self.selected.picks + move.picks if move.action == "add" else self.selected.without(move.picks)
        )
        return self.selected.refitted(features, picks)


def search_stepwise(study: Study, direction: str, criterion: str, together: bool) -> Stepwise:
    runner, start, redundant = study.runner, SelectedModel.empty(study.model, study.fit), list[int]()
    places = sorted(np.flatnonzero(study.survey.distinct).tolist(), key=study.candidates.ids.__getitem__)
    equations = EVERY_EQUATION if study.model.structure.joint else MARGINS
    if direction == "backward":
        start, redundant = _full_model(runner.data, start, places, equations)
    scopes = [equations] if together else [(equation,) for equation in equations]
    actions = {"forward": ["add"], "backward": ["remove"], "both": ["add", "remove"]}[direction]
    state, taken, tried = _State(start, criterion), [Step(0, None, start.criterion(criterion))], []
    while True:
        held, number, present = set(state.selected.picks), len(taken), taken[-1].criterion
        moves = [
            Move("remove" if Pick(scope[:1], place) in held else "add", scope, place)
            for scope in scopes
            for place in places
        ]
        moves = [move for move in moves if move.action in actions]
        values = _criteria(runner, state, moves, present, f"Step {number}")
        # Where the dependence's new terms run off, they must not take the margins' gain with them.
        failed = [
            move
            for move in moves
            if move.equations == EVERY_EQUATION and move.action == "add" and np.isnan(values[move])
        ]
        fallbacks = [move._replace(equations=MARGINS) for move in failed]
        values |= _criteria(runner, state, fallbacks, present, f"Step {number}, margins")
        steps = [Step(number, move, values[move]) for move in moves + fallbacks]
        tried += steps
        better = [step for step in steps if step.criterion < present - _GAIN]
        if not better:
            return Stepwise(
                state.selected, taken, tried, redundant, direction != "backward" or start.fit.converged
            )
        taken.append(min(better, key=lambda step: step.criterion))
        assert taken[-1].move is not None
        state = _State(state.after(runner.data, taken[-1].move), criterion)


def _full_model(
    features: Features, empty: SelectedModel, places: list[int], equations: tuple[int, ...]
) -> tuple[SelectedModel, list[int]]:
    size, n_rows = len(equations) * features.widths[places].sum(), empty.model.row_weights.sum()
    if size > min(MAX_COEFFICIENTS, n_rows):
        raise value_error(
            "Backward selection starts from all features in all three equations: {:,} coefficients, too many for "
            "{:,.0f} rows. Use <direction='forward'>, or <BRBVSSelector|brbvs select>.",
            size,
            n_rows,
        )
    picks = {place: Move("add", equations, place).picks for place in places}
    full = empty.refitted(features, [pick for place in places for pick in picks[place]])
    # Removing a feature that adds nothing would not lower the criterion, so it would stay for ever.
    if redundant := [place for place in places if not any(map(full.width, picks[place]))]:
        full = full.refitted(features, [pick for pick in full.picks if pick.place not in redundant])
    return full, redundant


def _criteria(
    runner: Runner, state: _State, moves: list[Move], present: float, label: str
) -> dict[Move, float]:
    def run(task: Callable[..., Results], batches: list[list[Move]]) -> dict[Move, float]:
        results = runner.map(label, task, state, [(batch,) for batch in batches], keep=False)
        values = [value for result in results for value in result["values"].tolist()]
        return dict(zip((move for batch in batches for move in batch), values, strict=True))

    batches, n_rows = [], runner.data.source.n_rows
    for where, array in runner.data.located():
        size = max(min(_ADDITIONS_IN_A_TASK, _CELLS_IN_A_TASK // (n_rows * array.width)), 1)
        additions = [
            move for move in moves if move.action == "add" and where.start <= move.place < where.stop
        ]
        for scope in dict.fromkeys(move.equations for move in additions):
            batch = [move for move in additions if move.equations == scope]
            batches += [batch[start : start + size] for start in range(0, len(batch), size)]
    # A composite criterion needs each candidate's own sandwich.
    rough = run(_additions_task, batches) if state.selected.model.clusters is None else {}
    values = run(_exact_task, [[move] for move in moves if np.isnan(rough.get(move, np.nan))])
    while True:
        limit = np.nanmin([present, *values.values()]) + _SMOOTHING_SLACK
        waiting = {move: value for move, value in rough.items() if move not in values and value < limit}
        if not waiting:
            return rough | values
        limit = min(waiting.values()) + _SMOOTHING_SLACK
        values |= run(_exact_task, [[move] for move, value in waiting.items() if value <= limit])


def _exact_task(features: Features, state: _State, moves: list[Move]) -> Results:
    after = [state.after(features, move) for move in moves]
    return {
        "values": np.array([one.criterion(state.criterion) if one.fit.converged else np.nan for one in after])
    }


def _additions_task(features: Features, state: _State, moves: list[Move]) -> Results:
    """Features of one width, each added to the same equations, as one batch."""
    model, fit = state.selected.model, state.selected.fit
    (array,) = features.take(np.array([move.place for move in moves])).arrays
    columns = standardise(array.read(features.source).transpose(0, 2, 3, 1)).columns[0]
    added = AddedColumns(tuple(columns if e in moves[0].equations else None for e in EVERY_EQUATION))
    penalty = model.structure.penalty_matrix(fit.smoothing, added.n_parameters)
    start = np.zeros((len(moves), len(penalty)))
    start[:, : len(fit.parameters)] = away_from_plateaus(model.structure, fit.parameters[None])
    max_iter = min(model.max_iter, 60)
    solution = maximise_batch(
        model.likelihood, start, penalty, added, None, tolerance=1e-5, max_iter=max_iter
    )
    cost = 2 if state.criterion == "AIC" else np.log(fit.n_observations)
    values: Array = np.full(len(moves), np.nan)
    for member in np.flatnonzero(solution.converged):
        information = solution.information[member]
        edf = np.vdot(invert(information + penalty)[0], information)
        values[member] = cost * edf - 2 * solution.value[member]
    return {"values": values}
