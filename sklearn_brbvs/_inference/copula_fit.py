"""Whether the copula fits: an information matrix test (White, 1982), with p from a parametric bootstrap.

Under the right copula, each row's product of two derivatives has the mean of minus its second derivative. Three such
identities are tested together: the dependence with itself, which is the information ratio; the dependence with the
margins, which fails when dependence is early in place of late; and one margin with the other.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import DEPENDENCE, MARGIN1, MARGIN2, Array
from .._data.outcomes import Outcomes
from .._data.sources import blocks
from .._model.fit import Fit
from .._model.model import Model
from .._model.row_derivatives import RowDerivatives
from .curves import draw
from .follow_up import FollowUp
from .sandwich import EstimatingRows, outer_products
from .time_varying import damped

_MOST_DRAWS = 1000  # for a pair that outlasts its entry
_MOST_REPEATED = 200_000  # rows


class CopulaResult(NamedTuple):
    """The statistic, its bootstrap p-value, and the number of bootstrap fits that this rests on."""

    statistic: float
    p: float
    n_boot: int


def copula_fit(model: Model, fit: Fit, n_boot: int, rng: np.random.Generator) -> CopulaResult:
    """The statistic is studentised, by cluster if there are any. So the bootstrap can draw independent rows."""
    observed, found = _statistic(model, fit), []
    rows = np.arange(len(model.outcomes))
    if model.clusters is None and model.weights is not None and model.weights.sum() <= _MOST_REPEATED:
        rows = np.repeat(rows, np.ceil(model.weights).astype(int))
    covariates = damped(fit, model.covariates.take(rows))[0]
    plain = replace(
        model, outcomes=model.outcomes.take(rows), covariates=covariates, weights=None, clusters=None
    )
    for times in _samples(plain, fit, n_boot, rng):
        try:
            refit = (again := replace(plain, outcomes=times)).fit(
                fit.parameters, fit.smoothing, keep_smoothing=True
            )
        except ValueError:  # no finite likelihood at the start
            continue
        if refit.converged and np.isfinite(statistic := _statistic(again, refit)):
            found.append(statistic)
    p = (
        (1 + (np.array(found) >= observed).sum()) / (1 + len(found))
        if found and np.isfinite(observed)
        else np.nan
    )
    return CopulaResult(observed, float(p), len(found))


def _statistic(model: Model, fit: Fit) -> float:
    moments, equations = [], []
    size = len(fit.parameters)
    crossed = np.zeros((size + 3, size))
    for rows, chunk in model.likelihood.chunks:
        estimating = EstimatingRows(chunk, fit.parameters, fit.first_stage)
        joint = estimating.joint

        def identity(a: int, b: int, joint: RowDerivatives = joint) -> Array:
            return (joint.shift_gradient(a) * joint.shift_gradient(b) - joint.shift_information(a, b))[0]

        with_margins = identity(MARGIN1, DEPENDENCE) + identity(MARGIN2, DEPENDENCE)
        moments.append(
            np.column_stack([identity(DEPENDENCE, DEPENDENCE), with_margins, identity(MARGIN1, MARGIN2)])
        )
        equations.append(estimating.scores())
        crossed += (np.hstack([equations[-1], moments[-1]]).T * model.row_weights[rows]) @ joint.scores()[0]
    if not np.isfinite(crossed).all():
        return np.nan
    # The estimates absorb a part of each moment. Under the model, its covariance with the scores says how much.
    taken = np.linalg.lstsq((crossed[:size] + fit.penalty).T, crossed[size:].T, rcond=1e-12)[0]
    total = model.row_weights @ np.vstack(moments)
    covariance = outer_products(
        np.vstack(moments) - np.vstack(equations) @ taken, model.weights, model.clusters
    )
    scale = np.sqrt(np.diag(covariance)).clip(1e-150)
    return float(
        (total / scale)
        @ np.linalg.pinv(covariance / np.outer(scale, scale), 1e-9, hermitian=True)
        @ (total / scale)
    )


def _samples(model: Model, fit: Fit, count: int, rng: np.random.Generator) -> Iterator[Outcomes]:
    n_rows, follow_up = len(model.outcomes), FollowUp(model.outcomes)
    for part in blocks(count, 40 * n_rows):
        rows = np.tile(np.arange(n_rows), part.stop - part.start)
        times, waiting = np.empty((2, len(rows))), np.arange(len(rows))
        for _ in range(_MOST_DRAWS):
            times[:, waiting] = draw(
                fit, model.covariates.take(rows[waiting]), rng.random((2, len(waiting)))
            ).clip(1e-300, 1e300)
            waiting = waiting[(times[:, waiting] <= model.outcomes.entry[:, rows[waiting]]).any(axis=0)]
            if not len(waiting):
                break
        # The model all but rules out these rows' entry, so they fail soon after it.
        times[:, waiting] = np.maximum(times[:, waiting], model.outcomes.entry[:, rows[waiting]] * (1 + 1e-3))
        for one in np.split(times, part.stop - part.start, axis=1):
            yield follow_up.observe(one, rng)
