"""A model's fits without each of several groups of its picks, as one batch under its own smoothing."""

from collections.abc import Sequence

import numpy as np

from .._common import Array
from .._model.batch import maximise_batch
from .._model.data import NONE_ADDED
from .._model.newton import Solution
from .._model.starts import away_from_plateaus
from .selected_model import Pick, SelectedModel


def free_parameters(selected: SelectedModel, groups: Sequence[Sequence[Pick]]) -> Array:
    """(groups, parameters): a mask of those that stay."""
    free = np.ones((len(groups), len(selected.fit.parameters)), dtype=bool)
    for mask, picks in zip(free, groups, strict=True):
        for pick in picks:
            mask[selected.parameters.get(pick, slice(0))] = False
    return free


def fit_without(selected: SelectedModel, free: Array, tolerance: float, max_iter: int) -> Solution:
    """The parameters outside each row of `free` are 0."""
    model, fit = selected.model, selected.fit
    start = np.tile(fit.parameters, (len(free), 1))
    for point, gone in zip(start, ~free, strict=True):
        # The quadratic around the fit says where the others go, unless it sends them far.
        move = fit.bread[:, gone] @ np.linalg.lstsq(fit.bread[np.ix_(gone, gone)], point[gone], rcond=None)[0]
        point -= move * (np.abs(move).max(initial=0) < 1)
    start = away_from_plateaus(model.structure, start) * free
    options = {"tolerance": tolerance, "max_iter": max_iter, "free": free}
    return maximise_batch(model.likelihood, start, fit.penalty, NONE_ADDED, None, **options)
