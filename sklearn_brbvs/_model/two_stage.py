"""Two stages: the margins under independence, and then the dependence with them held (Shih and Louis, 1995)."""

from dataclasses import replace

import numpy as np

from .._common import MARGINS, Array
from .fit import Fit, fit_model
from .likelihood import Likelihood


def fit_independently(
    likelihood: Likelihood, start: Array, smoothing: Array, fixed: bool, max_iter: int
) -> Fit:
    """Both margins without the copula. The dependence's parameters stay as they start."""
    margins = np.concatenate([likelihood.structure.equation_parameters[margin] for margin in MARGINS])
    free = np.isin(np.arange(len(start)), margins)
    return fit_model(likelihood.ignoring_dependence(), start, smoothing, fixed, max_iter, free)


def fit_in_two_stages(
    likelihood: Likelihood, first_stage: Array, start: Array, smoothing: Array, fixed: bool, max_iter: int
) -> Fit:
    """The parameters in the mask `first_stage` keep their estimates under independence, and the rest follow."""
    first = fit_independently(likelihood, start, smoothing, fixed, max_iter)
    second = fit_model(likelihood, first.parameters, first.smoothing, fixed, max_iter, ~first_stage)
    return replace(
        second,
        gradient=np.where(first_stage, first.gradient, second.gradient),
        information=np.where(first_stage[:, None], first.information * first_stage, second.information),
        converged=first.converged and second.converged,
        n_iter=first.n_iter + second.n_iter,
        first_stage=first_stage,
    )
