"""What every search starts from: candidates, a survey of them, and the fitted model without them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import check_workers
from .._common import Array
from .._data.table import Table
from .._design.design import Design
from .._estimators.settings import Settings, dropped_message
from .._model.fit import Fit
from .._model.model import Model
from .._parallel.runner import Runner
from .._results.findings import Finding, choice_findings, dependence_findings, report, sharing_findings
from .._threads import single_threaded
from ..copulas._registry import get_family
from ..exceptions import DataWarning
from .candidates import Adjustment, Candidates, leak_text, leaking_columns
from .conditional import score_statistics
from .features import margin_targets
from .selected_model import extend
from .subsamples import NullFits
from .survey import Survey, survey

_EVENTS_PER_COEFFICIENT = 10
_FEW_BEST = 5


@dataclass(frozen=True, eq=False)
class Study:
    candidates: Candidates
    adjustment: Adjustment
    shared: bool
    runner: Runner
    survey: Survey
    model: Model
    fit: Fit
    design: Design
    notes: tuple[str, ...]  # the warnings given so far

    def findings(self) -> list[Finding]:
        """What is wrong with the model without candidates. Where there is a refit, it says the same of itself."""
        dropped = dropped_message(self.design)
        found = [*dependence_findings(self.model, self.fit), *sharing_findings(self.model, self.fit)]
        return [(dropped, DataWarning), *found] if dropped else found

    @cached_property
    def originals(self) -> Array:
        return self.survey.originals(self.candidates.ids)

    @cached_property
    def rankable(self) -> Array:
        """A mask of the features that vary and copy no earlier one."""
        return ~self.survey.constant & (self.originals == np.arange(len(self.originals)))

    def copies(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for place in np.flatnonzero(self.originals != np.arange(len(self.originals))):
            found.setdefault(self.candidates.name(self.originals[place]), []).append(
                self.candidates.name(place)
            )
        return found


@contextmanager
def open_study(
    settings: Settings,
    table: Table,
    target: Array,
    *,
    adjust: Any = None,
    groups: Any = None,
    shared: bool = False,
    weights: Array | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Iterator[Study]:
    check_workers(n_jobs, verbose)
    if table.n_columns == 0:
        raise ValueError(f"X has 0 feature(s) (shape=({table.n_rows}, 0)) while a minimum of 1 is required.")
    adjustment = Adjustment.read(table, adjust, shared)
    held = {position for own in adjustment.columns for position in own}
    candidates = Candidates.of(table, held, groups, shared)
    if not len(candidates.features):
        raise ValueError("Every column of X is in adjust, so no feature is left to rank or test.")
    with single_threaded(), Runner(candidates.features, n_jobs, verbose) as runner:
        design, model = settings.model(
            table, target, adjustment.formulas, "all" if shared else None, None, weights
        )
        found = survey(candidates.features, model.times, runner, model.covariates)
        leaks = leaking_columns(table, design.inputs, model.times) + candidates.names(
            np.flatnonzero(found.leaks)
        )
        # These come before the search, which may be long.
        notes = report([(message, DataWarning)] if (message := leak_text(leaks)) else [])
        if settings.open_choice:
            informed = _with_leading_features(settings, model, candidates, found, shared)
            choice = settings.choose(informed, shared, n_jobs=n_jobs)
            notes += report(choice_findings(choice))
            model = model.changed(family=choice.model.structure.family, links=choice.model.structure.links)
        fit = settings.fit(model)
        if not fit.converged:
            message = (
                "The model without candidate features did not converge, so what follows from it cannot be "
                "trusted. Try another copula, or fewer terms in adjust."
            )
            notes += report([(message, ConvergenceWarning)])
        yield Study(candidates, adjustment, shared, runner, found, model, fit, design, tuple(notes))


def _with_leading_features(
    settings: Settings, model: Model, candidates: Candidates, found: Survey, shared: bool
) -> Model:
    """The model on which to choose links and copula: all features if the events allow, or else the few best."""
    features, targets = candidates.features, margin_targets(shared)
    widths = np.concatenate([np.full(len(kind.ids), kind.width) for kind in features.kinds])
    places = np.flatnonzero(~found.constant & (found.originals(candidates.ids) == np.arange(len(widths))))
    room = (model.times.events @ model.row_weights).min() / _EVENTS_PER_COEFFICIENT
    room -= max(matrix.shape[1] for matrix in model.covariates.matrices[:2])
    if widths[places].sum() > min(room, 500):
        # Frank's copula takes either sign and favours neither tail.
        neutral = model.changed(family=get_family("F")) if len(settings.families) > 1 else model
        scores = score_statistics(NullFits.on_all_rows(neutral, settings.fit(neutral)), features, shared)
        places = places[np.argsort(-scores[:-1, 0, places].max(axis=0), kind="stable")[:_FEW_BEST]]
        places = places[np.cumsum(widths[places]) <= max(room, 1)]
    return extend(model, features, [(target, place) for target in targets for place in places.tolist()])[0]
