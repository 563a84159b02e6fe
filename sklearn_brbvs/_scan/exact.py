"""The exact fits of a scan."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._model.arrowhead import invert
from .._parallel.workers import Results
from .._search.features import Features
from .._search.refit import Refits, refit
from .setting import ESTIMATES, Setting

_TOLERANCE = 1e-6


class Exact(NamedTuple):
    """For the standardised columns of one feature."""

    estimates: Array  # (effects, width)
    covariances: Array  # (effects, width, width)
    scale: float
    objective: float
    separated: bool


def exact_fits(features: Features, places: Array, setting: Setting) -> Iterator[tuple[int, Exact | None]]:
    """Each place with its fit, or with None if that failed."""
    for batch in refit(setting.fits, features, np.zeros_like(places), places, _TOLERANCE):
        blocks = np.arange(-batch.estimate[0].size, 0).reshape(batch.estimate.shape[1:])
        for member, place in enumerate(places[batch.which]):
            if not batch.converged[member]:
                yield place, None
                continue
            covariance = invert(batch.information[member])[0][blocks[:, :, None], blocks[:, None]]
            facts = batch.standardised.scale[member], batch.objective[member], batch.separated[member]
            yield place, Exact(batch.estimate[member], covariance, *facts)


def restricted_fits(
    features: Features, places: Array, setting: Setting, without: int
) -> Iterator[tuple[Refits, Array]]:
    """Batches of fits in which one margin lacks the feature, with their places."""
    fit, margins = np.zeros_like(places), (1 - without,)
    for batch in refit(setting.fits, features, fit, places, _TOLERANCE, margins=margins):
        yield batch, places[batch.which]


def record_estimates(results: Results, place: int, exact: Exact | None) -> None:
    kind = "failed" if exact is None else "penalised" if exact.separated else "exact"
    results["estimate"][place] = ESTIMATES.index(kind)
    results["coef"][:, place] = results["se"][:, place] = np.nan
    if exact is not None and exact.estimates.shape[1] == 1:
        results["coef"][:, place] = exact.estimates[:, 0] / exact.scale
        results["se"][:, place] = np.sqrt(exact.covariances[:, 0, 0]) / exact.scale
