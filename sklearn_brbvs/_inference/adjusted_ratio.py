"""A likelihood ratio where the likelihood is a working one: under two stages, clusters or a robust covariance."""

from collections.abc import Iterator

import numpy as np

from .._common import EQUATIONS, MARGINS, Array
from .._model.arrowhead import invert
from .chisquare import wald, wald_p
from .fitted import FittedModel
from .nesting import added_df, changing_terms, keys_of
from .sandwich import sandwich


def ratio(smaller: FittedModel, larger: FittedModel) -> float:
    """Twice the gain in log-likelihood. Under two stages, each stage gains in what it maximises.

    The second stage's gain cannot be read off if the first has changed too, so its quadratic form stands in.
    """
    small, large = smaller.fit, larger.fit
    whole = 2 * (large.log_likelihood - small.log_likelihood)
    if large.first_stage is None:
        return whole
    added = np.vstack(list(_contrasts(smaller, larger)))
    if not (in_first := np.asarray(added[:, large.first_stage].any(axis=1))).any():
        return whole
    gain = 0.0
    if smaller.first_log_likelihood is not None and larger.first_log_likelihood is not None:
        gain = 2 * (larger.first_log_likelihood - smaller.first_log_likelihood)
        n_added = (~large.first_stage).sum() - (~np.asarray(small.first_stage)).sum()
        added = added[~in_first]
    else:  # an older file
        n_added = len(large.parameters) - len(small.parameters)
    if len(added) != n_added:
        raise ValueError(
            "Under two stages, these models differ in too many ways to be compared at once. Test what the larger adds "
            "to each equation in turn."
        )
    return gain + (
        wald(added @ large.parameters, added @ invert(large.curvature)[0] @ added.T) if n_added else 0
    )


def rao_scott(statistic: float, smaller: FittedModel, larger: FittedModel) -> tuple[float, float, float]:
    """Rao and Scott's (1984) second-order adjustment: the statistic, its degrees of freedom and its p-value."""
    fit, blocks = larger.under(True), list(_contrasts(smaller, larger))
    added = np.vstack(blocks)
    working = added @ invert(fit.curvature)[0]
    scale = np.linalg.pinv(working @ added.T, hermitian=True)
    # The statistic's weights are the eigenvalues of the first of these, and under a true likelihood of the second.
    real = scale @ sandwich(added @ fit.bread, larger.score_covariance)
    nominal = scale @ sandwich(working, fit.curvature - fit.penalty)
    mean, square = np.trace(real) / np.trace(nominal), np.vdot(real, real.T) / np.vdot(nominal, nominal.T)
    plain = len(added) == len(fit.parameters) - len(smaller.fit.parameters) and not (
        len(fit.structure.penalties) - len(smaller.fit.structure.penalties)
    )
    unadjusted = len(added) if plain else added_df(smaller, larger)
    df = max(float(unadjusted * mean**2 / square), 1.0)
    statistic = float(statistic / mean * df / unadjusted)
    # The least freedom of any added term, less what that term's own width takes.
    left = min(
        fit.df_of_term(np.flatnonzero(block[0])[0]) - min(len(block), unadjusted) + 1 for block in blocks
    )
    return statistic, df, wald_p(statistic, df, left + df - 1)


def _contrasts(smaller: FittedModel, larger: FittedModel) -> Iterator[Array]:
    """For each thing that the larger model adds, rows that take its parameters to what the smaller holds at 0.

    Where a term changes its form, as from a number to a factor, they cover more than was added.
    """
    structure, located = larger.fit.structure, larger.located_terms()
    unit = np.eye(structure.n_parameters)

    def difference(first: Array, second: Array) -> Array:
        return first[: len(second)] - second[: len(first)]

    known = {(term.equation, term.label, term.columns) for term in smaller.design.terms}
    for term, where in located:
        if (term.equation, term.label, term.columns) in known:
            continue
        index = 0 if term.equation == "shared" else EQUATIONS.index(term.equation)
        old = next(
            (t for t in smaller.design.terms_of(index) if keys_of(t, index) == keys_of(term, index)), None
        )
        if (
            old is not None
            and old.equation == "shared" != term.equation
            and len(old.columns) == len(term.columns)
        ):
            twins = [
                (t, at) for t, at in located if t.equation == "margin2" and keys_of(t, 1) == keys_of(old, 1)
            ]
            for twin, at in twins if index == 0 else ():
                yield difference(unit[where] / term.scale[:, None], unit[at] / twin.scale[:, None])
        elif old is not None and term.penalty is not None and len(old.columns) == 1:
            yield unit[where][term.penalty > 0]
        else:
            yield unit[where]
    for change, where in zip(structure.time_varying, structure.time_varying_slices, strict=True):
        label = larger.design.terms[change.block].label
        if any(label not in changing_terms(smaller.design, margin) for margin in change.margins):
            yield unit[where]
    first, second = slices = structure.baseline_slices
    for margin in MARGINS[: 1 if larger.design.shared_baseline else 2]:
        if len(slices[margin]) > len(smaller.fit.structure.baseline_slices[margin]):
            yield from (difference(unit[where], unit[slices[margin][0]]) for where in slices[margin][1:])
    if smaller.design.shared_baseline and not larger.design.shared_baseline:
        yield from (difference(unit[one], unit[other]) for one, other in zip(first, second, strict=False))
