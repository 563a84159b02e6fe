"""What every search starts from: candidates, a survey of them, and the fitted model without them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import check_workers
from .._common import DEPENDENCE, Array
from .._data.outcomes import Outcomes
from .._data.pairs import refuse_ambiguous_pairs
from .._data.table import Table
from .._design.design import Design
from .._messages import value_error
from .._model.batch import NullFits
from .._model.build import build_model
from .._model.fit import Fit
from .._model.inputs import Inputs
from .._model.model import Model
from .._model.specification import Specification
from .._parallel.checkpoint import digest
from .._parallel.runner import Runner
from .._threads import single_threaded
from ..copulas._registry import get_family
from .adjustment import RightHandSide, adjustment_digest, read_adjustment
from .candidates import Candidates
from .choice import Choice, choose
from .features import IN_DEPENDENCE, Effects, Features, effects_of
from .score_tests import score_statistics
from .selected_model import Pick, SelectedModel, extend, under_a_curve
from .survey import Survey, repeats_outcome, survey

_EVENTS_TO_CHOOSE_BY = 10  # for each coefficient
_FEW_BEST, _MOST_TO_CHOOSE_BY = 5, 50


@dataclass(frozen=True, eq=False)
class Study:
    specification: Specification
    candidates: Candidates
    adjustment: list[RightHandSide]
    runner: Runner
    surveyed: Survey | None  # unless it was put off
    design: Design
    model: Model
    fit: Fit
    choice: Choice | None  # of links and copula, if they were left open
    leaks: list[str]  # columns that repeat the outcome

    @property
    def effects(self) -> Effects:
        return effects_of(self.model)

    @property
    def without_picks(self) -> SelectedModel:
        return SelectedModel(self.model, self.model, self.fit, {})

    @cached_property
    def survey(self) -> Survey:
        return self.surveyed or survey(self.runner, self.model.outcomes, self.model.covariates)

    def identity(self) -> dict[str, Any]:
        """What the model without candidates depends on, by the names a user knows. Checkpoints store it."""
        model, times, treated = self.model, self.model.outcomes, self.specification.treated
        arrays = {"sample_weight": model.weights, "cluster": model.clusters}
        arrays["y"] = np.array([times.lower, times.upper, times.entry])
        # Only what is set, so that older checkpoints still match.
        found: dict[str, Any] = {n: digest(a.astype(float)) for n, a in arrays.items() if a is not None}
        found |= {
            n: v + 1 for n, v in (("terminal", model.margins.death), ("treated", treated)) if v is not None
        }
        return found | {
            "adjust": adjustment_digest(self.candidates.table, self.adjustment),
            "copula": model.structure.family.code,
            "margins": [model.structure.links[margin].name for margin in model.margins],
            "baseline": self.specification.baseline,
            "shared": self.effects.shared,
        }

    def copies(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        name, originals = self.candidates.name, self.survey.originals[: len(self.candidates.ids)]
        for place in np.flatnonzero(originals != np.arange(len(originals))):
            found.setdefault(name(originals[place]), []).append(name(place))
        return found

    def features_in(self, equation: int, picks: Iterable[Pick]) -> list[int]:
        """Each once, although it may have a straight part and a curved one."""
        places = [place for effect, place in picks if equation in effect]
        return list(dict.fromkeys(self.candidates.feature_of[places].tolist()))

    def right_hand_side(self, equation: int, picks: Sequence[Pick]) -> RightHandSide:
        """The adjustment and the picks. A feature with a curved part is a smooth."""
        side, candidates = self.adjustment[equation], self.candidates
        curved = self.features_in(equation, under_a_curve(list(picks), candidates.feature_of))
        for place in self.features_in(equation, picks):
            side = side.plus(candidates.table, candidates.columns(place, equation), place in curved)
        return side


@contextmanager
def open_study(
    inputs: Inputs,
    adjust: Any = None,
    groups: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    *,
    curves: bool = False,
    resistant: bool = False,
    with_survey: bool = True,
) -> Iterator[Study]:
    """A search rests on the joint likelihood, also where its refit takes two stages, unless it is cause-specific."""
    check_workers(n_jobs, verbose)
    inputs = inputs.of_counted_rows()
    inputs = inputs.without_copula() if inputs.specification.cause_specific else inputs
    spec, table, shared = inputs.specification, inputs.table, inputs.specification.shares
    if shared:
        refuse_ambiguous_pairs(table)
    if table.n_columns == 0:
        raise ValueError(f"X has 0 feature(s) (shape=({table.n_rows}, 0)) while a minimum of 1 is required.")
    adjustment = read_adjustment(table, adjust, inputs.margins, shared)
    adjusted = {position for equation in adjustment for position in equation.columns}
    candidates = Candidates.of(table, adjusted, groups, shared, curves, resistant)
    if not len(candidates.features):
        raise value_error(
            "Every <column of X|feature> is in <adjust>, so no feature is left to rank or test."
        )
    subject = f"{len(candidates.ids):,} features"
    with single_threaded(), Runner(candidates.features, n_jobs, verbose, subject=subject) as runner:
        terms = [equation.parsed for equation in adjustment]
        if spec.cause_specific:
            terms[DEPENDENCE] = RightHandSide().parsed
        design, model = build_model(inputs.specifying(two_stage=False), terms)
        # To choose the copula alone is no reason to read a genome twice.
        wanted = with_survey or max(map(len, spec.links)) > 1
        found = survey(runner, model.outcomes, model.covariates) if wanted else None
        leaks, choice = leaking_columns(table, design, model.outcomes), None
        if found and with_survey:
            leaks += candidates.names(np.flatnonzero(found.leaks))
        if spec.open_choice:
            rough = model.roughly_smoothed() if max(map(len, spec.links)) == 1 else model
            informed = _with_leading_features(spec, rough, candidates.features, found) if found else rough
            choice = choose(runner, informed, spec)
            model = model.changed(family=choice.model.structure.family, links=choice.model.structure.links)
        yield Study(spec, candidates, adjustment, runner, found, design, model, model.fit(), choice, leaks)


def leaking_columns(table: Table, design: Design, outcomes: Outcomes, rows: Array | None = None) -> list[str]:
    """Those of the design's columns that repeat the outcome. `outcomes` are those of `rows`."""
    if not design.inputs:
        return []
    unread = np.setdiff1d(np.arange(table.n_columns), table.positions(design.inputs, "formula"))
    candidates = Candidates.of(table.of_rows(rows), unread)
    return candidates.names(np.flatnonzero(repeats_outcome(candidates.features, outcomes)))


def _with_leading_features(spec: Specification, model: Model, features: Features, found: Survey) -> Model:
    """The model on which to choose links and copula: all features if the events allow, or else the few best."""
    places, widths = np.flatnonzero(found.distinct), features.widths
    room = (model.outcomes.events @ model.row_weights)[: model.margins.count].min() / _EVENTS_TO_CHOOSE_BY
    room -= max(model.covariates.matrices[margin].shape[1] for margin in model.margins)
    if widths[places].sum() > min(room, _MOST_TO_CHOOSE_BY):
        # Frank's copula takes either sign and favours neither tail.
        neutral = model.changed(family=get_family("F")) if len(spec.families) > 1 else model
        chi2 = score_statistics(NullFits.on_all_rows(neutral, neutral.fit()), features)
        in_margins = chi2[[effect != IN_DEPENDENCE for effect in effects_of(model).tested]]
        places = places[np.argsort(-np.max(in_margins, axis=0)[0, places], kind="stable")[:_FEW_BEST]]
        places = places[np.cumsum(widths[places]) <= max(room, 1)]
    picks = [Pick(effect, place) for effect in effects_of(model).in_margins for place in places.tolist()]
    return extend(model, features, picks)[0]
