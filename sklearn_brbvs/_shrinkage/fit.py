"""Shrunken effects for any likelihood: a linear model of its working responses, a few times over.

The responses are formed at predictions that leave out their own row. At a row's fitted value the noise would look too
small, the baseline would steepen, and the effects would grow without end. docs/method.md has the model.

A row's working response is its predictor plus its score over the mean information. The scores are those of the
margins alone where that is valid. After each round's posterior, the true likelihood rescales the whole, cuts any
single effect that has overshot, and refits the baselines, so a fit cannot run away.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._model.fit import Fit
from .._model.model import Model
from .._model.row_derivatives import RowDerivatives
from .._model.structure import Block
from ..copulas._independence import Independence
from ..copulas._registry import get_family
from .confounding import confounding_directions
from .linear import Reduced
from .posterior import Features, Posterior
from .rows import Units

_SWEEPS = (5, 4, 3)  # in each round
_TRUSTED_MOVE = 1.5  # of a row's predictor by one effect; further off, the likelihood is not nearly quadratic
_FACTOR_PRECISION = 10.0  # of the prior on a factor that the true likelihood may put on a part of the fit
_LARGEST_SCORE = 4.0  # of a row: a cumulative hazard of 5, which under 1% of subjects outlive
_WIDE = 5  # distinct rows for each feature, up to which repeated rows are no coincidence


class Shrinking(NamedTuple):
    means: Array  # (margins, features)
    left_out: Array  # (2, rows): each row's predictor from a fit without it, or without its cluster
    posterior: Posterior | None  # unless the unshrunk terms leave nothing to the features
    scale_doubt: Array  # (margins, 1): the variance of a factor on all the means, which the baselines would make up for
    merged: bool  # equal rows counted as one subject


def shrink(model: Model, features: Features, any_copula: bool) -> Shrinking:
    """`model` has the terms that are not shrunk. Its copula counts only where a margin cannot be fitted alone."""
    if model.structure.joint and len(model.margins_alone) == 2:
        model = replace(model, two_stage=False).changed(family=Independence(has_parameter=True))
    elif model.structure.joint and any_copula:
        model = model.changed(family=get_family("F"))  # which takes either sign, and favours neither tail
    given, (model, features, codes) = model, _without_repeats(model, features)
    margins = _reduced(model, features)
    if not any(len(margin.columns) for margin in margins):
        return Shrinking(
            np.zeros(features.present.shape), np.zeros((2, len(codes))), None, np.zeros((1, 1)), False
        )
    fit, links = model.fit(), model.structure.links
    (steps, curvatures), units = _steps(model, fit), Units.of(model)
    posterior = Posterior(
        features,
        margins,
        units,
        steps,
        [links[v].spread for v in model.margins],
        confounding_directions(model, features),
    )
    predictors = np.zeros(steps.shape)
    for number, sweeps in enumerate(_SWEEPS, 1):
        means, pull = posterior.update(predictors + steps, steps, sweeps, curvatures)
        far = (
            part for part in posterior.large_parts() if np.abs(features.predicted(part)).max() > _TRUSTED_MOVE
        )
        parts = np.array([means, *far])
        moves = np.array(list(map(features.predicted, parts)))
        moves[0] -= pull
        factors, start, doubt = _factors(model, fit, moves, bool(features.shared.any()))
        while not (wanted := factors[1:].min(axis=1) < 0).all():
            # A part has seen its own rows, so the likelihood may cut it, but is not asked whether to raise it.
            parts, moves = (values[np.append(True, wanted)] for values in (parts, moves))
            factors, start, doubt = _factors(model, fit, moves, bool(features.shared.any()))
        factors[1:] = factors[1:].clip(max=0)
        if last := number == len(_SWEEPS):
            # The prior has learnt from every row, so what is left out still flatters the fit a little.
            factors[0] = factors[0].clip(max=1)
        predictors = (moves * factors[..., None]).sum(axis=0)
        if not last:
            offset = model.offset_by(predictors[[0, -1]])
            fit = offset.fit(start, fit.smoothing, keep_smoothing=True)
            steps, curvatures = _steps(offset, fit)
    means = (parts * factors[..., None]).sum(axis=0)
    return Shrinking(means, predictors[[0, -1]][:, codes], posterior, doubt, model is not given)


def _without_repeats(model: Model, features: Features) -> tuple[Model, Features, Array]:
    """Among many features, equal rows are one subject, as in a bootstrap sample. Each would predict its copy.

    Their number then counts as a sampling weight, and so does a frequency. Also gives each row's place among them.
    """
    times, covariates, every = model.outcomes, model.covariates, np.arange(len(model.outcomes))
    if model.clusters is not None:
        return model, features, every
    arrays = np.column_stack(
        [times.lower.T, times.upper.T, times.entry.T, *covariates.matrices, *covariates.strata]
    )
    keys = [
        hash(tuple(row.tobytes() for row in rows)) for rows in zip(arrays, *features.columns, strict=True)
    ]
    firsts: dict[int, int] = {}
    first, codes = np.unique(
        [firsts.setdefault(key, row) for row, key in enumerate(keys)], return_inverse=True
    )
    weights = np.bincount(codes, model.row_weights)
    if len(first) > _WIDE * features.present.shape[1] or (weights == 1).all():
        return model, features, every
    distinct = {id(x): x[first] for x in features.columns}
    model = replace(model, outcomes=times.take(first), covariates=covariates.take(first))
    model = replace(model, weights=weights / weights.mean(), clusters=np.arange(len(first)))
    return model, features._replace(columns=[distinct[id(x)] for x in features.columns]), codes


def _unshrunk_columns(model: Model, margin: int) -> Array:
    """An intercept for each stratum, and the terms."""
    strata = np.arange(len(model.structure.baselines[margin])) == model.covariates.strata[margin][:, None]
    return np.hstack([strata, model.covariates.matrices[margin]])


def _reduced(model: Model, features: Features) -> list[Reduced]:
    unshrunk, roots = (
        [_unshrunk_columns(model, v) for v in model.margins],
        np.sqrt(Units.of(model).precisions),
    )
    first = Reduced.of(features.columns[0], unshrunk[0], roots)
    if features.columns[0] is features.columns[-1] and np.array_equal(unshrunk[0], unshrunk[-1]):
        return [first] * len(unshrunk)
    return [first, Reduced.of(features.columns[1], unshrunk[1], roots)]


def _steps(model: Model, fit: Fit) -> tuple[Array, Array]:
    """Both (margins, rows): Newton's step by the mean row's information, and each row's own as a multiple of that."""
    joint = alone = RowDerivatives(model.likelihood, fit.parameters[None])
    if fit.first_stage is not None:
        alone = RowDerivatives(model.likelihood.ignoring_dependence(), fit.parameters[None])
    own = [joint if model.margins.censored_by_other(v) else alone for v in model.margins]
    by_row = [[rows.shift_information(v, w)[0] for w in model.margins] for v, rows in enumerate(own)]
    units = Units.of(model)
    information = np.array(by_row) @ units.weights / units.precisions.sum()
    largest = _LARGEST_SCORE * np.sqrt(np.diag(information).clip(1))[:, None]
    scores = np.array([rows.shift_gradient(v)[0] for v, rows in enumerate(own)])
    curvatures = np.array([by_row[v][v] / information[v, v] for v in model.margins])
    return np.linalg.solve(
        information, scores.clip(-largest, largest)
    ) / units.shares, curvatures / units.shares


def _factors(model: Model, fit: Fit, moves: Array, together: bool) -> tuple[Array, Array, Array]:
    """(moves, margins): the multiples that the true likelihood prefers, the other parameters under them, and
    `Shrinking.scale_doubt`.

    The first move is the whole prediction, so its multiple is near 1, and the others' are near 0. `together` makes them
    the same in both margins.
    """
    columns, size, count = np.moveaxis(moves, 0, 2), len(fit.parameters), len(moves)
    additions = [dict(enumerate(columns))] if together else [{v: x} for v, x in enumerate(columns)]
    larger = model.offset_by(moves[0][[0, -1]]).extended(additions)
    blocks = (*model.structure.terms.blocks, *[Block(count, np.ones(count))] * len(additions))
    larger, known = larger.changed(terms=replace(larger.structure.terms, blocks=blocks)), iter(fit.smoothing)
    smoothing = [
        next(known) if p.parameters.start < size else _FACTOR_PRECISION for p in larger.structure.penalties
    ]
    start = np.pad(fit.parameters, (0, len(additions) * count))
    found = larger.fit(start, np.array(smoothing), keep_smoothing=True)
    doubt = (np.diag(found.bread) - 1 / np.diag(found.curvature))[size::count, None].clip(0)
    factors = found.parameters[size:].reshape(-1, count).T + (np.arange(count) == 0)[:, None]
    return np.broadcast_to(factors, moves.shape[:2]).copy(), found.parameters[:size], doubt


def compensation(model: Model, fit: Fit, moves: Array) -> Array:
    """(draws, parameters): how the unshrunk terms make up for (margins, rows, draws) moves of the predictors."""
    structure, size = model.structure, len(fit.parameters)
    normal, pulls = np.zeros((size, size)), np.zeros((size, moves.shape[2]))
    for v in model.margins:
        used = np.r_[[where.start for where in structure.baseline_slices[v]], structure.term_parameters(v)]
        columns, used = _unshrunk_columns(model, v), used.astype(np.intp)
        normal[np.ix_(used, used)] += columns.T * model.row_weights @ columns
        pulls[used] += columns.T * model.row_weights @ moves[v]
    return -np.linalg.solve(normal + fit.penalty, pulls).T
