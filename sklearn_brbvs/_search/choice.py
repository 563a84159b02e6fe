"""Choose each margin's link from fits of that margin alone, and then the copula.

A gap time and a net time before death cannot be fitted alone. Their link comes from fits of both margins, under their
best copula.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._common import MARGINS
from .._data.death import cause_specific
from .._inference.sandwich import assessed
from .._model.fit import Fit
from .._model.links import Link
from .._model.model import Model
from .._model.specification import Specification
from .._parallel.runner import Runner
from .._parallel.workers import Results
from ..copulas._family import Family
from ..copulas._registry import get_family
from .copula_choice import Rival, compare_families

_MEASURES = ("log_likelihood", "edf", "aic", "bic", "converged")
_CONTENDING = 3.0  # in log-likelihood: more than a smoothing of its own can gain a family
_Links = tuple[type[Link], type[Link]]
_Candidate = tuple[_Links, Family]


@dataclass(frozen=True)
class Trial:
    margin: int | None  # None for a copula
    name: str
    log_likelihood: float
    edf: float
    aic: float
    bic: float
    converged: bool


class Choice(NamedTuple):
    model: Model
    link_trials: list[Trial]
    copula_trials: list[Trial]
    rivals: list[Rival]  # best first, where the intervals are to allow for them


def choose(
    runner: Runner,
    model: Model,
    specification: Specification,
    criterion: str = "AIC",
    always_fit: bool = False,
) -> Choice:
    """The model under the best of the candidate links and copulas. Margins that share effects get the same link."""
    links, families, for_links = specification.links, specification.families, model
    if specification.cause_specific:
        plain = replace(cause_specific(model.outcomes), margins=replace(model.margins, death=None))
        for_links = replace(model, outcomes=plain)
    margins = for_links.margins

    def value(trial: Trial) -> float:
        return (trial.aic if criterion == "AIC" else trial.bic) if trial.converged else np.inf

    def tried(margin: int | None, candidates: list[_Candidate], neighbour: Fit | None = None) -> list[Trial]:
        label = "Choosing the copula" if margin is None else "Choosing links"
        job = (model if margin is None else for_links, margin, neighbour)
        results = runner.map(label, _trial_task, job, candidates, keep=False)
        names = [family.code if margin is None else pair[margin].name for pair, family in candidates]
        measures = [[result[measure].item() for measure in _MEASURES] for result in results]
        return [Trial(margin, name, *found) for name, found in zip(names, measures, strict=True)]

    chosen, trials = [links[0][0], links[1][0]], dict[int, list[Trial]]()
    for margin in (
        sorted(margins, key=margins.censored_by_other) if always_fit or max(map(len, links)) > 1 else ()
    ):
        pairs = [(link, link) for link in links[margin]]
        if not margins.censored_by_other(margin):
            trials[margin] = tried(margin, [(pair, families[0]) for pair in pairs])
        else:
            if not specification.shares:
                pairs = [(link, chosen[1]) if margin == 0 else (chosen[0], link) for link in links[margin]]
            by_pair = [_leading(model.changed(links=pair), specification)[0] for pair in pairs]
            trials[margin] = [
                min(tried(margin, [(pair, family) for family in some]), key=value)
                for pair, some in zip(pairs, by_pair, strict=True)
            ]
        # Joint fits already hold both margins.
        counted = list(trials) if specification.shares and not margins.censored_by_other(margin) else [margin]
        values = np.sum([list(map(value, trials[v])) for v in counted], axis=0).tolist()
        for v in MARGINS if specification.shares else [margin]:
            chosen[v] = links[margin][_best(values, "link")]
    model, copula_trials = model.changed(links=tuple(chosen), family=families[0]), []
    leading, rivals = _leading(model, specification)
    if (always_fit and not margins.single) or len(leading) > 1:
        fitted = families if always_fit else leading
        copula_trials = tried(None, [(model.structure.links, family) for family in fitted], model.fit())
        values = {trial.name: value(trial) for trial in copula_trials}
        leading = [leading[_best([values[family.code] for family in leading], "copula")]]
    link_trials = [trial for margin in sorted(trials) for trial in trials[margin]]
    return Choice(model.changed(family=leading[0]), link_trials, copula_trials, rivals)


def _leading(model: Model, specification: Specification) -> tuple[list[Family], list[Rival]]:
    """The families that need a fit of their own to be told apart, and the rivals for intervals to allow for."""
    if not specification.any_copula:
        return list(specification.families), []
    # A search's model has one stage, but the choice is quicker with the margins held.
    staged = replace(model, two_stage=specification.two_stage)
    if not (rivals := compare_families(staged, specification.families)):
        return [get_family("N")], []
    if specification.method != "joint":
        return [rivals[0].family], rivals
    close = (rival for rival in rivals if rival.value > rivals[0].value - _CONTENDING)
    return [rival.family for rival in close if not rival.at_edge.any()], []


def _best(values: list[float], what: str) -> int:
    if len(values) > 1 and not np.isfinite(min(values)):
        raise ValueError(f"No candidate {what} gave a fit that converged. Try a model with fewer terms.")
    # The first of equals wins, as Gumbel does over its twin Hougaard.
    return next(place for place, value in enumerate(values) if value <= min(values) + 1e-3)


def _trial_task(
    _: object, job: tuple[Model, int | None, Fit | None], links: _Links, family: Family
) -> Results:
    """Of a margin's link, or else of a copula, whose margins start from their fit under a neighbour."""
    model, margin, neighbour = job
    model, start, smoothing = model.changed(links=links, family=family), None, None
    if margin is not None and not model.margins.censored_by_other(margin):
        model = model.alone(margin)
    if neighbour is not None and neighbour.converged:
        start, smoothing = model.start(), neighbour.smoothing
        for v in MARGINS:
            known = neighbour.parameters[neighbour.structure.equation_parameters[v]]
            start[model.structure.equation_parameters[v]] = known
    fit = assessed(model, model.fit(start, smoothing))
    return {measure: np.array(getattr(fit, measure)) for measure in _MEASURES}
