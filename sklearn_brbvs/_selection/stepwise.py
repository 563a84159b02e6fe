"""Stepwise search: make the move that lowers AIC or BIC most, until none does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._model.data import Extras
from .._model.fit import Fit, away_from_plateaus, maximise_batch
from .._model.newton import invert
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import Features, Target, standardise
from .selected_model import Pick, SelectedModel

Candidate = tuple[str, tuple[Target, ...], int]  # "add" or "remove", where, and the feature's place

_ADDITIONS_IN_A_TASK = 32
_CELLS_IN_A_TASK = 1_000_000
# Additions are first fitted as a batch under the present smoothing. Choosing it afresh moves a criterion by
# less than this, so only those this close to the best need it.
_SMOOTHING_SLACK = 4.0
_GAIN = 1e-6


@dataclass(frozen=True)
class Step:
    candidate: Candidate | None  # None for the start
    criterion: float


@dataclass(frozen=True, eq=False)
class Stepwise:
    grown: SelectedModel
    steps: list[Step]
    trials: list[tuple[int, Candidate, float]]  # by step, every candidate's criterion: NaN if its fit failed


@dataclass(frozen=True, eq=False)
class _State:
    grown: SelectedModel
    criterion: str
    fixed_smoothing: bool

    def value(self, fit: Fit) -> float:
        return (fit.aic if self.criterion == "AIC" else fit.bic) if fit.converged else np.nan

    def after(self, features: Features, candidate: Candidate) -> SelectedModel:
        action, targets, place = candidate
        picks = [(target, place) for target in targets]
        picks = self.grown.picks + picks if action == "add" else self.grown.without(picks)
        return self.grown.refitted(features, picks, self.fixed_smoothing)


def search(
    runner: Runner,
    start: SelectedModel,
    places: list[int],
    direction: str,
    criterion: str,
    together: bool,
    fixed: bool,
) -> Stepwise:
    everywhere: tuple[Target, ...] = ((0,), (1,), (2,))
    scopes = [everywhere] if together else [(target,) for target in everywhere]
    state = _State(start, criterion, fixed)
    steps = [Step(None, start.fit.aic if criterion == "AIC" else start.fit.bic)]
    trials: list[tuple[int, Candidate, float]] = []
    while True:
        held: set[Pick] = set(state.grown.picks)
        candidates: list[Candidate] = [
            (action, scope, place)
            for scope in scopes
            for place in places
            for action in ["remove" if (scope[0], place) in held else "add"]
            if direction in ("both", "forward" if action == "add" else "backward")
        ]
        values = _criteria(runner, state, candidates, steps[-1].criterion, f"Step {len(steps)}")
        # Where the dependence's new terms run off, they must not take the margins' gain with them.
        failed = [c for c in candidates if c[0] == "add" and len(c[1]) == 3 and np.isnan(values[c])]
        fallbacks: list[Candidate] = [("add", everywhere[:2], place) for *_, place in failed]
        values |= _criteria(runner, state, fallbacks, steps[-1].criterion, f"Step {len(steps)}, margins")
        candidates += fallbacks
        trials += [(len(steps), candidate, values[candidate]) for candidate in candidates]
        better = [candidate for candidate in candidates if values[candidate] < steps[-1].criterion - _GAIN]
        if not better:
            return Stepwise(state.grown, steps, trials)
        best = min(better, key=values.__getitem__)
        state = _State(state.after(runner.features, best), criterion, fixed)
        steps.append(Step(best, values[best]))


def _criteria(
    runner: Runner, state: _State, candidates: list[Candidate], present: float, label: str
) -> dict[Candidate, float]:
    def run(task: Callable[..., Results], batches: list[list[Candidate]]) -> dict[Candidate, float]:
        results = runner.map(label, task, state, [(batch,) for batch in batches], keep=False)
        return {
            c: v
            for b, r in zip(batches, results, strict=True)
            for c, v in zip(b, r["values"].tolist(), strict=True)
        }

    batches, n_rows = [], runner.features.source.n_rows
    for where, kind in runner.features.located():
        size = max(min(_ADDITIONS_IN_A_TASK, _CELLS_IN_A_TASK // (n_rows * kind.width)), 1)
        for scope in dict.fromkeys(scope for _, scope, _ in candidates):
            own = [c for c in candidates if c[:2] == ("add", scope) and where.start <= c[2] < where.stop]
            batches += [own[start : start + size] for start in range(0, len(own), size)]
    rough = run(_additions_task, batches)
    values = run(_exact_task, [[c] for c in candidates if np.isnan(rough.get(c, np.nan))])
    while True:
        best = np.nanmin([present, *values.values()])
        waiting = {
            c: value for c, value in rough.items() if c not in values and value < best + _SMOOTHING_SLACK
        }
        if not waiting:
            return rough | values
        limit = min(waiting.values()) + _SMOOTHING_SLACK
        values |= run(_exact_task, [[c] for c, value in waiting.items() if value <= limit])


def _exact_task(features: Features, state: _State, candidates: list[Candidate]) -> Results:
    return {"values": np.array([state.value(state.after(features, c).fit) for c in candidates])}


def _additions_task(features: Features, state: _State, candidates: list[Candidate]) -> Results:
    """FeatureArray features, each added to the same equations, as one batch."""
    model, fit = state.grown.model, state.grown.fit
    (kind,) = features.take(np.array([place for *_, place in candidates])).kinds
    columns = standardise(kind.read(features.source).transpose(0, 2, 3, 1)).columns[0]
    extras = Extras(tuple(columns if (equation,) in candidates[0][1] else None for equation in range(3)))
    penalty = model.structure.penalty_matrix(fit.smoothing, extras.n_parameters)
    start = np.concatenate(
        [away_from_plateaus(model.structure, fit.parameters[None])[0], np.zeros(extras.n_parameters)]
    )
    solution = maximise_batch(
        model.likelihood,
        np.tile(start, (len(candidates), 1)),
        penalty,
        extras,
        None,
        tolerance=1e-5,
        max_iter=min(model.max_iter, 60),
    )
    cost = 2 if state.criterion == "AIC" else np.log(fit.n_observations)
    values: Array = np.full(len(candidates), np.nan)
    for member in np.flatnonzero(solution.converged):
        information = solution.information[member]
        values[member] = (
            cost * np.vdot(invert(information + penalty)[0], information) - 2 * solution.value[member]
        )
    return {"values": values}
