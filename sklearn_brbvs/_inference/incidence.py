"""Cumulative incidence by the copula of net times: the chance of the other event by a time, and before death."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._common import MARGINS, Array
from .._data.sources import blocks
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.patterns import Censoring, pattern_likelihood
from .._model.predictors import GAPS, LEVELS, Predictor
from .._model.rows import dependence_design
from ..copulas._jet import Jet
from .curves import time_cells
from .predictor import MarginPredictor

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def incidence_by_rows(
    fit: Fit, covariates: Covariates, death: int, times: Array, gradients: bool
) -> Iterator[tuple[Array, Array, list[Array]]]:
    """Some rows at a time: which, their (rows, times) incidence, and if asked its (rows, parameters) gradients."""
    for strata in np.unique(np.array(covariates.strata), axis=1).T:
        members = np.flatnonzero(np.equal(np.array(covariates.strata).T, strata).all(axis=1))
        baselines = [fit.structure.baselines[v][strata[v]] for v in MARGINS]
        ends = np.minimum(times, 1e12 * baselines[1 - death].time(np.ones(1)))
        last = max(ends.max(initial=0), float(baselines[1 - death].time(np.zeros(1))[0]))
        edges = np.union1d(time_cells(baselines[1 - death], last), ends)
        for part in blocks(len(members), 40 * len(_NODES) * len(edges)):
            predictors = [MarginPredictor.of(fit, covariates, v, strata[v], members[part]) for v in MARGINS]
            with np.errstate(all="ignore"):
                cells = _Cells(fit, covariates, predictors, death, edges, gradients)
                values, slopes = cells.until(np.searchsorted(edges, ends))
            yield members[part], values, slopes


class _Cells:
    """The incidence within each cell of time: the event's own chance of the cell, which is exact, times the chance
    of being alive at it, averaged by Gauss's rule. So it never falls, and never exceeds the net risk."""

    def __init__(
        self,
        fit: Fit,
        covariates: Covariates,
        predictors: list[MarginPredictor],
        death: int,
        edges: Array,
        gradients: bool,
    ) -> None:
        self.fit, self.predictors, self.gradients, self.other = fit, predictors, gradients, 1 - death
        structure, event, widths = fit.structure, predictors[self.other], np.diff(edges)[:, None]
        nodes, n_rows = (edges[:-1, None] + widths * (_NODES + 1) / 2).ravel(), len(event.rows)
        self.bases, self.tilt = [predictor.basis(nodes) for predictor in predictors], event.slope_basis(nodes)
        self.design, self.in_dependence = dependence_design(structure, covariates.take(event.rows))
        inputs = {LEVELS[v]: predictors[v].level(self.bases[v]).ravel() for v in MARGINS}
        inputs[GAPS[self.other]] = np.maximum(event.slope(self.tilt), 1e-300).ravel()
        inputs[Predictor.DEPENDENCE] = np.repeat(self.design @ fit.parameters[self.in_dependence], len(nodes))
        kinds = (Censoring.EXACT, Censoring.RIGHT) if death else (Censoring.RIGHT, Censoring.EXACT)
        self.jet = pattern_likelihood(structure.family, structure.links, kinds, inputs, gradients)

        link, shape = structure.links[self.other], (n_rows, len(widths), len(_NODES))
        log_density = link(Jet.constant(inputs[LEVELS[self.other]])).log_density().value
        log_density = log_density + np.log(inputs[GAPS[self.other]])
        alive = np.nan_to_num(np.exp(self.jet.value - log_density)).clip(0, 1).reshape(shape)
        # A baseline in raw time has an atom at 0, and a tie counts as the event first.
        alive[:, 0] = 1 if (atom := event.baseline.scale == "linear") else alive[:, 0]
        self.first_cell = (
            np.exp(link(Jet.constant(inputs[LEVELS[self.other]][:: len(nodes)])).log_density().value)
            if atom
            else None
        )
        log_weights = log_density.reshape(shape) + np.log(
            event.baseline.rate(nodes).reshape(shape[1:]) * _WEIGHTS
        )
        shares = np.nan_to_num(special.softmax(log_weights, axis=2), nan=1 / len(_NODES))
        risk = -np.expm1(link(Jet.constant(event.level(event.basis(edges[1:])))).log_survival().value)
        self.masses = (np.diff(risk, axis=1, prepend=0).clip(0)[:, :, None] * shares * alive).reshape(
            n_rows, -1
        )

    def until(self, edges: Array) -> tuple[Array, list[Array]]:
        """At the edges with these numbers."""
        stops = edges * len(_NODES)
        values = np.cumsum(np.pad(self.masses, ((0, 0), (1, 0))), axis=1)[:, stops].clip(max=1)
        if not self.gradients:
            return values, []
        pulls = {
            p: np.nan_to_num(self.masses * d.reshape(self.masses.shape)) for p, d in self.jet.first.items()
        }
        if self.first_cell is not None:
            for predictor, pull in pulls.items():
                pull[:, : len(_NODES)] = (
                    self.first_cell[:, None] / len(_NODES) * (predictor == LEVELS[self.other])
                )
        order, gradients = np.argsort(stops), [np.empty(0)] * len(stops)
        total = np.zeros((len(self.masses), len(self.fit.parameters)))
        for k, start in zip(order, np.append(0, stops[order]), strict=False):
            gradients[k] = total = total + self._gradient(pulls, slice(start, stops[k]))
        return values, gradients

    def _gradient(self, pulls: dict[int, Array], nodes: slice) -> Array:
        """`pulls` holds each node's mass times the derivative of its logarithm in a predictor."""
        gradient = np.zeros((len(self.masses), len(self.fit.parameters)))
        for margin, predictor in enumerate(self.predictors):
            in_basis = pulls[LEVELS[margin]][:, nodes] @ self.bases[margin][nodes]
            if margin == self.other:
                in_basis += pulls[GAPS[margin]][:, nodes] @ self.tilt[nodes]
            gradient[:, predictor.used] += predictor.gradient(in_basis, in_basis[:, 0])
        if Predictor.DEPENDENCE in pulls:
            gradient[:, self.in_dependence] += (
                pulls[Predictor.DEPENDENCE][:, nodes].sum(axis=1)[:, None] * self.design
            )
        return gradient
