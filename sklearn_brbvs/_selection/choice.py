"""Choose each margin's link from fits of that margin alone, and then the copula from joint fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from .._common import Array
from .._model.fit import Fit
from .._model.links import Link
from .._model.model import Model
from .._threads import single_threaded
from ..copulas._family import Family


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
    model: Model,
    links: Sequence[Sequence[type[Link]]],
    families: Sequence[Family],
    *,
    criterion: str = "AIC",
    same_link: bool = False,
    smoothing: float | None = None,
    n_jobs: int | None = None,
    always_fit: bool = False,
) -> Choice:
    """The model under the best of each margin's `links` and of `families`. `smoothing` fixes every smooth's."""

    def value(trial: Trial) -> float:
        return (trial.aic if criterion == "AIC" else trial.bic) if trial.converged else np.inf

    def best(values: list[float], what: str) -> int:
        if len(values) > 1 and not np.isfinite(min(values)):
            raise ValueError(f"No candidate {what} gave a fit that converged. Try a model with fewer terms.")
        # The first of equals wins, as Gumbel does over its twin Hougaard.
        return next(place for place, own in enumerate(values) if own <= min(values) + 1e-3)

    link_trials: list[Trial] = []
    chosen = [own[0] for own in links]
    if always_fit or max(map(len, links)) > 1:
        asked = [(margin, link) for margin in (0, 1) for link in links[margin]]
        link_trials = Parallel(n_jobs)(
            delayed(_try)(model.changed(links=(link, link)).alone(margin), margin, link.name, None, smoothing)
            for margin, link in asked
        )
        values = [[value(trial) for trial in link_trials if trial.margin == margin] for margin in (0, 1)]
        if same_link:
            values = [np.sum(values, axis=0).tolist()] * 2
        chosen = [links[margin][best(values[margin], "link")] for margin in (0, 1)]
    model = model.changed(links=tuple(chosen), family=families[0])

    copula_trials: list[Trial] = []
    if always_fit or len(families) > 1:
        first = _fit(model, None, smoothing)
        copula_trials = Parallel(n_jobs)(
            delayed(_try)(model.changed(family=family), None, family.code, first, smoothing)
            for family in families
        )
        model = model.changed(family=families[best([value(trial) for trial in copula_trials], "copula")])
    return Choice(model, link_trials, copula_trials)


def _fit(model: Model, neighbour: Fit | None, smoothing: float | None) -> Fit:
    """A fit that takes its margins' starting values from a fit under another copula."""
    start: Array = model.start()
    strengths = None if smoothing is None else np.full(len(model.structure.penalties), smoothing)
    if neighbour is not None and neighbour.converged:
        margins = np.concatenate(model.structure.equation_parameters[:2])
        start[margins], strengths = neighbour.parameters[margins], neighbour.smoothing
    with single_threaded():
        return model.fit(start, strengths, fixed_smoothing=smoothing is not None)


def _try(
    model: Model, margin: int | None, name: str, neighbour: Fit | None, smoothing: float | None
) -> Trial:
    fit = _fit(model, neighbour, smoothing)
    return Trial(margin, name, fit.log_likelihood, fit.edf, fit.aic, fit.bic, fit.converged)
