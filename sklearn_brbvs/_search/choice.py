"""Choose each margin's link from fits of that margin alone, and then the copula from joint fits.

A margin that death censors cannot be fitted alone. Its link comes from joint fits, each link under its best copula.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common import MARGINS
from .._inference.sandwich import assessed
from .._model.fit import Fit
from .._model.links import Link
from .._model.model import Model
from .._model.specification import Specification
from .._parallel.runner import Runner
from .._parallel.workers import Results
from ..copulas._family import Family

_MEASURES = ("log_likelihood", "edf", "aic", "bic", "converged")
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


def choose(
    runner: Runner,
    model: Model,
    specification: Specification,
    criterion: str = "AIC",
    always_fit: bool = False,
) -> Choice:
    """The model under the best of the candidate links and copulas. Margins that share effects get the same link."""
    links, families, margins = specification.links, specification.families, model.margins

    def value(trial: Trial) -> float:
        return (trial.aic if criterion == "AIC" else trial.bic) if trial.converged else np.inf

    def tried(margin: int | None, candidates: list[_Candidate], neighbour: Fit | None = None) -> list[Trial]:
        label = "Choosing the copula" if margin is None else "Choosing links"
        results = runner.map(label, _trial_task, (model, margin, neighbour), candidates, keep=False)
        names = [family.code if margin is None else pair[margin].name for pair, family in candidates]
        measures = [[result[measure].item() for measure in _MEASURES] for result in results]
        return [Trial(margin, name, *found) for name, found in zip(names, measures, strict=True)]

    chosen, trials = [links[0][0], links[1][0]], dict[int, list[Trial]]()
    for margin in sorted(margins, key=margins.cut_short) if always_fit or max(map(len, links)) > 1 else ():
        pairs = [(link, link) for link in links[margin]]
        if not margins.cut_short(margin):
            trials[margin] = tried(margin, [(pair, families[0]) for pair in pairs])
        else:
            if not specification.shares:
                pairs = [(link, chosen[1]) if margin == 0 else (chosen[0], link) for link in links[margin]]
            trials[margin] = [min(tried(margin, [(pair, f) for f in families]), key=value) for pair in pairs]
        # Joint fits already hold both margins.
        counted = list(trials) if specification.shares and margins.death is None else [margin]
        values = np.sum([list(map(value, trials[v])) for v in counted], axis=0).tolist()
        for v in MARGINS if specification.shares else [margin]:
            chosen[v] = links[margin][_best(values, "link")]
    model, copula_trials = model.changed(links=tuple(chosen), family=families[0]), []
    if (always_fit and not margins.single) or len(families) > 1:
        copula_trials = tried(None, [(model.structure.links, family) for family in families], model.fit())
        model = model.changed(family=families[_best(list(map(value, copula_trials)), "copula")])
    return Choice(model, [trial for margin in sorted(trials) for trial in trials[margin]], copula_trials)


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
    if margin is not None and not model.margins.cut_short(margin):
        model = model.alone(margin)
    if neighbour is not None and neighbour.converged:
        start, smoothing = model.start(), neighbour.smoothing
        for v in MARGINS:
            known = neighbour.parameters[neighbour.structure.equation_parameters[v]]
            start[model.structure.equation_parameters[v]] = known
    fit = assessed(model, model.fit(start, smoothing))
    return {measure: np.array(getattr(fit, measure)) for measure in _MEASURES}
