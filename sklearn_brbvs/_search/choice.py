"""Choose each margin's link from fits of that margin alone, and then the copula from joint fits.

A margin that death censors cannot be fitted alone. Its link comes from joint fits, each link under its best copula.
"""

from dataclasses import dataclass

import numpy as np

from .._common import MARGINS
from .._inference.sandwich import assessed
from .._model.fit import Fit
from .._model.model import Model
from .._model.specification import Specification
from .._parallel.runner import Runner
from .._parallel.workers import Results
from ..copulas._family import Family

_MEASURES = ("log_likelihood", "edf", "aic", "bic", "converged")


@dataclass(frozen=True)
class Trial:
    margin: int | None  # None for a copula
    name: str
    log_likelihood: float
    edf: float
    aic: float
    bic: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Choice:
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
    links, families, shared = specification.links, specification.families, specification.shares

    def value(trial: Trial) -> float:
        return (trial.aic if criterion == "AIC" else trial.bic) if trial.converged else np.inf

    link_trials: list[Trial] = []
    chosen = [candidates[0] for candidates in links]
    if always_fit or max(map(len, links)) > 1:
        for margin in (
            model.margins if model.margins.death is None else (model.margins.death, 1 - model.margins.death)
        ):
            if model.margins.death in (None, margin):
                asked = [(margin, link) for link in links[margin]]
                results = runner.map("Choosing links", _link_task, model, asked, keep=False)
                link_trials += [
                    _trial(margin, link.name, r) for link, r in zip(links[margin], results, strict=True)
                ]
                continue
            of_death = links[1 - margin][_best(list(map(value, link_trials)), "link")]
            for link in links[margin]:
                pair = tuple(link if v == margin or shared else of_death for v in MARGINS)
                results = runner.map(
                    "Choosing links", _joint_link_task, model, [(pair, f) for f in families], keep=False
                )
                link_trials.append(min((_trial(margin, link.name, result) for result in results), key=value))
        link_trials.sort(key=lambda trial: trial.margin or 0)
        values = [[value(trial) for trial in link_trials if trial.margin == margin] for margin in MARGINS]
        if shared:
            values = [
                np.sum(values, axis=0).tolist()
                if model.margins.death is None
                else values[1 - model.margins.death]
            ] * 2
        for margin in model.margins:
            chosen[margin] = links[margin][_best(values[margin], "link")]
    model = model.changed(links=tuple(chosen), family=families[0])

    copula_trials: list[Trial] = []
    if (always_fit and not model.margins.single) or len(families) > 1:
        tasks = [(family,) for family in families]
        results = runner.map("Choosing the copula", _copula_task, (model, model.fit()), tasks, keep=False)
        copula_trials = [_trial(None, f.code, result) for f, result in zip(families, results, strict=True)]
        model = model.changed(family=families[_best(list(map(value, copula_trials)), "copula")])
    return Choice(model, link_trials, copula_trials)


def _best(values: list[float], what: str) -> int:
    if len(values) > 1 and not np.isfinite(min(values)):
        raise ValueError(f"No candidate {what} gave a fit that converged. Try a model with fewer terms.")
    # The first of equals wins, as Gumbel does over its twin Hougaard.
    return next(place for place, value in enumerate(values) if value <= min(values) + 1e-3)


def _trial(margin: int | None, name: str, result: Results) -> Trial:
    return Trial(margin, name, *(result[measure].item() for measure in _MEASURES))


def _measured(model: Model, fit: Fit) -> Results:
    fit = assessed(model, fit)
    return {measure: np.array(getattr(fit, measure)) for measure in _MEASURES}


def _link_task(_: object, model: Model, margin: int, link: type) -> Results:
    alone = model.changed(links=(link, link)).alone(margin)
    return _measured(alone, alone.fit())


def _joint_link_task(_: object, model: Model, links: tuple[type, type], family: Family) -> Results:
    model = model.changed(links=links, family=family)
    return _measured(model, model.fit())


def _copula_task(_: object, first: tuple[Model, Fit], family: Family) -> Results:
    """The margins start from their fit under the first copula."""
    model, neighbour = first[0].changed(family=family), first[1]
    if not neighbour.converged:
        return _measured(model, model.fit())
    start = model.start()
    for margin in MARGINS:
        start[model.structure.equation_parameters[margin]] = neighbour.parameters[
            neighbour.structure.equation_parameters[margin]
        ]
    return _measured(model, model.fit(start, neighbour.smoothing))
