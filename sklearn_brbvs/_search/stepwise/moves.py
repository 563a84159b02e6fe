"""The moves of a stepwise search, and the criterion after each: estimated, roughly fitted, or exact."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._common import DEPENDENCE, MARGINS, Array
from ..._inference.chisquare import log_tail
from ..._inference.score_test import ScoreTest, solve, version
from ..._model.arrowhead import invert
from ..._model.batch import maximise_batch
from ..._model.data import AddedColumns
from ..._model.fit import climbing_a_spike, dependence_predictor
from ..._model.newton import Solution
from ..._model.starts import away_from_plateaus
from ..._parallel.workers import Results
from ..features import SHARED, Effect, Features, effects_of, standardise, versions_for
from ..selected_model import Pick, SelectedModel

EVERY_EQUATION = (*MARGINS, DEPENDENCE)
Scope = tuple[Effect, ...]  # the effects that a feature gains or loses in one move

_ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 1e-5, 60


class Move(NamedTuple):
    action: str  # "add" or "remove"
    effects: Scope
    place: int

    @property
    def equations(self) -> tuple[int, ...]:
        return sum(self.effects, ())

    @property
    def picks(self) -> list[Pick]:
        return [Pick(effect, self.place) for effect in self.effects]


@dataclass(frozen=True, eq=False)
class State:
    selected: SelectedModel
    criterion: str
    _best: dict[Move, tuple[float, SelectedModel]] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        """What the criterion charges for a parameter."""
        clusters = self.selected.model.clusters
        count = self.selected.fit.n_observations if clusters is None else clusters.max() + 1
        return 2.0 if self.criterion == "AIC" else float(np.log(count))

    def after(self, features: Features, move: Move) -> tuple[float, SelectedModel]:
        """The criterion, NaN if the fit fails, and the model. The best so far is kept, since it may be taken."""
        if move in self._best:
            return self._best[move]
        before = self.selected
        picks = before.picks + move.picks if move.action == "add" else before.without(move.picks)
        model = before.refitted(features, picks)
        value = model.assessed.criterion(self.criterion) if model.fit.converged else np.nan
        if value < min((best for best, _ in self._best.values()), default=np.inf):
            self._best.clear()
            self._best[move] = value, model
        return value, model

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return State, (self.selected, self.criterion)


class Estimate(NamedTuple):
    """How a move changes twice the log-likelihood, by a test that needs no fit, and the charge for its parameters."""

    rise: float  # the likeliest value
    least: float  # the least favourable of the tests
    most: float  # the most favourable of the tests; infinite where none can be trusted
    charge: float


def like_noise(chi2: float, df: float, n_moves: int) -> bool:
    """Whether the best of so many moves would reach this statistic one time in twenty, if no feature had an effect."""
    return bool(log_tail(chi2, df) + np.log(n_moves) > np.log(0.05))


def estimate_additions(features: Features, state: State, scopes: list[Scope]) -> Results:
    """`estimates`, as (scopes, the fields of `Estimate`, features), by score tests."""
    fits = state.selected.null_fits
    estimates = np.zeros((len(scopes), len(Estimate._fields), len(features)))
    # One test cannot tie the margins and leave the dependence free, so two are added up.
    parts = [
        (found, equations)
        for found, scope in zip(estimates, scopes, strict=True)
        for equations in (scope if SHARED in scope else [sum(scope, ())])
    ]
    shared = effects_of(fits).shared
    for found, equations in parts:
        tests = [ScoreTest(fits, equations, shared, outer_product=by_rows) for by_rows in (False, True)]
        for where, array in features.chunks():
            x = versions_for(tests[0].prepare(array.read(features.source))[0], equations)
            observed, by_rows = (test.statistics(x) for test in tests)
            size = by_rows.rank
            if fits.likelihood.clusters is not None:
                by_column = tests[0].meat(x).swapaxes(0, 1)
                solved = (solve(observed.information, column, observed.smallest)[0] for column in by_column)
                size = np.where(observed.indefinite, size, sum(part[i] for i, part in enumerate(solved)))
            rise = np.where(observed.indefinite, by_rows.chi2, observed.chi2)
            most = np.where(observed.indefinite, np.inf, np.maximum(rise, by_rows.chi2))
            found[:, where] += np.concatenate([rise, np.minimum(rise, by_rows.chi2), most, state.cost * size])
    return {"estimates": estimates}


def estimate_removal(state: State, move: Move) -> Estimate:
    """By Wald's test."""
    selected, fit = state.selected, state.selected.fit
    where, robust = selected.positions(move.picks), selected.robust_covariance
    fall, size = selected.wald(move.picks, fit.bread), float(len(where))
    if selected.model.clusters is not None:
        block = np.ix_(where, where)
        size = float(np.vdot(np.linalg.pinv(fit.bread[block], hermitian=True), robust[block]))
    trusted = fit.converged and not selected.runaways.intersection(move.picks)
    most = -min(fall, selected.wald(move.picks, robust)) if trusted else np.inf
    return Estimate(-fall, -fall, most, -state.cost * size)


def exact_task(features: Features, state: State, move: Move) -> Results:
    return {"value": np.array(state.after(features, move)[0])}


def rough_task(features: Features, state: State, moves: list[Move]) -> Results:
    """As one batch, under the present smoothing: removals, or additions of one width to the same equations."""
    model, fit = state.selected.model, state.selected.fit
    max_iter = min(model.max_iter, _ROUGH_ITERATIONS)
    if moves[0].action == "remove":
        solution, free = state.selected.fits_without([m.picks for m in moves], _ROUGH_TOLERANCE, max_iter)
        return _criteria(state, solution, fit.penalty, free, 0)
    (array,) = features.take(np.array([move.place for move in moves])).arrays
    raw, columns = array.read(features.source), dict[int, Array]()
    for effect in moves[0].effects:
        versions = list(standardise(versions_for(raw, effect).transpose(0, 2, 3, 1)).columns)
        columns |= {equation: version(versions, equation) for equation in effect}
    added = AddedColumns(tuple(map(columns.get, EVERY_EQUATION)), SHARED in moves[0].effects)
    penalty = model.structure.penalty_matrix(fit.smoothing, added.n_parameters)
    start = away_from_plateaus(model.structure, np.tile(fit.parameters, (len(moves), 1)))
    start = np.pad(start, ((0, 0), (0, added.n_parameters)))
    options = {"tolerance": _ROUGH_TOLERANCE, "max_iter": max_iter}
    solution = maximise_batch(model.likelihood, start, penalty, added, None, **options)
    shift: Array | float = 0
    if DEPENDENCE in columns:
        shift = np.einsum("mw,mwn->mn", solution.parameters[:, -added.widths[-1] :], columns[DEPENDENCE])
    return _criteria(state, solution, penalty, np.ones(start.shape, dtype=bool), shift)


def _criteria(state: State, solution: Solution, penalty: Array, free: Array, shift: Array | float) -> Results:
    """The `values`, and which fits are `unbounded`. Added columns `shift` the dependence's predictor."""
    model, unbounded = state.selected.model, (solution.n_iter >= _ROUGH_ITERATIONS) & ~solution.converged
    if unbounded.any():
        eta = dependence_predictor(model.likelihood, solution.parameters) + shift
        unbounded &= climbing_a_spike(model.structure.family, eta) & model.structure.joint
    values: Array = np.full(len(free), np.nan)
    for member in np.flatnonzero(solution.converged):
        kept = np.ix_(free[member], free[member])
        information = solution.information[member][kept]
        edf = np.vdot(invert(information + penalty[kept])[0], information)
        values[member] = state.cost * edf - 2 * solution.value[member]
    return {"values": values, "unbounded": unbounded}
