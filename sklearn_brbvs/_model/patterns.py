"""The log-likelihood of rows that share a censoring pattern, in terms of the five linear predictors."""

from enum import IntEnum
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from .._common import MARGIN1, MARGINS, Array
from ..copulas._family import Family, Side
from ..copulas._jet import Jet
from .links import Link
from .predictors import GAP_OF, GAPS, LEVELS, Predictor

# Shares of the largest corner that survive the signed sum. Below the first, other quadrants are tried;
# below the second, too few digits are left and a narrow interval becomes a derivative.
_CANCELLED, _LOST = 1e-5, 1e-8


class Censoring(IntEnum):
    EXACT = 0
    RIGHT = 1
    LEFT = 2
    INTERVAL = 3
    UNOBSERVED = 4


# The copula's arguments are survival probabilities, so a later event is a smaller value.
_SIDES = {
    Censoring.EXACT: Side.AT,
    Censoring.RIGHT: Side.BELOW,
    Censoring.LEFT: Side.ABOVE,
    Censoring.INTERVAL: Side.BELOW,
}

Pattern = tuple[Censoring, Censoring]
Links = tuple[type[Link], type[Link]]
Wanted = bool | tuple[Predictor, ...]
Indices = tuple[int, ...]
Place = tuple[Indices, Indices, Indices]  # a derivative's predictors, the corners' variables, and the corner


def needed_predictors(kinds: Pattern) -> list[Predictor]:
    levels = [LEVELS[margin] for margin in MARGINS if kinds[margin] != Censoring.UNOBSERVED]
    gaps = [GAPS[margin] for margin in MARGINS if kinds[margin] in (Censoring.EXACT, Censoring.INTERVAL)]
    return levels + ([Predictor.DEPENDENCE] if len(levels) == 2 else []) + gaps


def pattern_likelihood(
    family: Family, links: Links, kinds: Pattern, predictors: dict[Predictor, Array], derivatives: Wanted
) -> Jet:
    """Log-likelihoods of flat arrays of cells, with derivatives in all the predictors, in none, or in those listed."""
    sides = tuple(_SIDES.get(kind) for kind in kinds)
    result, kept = _oriented(family, links, kinds, sides, predictors, derivatives)
    if kept is None or kept.min() >= _CANCELLED:
        return result
    kept = np.nan_to_num(kept, nan=0.0)
    choices = [
        (Side.BELOW, Side.ABOVE) if k == Censoring.INTERVAL else (s,)
        for k, s in zip(kinds, sides, strict=True)
    ]
    for other in list(product(*choices))[1:]:
        cells = np.flatnonzero(kept < _CANCELLED)
        if not len(cells):
            return result
        trial, trial_kept = _oriented(family, links, kinds, other, _take(predictors, cells), derivatives)
        assert trial_kept is not None
        better = trial_kept > kept[cells]
        result = _overwritten(result, cells[better], trial, better)
        kept[cells[better]] = trial_kept[better]
    intervals = [margin for margin in MARGINS if kinds[margin] == Censoring.INTERVAL]
    gaps = np.array([predictors[GAPS[margin]] for margin in intervals])
    # Wide intervals cancel only as their product does, unless the predictors are beyond all reason.
    lost = (kept < _LOST) & ((gaps.min(axis=0) < 100 * _LOST) | (kept < 1e-13))
    for rank, margin in enumerate(intervals):
        cells = np.flatnonzero(lost & (gaps.argmin(axis=0) == rank))
        if len(cells):
            narrowed = (Censoring.EXACT, kinds[1]) if margin == MARGIN1 else (kinds[0], Censoring.EXACT)
            trial = pattern_likelihood(family, links, narrowed, _take(predictors, cells), derivatives)
            result = _overwritten(result, cells, trial, slice(None))
    return result


def _oriented(
    family: Family,
    links: Links,
    kinds: Pattern,
    sides: tuple[Side | None, ...],
    predictors: dict[Predictor, Array],
    derivatives: Wanted,
) -> tuple[Jet, Array | None]:
    """The likelihood from one choice of quadrant, and what share survived the sum over corners."""

    def jet(value: Array, predictor: Predictor) -> Jet:
        wanted = predictor in derivatives if isinstance(derivatives, tuple) else derivatives
        return Jet.variable(value, predictor) if wanted else Jet.constant(value)

    points: dict[int, Link] = {}
    for margin, kind in enumerate(kinds):
        if kind != Censoring.UNOBSERVED:
            eta = predictors[LEVELS[margin]]
            if kind == Censoring.INTERVAL:
                eta = np.stack([eta, eta + predictors[GAPS[margin]]])
                eta = eta[:, None] if margin == MARGIN1 else eta[None]
            points[margin] = links[margin](jet(eta, LEVELS[margin]))

    if sides[0] is not None and sides[1] is not None:
        dependence = jet(predictors[Predictor.DEPENDENCE], Predictor.DEPENDENCE)
        result = family.log_term(points[0].survival(), points[1].survival(), dependence, sides[0], sides[1])
    else:
        ((margin, point),) = points.items()
        if sides[margin] == Side.AT:
            result = Jet.constant(np.zeros_like(point.eta.value))
        else:
            result = point.log_survival() if sides[margin] == Side.BELOW else point.log_failure()

    kept = None
    if Censoring.INTERVAL in kinds:
        result, kept = _sum_corners(result, kinds, sides)
    for margin, kind in enumerate(kinds):
        if kind == Censoring.EXACT:
            slope = predictors[GAPS[margin]]
            inverse = 1 / slope
            log_slope = jet(slope, GAPS[margin]).apply(np.log(slope), inverse, -inverse * inverse)
            result = result + (points[margin].log_density() + log_slope)
    return result, kept


def _sum_corners(corners: Jet, kinds: Pattern, sides: tuple[Side | None, ...]) -> tuple[Jet, Array]:
    """The log of the signed sum over the two leading axes; a gap moves only its margin's second point."""
    top = corners.value.max(axis=(0, 1))
    weights = np.exp(corners.value - top)
    weights *= _corner_signs(kinds, sides)
    kept = weights.sum(axis=(0, 1))
    value = top + np.log(kept)
    if not corners.first:
        return Jet.constant(value), kept
    weights /= kept

    pairs, places = _corner_places(kinds, tuple(sorted(corners.first)))
    weighted = {i: weights * slope for i, slope in corners.first.items()}
    sums: dict[tuple[int, ...], Array] = {(i,): terms for i, terms in weighted.items()}
    for i, j in pairs:
        sums[i, j] = weighted[i] * corners.first[j]
        if (i, j) in corners.second:
            sums[i, j] += weights * corners.second[i, j]
    # Sum in place, so that index 0 of an axis holds both points and index 1 still only the second.
    for terms in sums.values():
        if len(terms) == 2:
            terms[0] += terms[1]
        if terms.shape[1] == 2:
            terms[:, 0] += terms[:, 1]
    first: dict[int, Any] = {}
    second: dict[tuple[int, int], Any] = {}
    for moved, source, corner in places:
        if len(moved) == 1:
            first[moved[0]] = sums[source][corner]
        else:
            c, d = moved
            second[c, d] = sums[source][corner] - first[c] * first[d]
    return Jet(value, first, second), kept


@cache
def _corner_signs(kinds: Pattern, sides: tuple[Side | None, ...]) -> Array:
    signs = [
        [1.0] if kind != Censoring.INTERVAL else [1.0, -1.0] if side == Side.BELOW else [-1.0, 1.0]
        for kind, side in zip(kinds, sides, strict=True)
    ]
    return np.multiply.outer(*signs)[:, :, None]


@cache
def _corner_places(kinds: Pattern, variables: Indices) -> tuple[list[tuple[int, int]], list[Place]]:
    """The pairs of the corners' variables, and where each derivative of the sum is found."""
    # The corners' derivatives in a level are also those in its gap.
    gaps: dict[int, int] = {
        v: GAP_OF[v] for v, kind in zip(LEVELS, kinds, strict=True) if kind == Censoring.INTERVAL
    }
    moves = {i: [i, gaps[i]] if i in gaps else [i] for i in variables}
    pairs = list(combinations_with_replacement(variables, 2))
    places: list[Place] = [
        (moved, source, tuple(int(gap in moved) for gap in GAPS))
        for source in [(i,) for i in variables] + pairs
        for moved in sorted({tuple(sorted(choice)) for choice in product(*(moves[i] for i in source))})
    ]
    return pairs, places


def _take(predictors: dict[Predictor, Array], cells: Array) -> dict[Predictor, Array]:
    return {predictor: values[cells] for predictor, values in predictors.items()}


def _overwritten(target: Jet, cells: Array, source: Jet, chosen: Array | slice) -> Jet:
    def merge(old: Any, new: Any) -> Array:
        merged = np.array(np.broadcast_to(old, target.value.shape), dtype=float)
        merged[cells] = np.broadcast_to(new, source.value.shape)[chosen]
        return merged

    def merge_all(old: dict[Any, Any], new: dict[Any, Any]) -> dict[Any, Any]:
        return {key: merge(old.get(key, 0.0), new.get(key, 0.0)) for key in sorted({*old, *new})}

    return Jet(
        merge(target.value, source.value),
        merge_all(target.first, source.first),
        merge_all(target.second, source.second),
    )
