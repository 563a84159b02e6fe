"""Chances that allow for death, from a fit of the events and one of dying before them.

Each is a sum over cells of time: the events' chance of a cell, which is exact, times the mean chance of being alive at
its corners. So no risk exceeds its net one, and a time's answer does not depend on what other times are asked for.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._common import MARGINS, Array
from .._data.sources import blocks
from .._model.data import Covariates
from .._model.fit import Fit, OtherCopula
from .._model.patterns import Censoring, pattern_likelihood
from .._model.predictors import LEVELS, Predictor
from .._model.rows import dependence_design
from .curves import around
from .incidence import incidence_by_rows
from .predictor import by_stratum, variances

_CELLS, _CELLS_SQUARED = 128, 20  # within the follow-up: along one time, and along each of two
_TIMES_AT_ONCE = 16  # where the work grows with their square
_SPAN = 3.0  # of a predictor about 0, within which cells are finest

Nodes = dict[int, Array]  # by margin, the times of each point
ByRows = Iterator[
    tuple[Array, Array, list[Array]]
]  # rows, their (rows, times), and (rows, parameters) gradients


@dataclass(frozen=True, eq=False)
class Hazards:
    """The parameters are those of the events, those of death, and one of 0 for each other copula's difference."""

    events: Fit
    death: Fit | None = None
    ends: tuple[int | None, ...] = (None, None)  # for each margin, that of `death` which ends it
    crossed: Array | None = None  # the covariance between the two fits' leading parameters
    terminal: int | None = (
        None  # in place of `death`: the margin of `events` that is death, joined by the copula
    )
    others: tuple[OtherCopula, ...] = ()

    @cached_property
    def covariance(self) -> Array:
        parts = [fit.covariance for fit in (self.events, self.death) if fit is not None]
        whole = linalg.block_diag(*parts, np.diag([other.weight for other in self.others]))
        start = len(self.events.parameters)
        if self.crossed is not None:
            rows, columns = slice(len(self.crossed)), slice(start, start + self.crossed.shape[1])
            whole[rows, columns], whole[columns, rows] = self.crossed, self.crossed.T
        return whole


class Subjects(NamedTuple):
    """The same rows, as each of the two fits reads them."""

    events: Covariates
    death: Covariates | None = None

    def take(self, rows: Array | slice) -> "Subjects":
        return Subjects(self.events.take(rows), None if self.death is None else self.death.take(rows))


class _Chances:
    """(rows, points): that each margin in `nodes` has had its event by its time, or else that none has."""

    def __init__(
        self, fit: Fit, covariates: Covariates, nodes: Nodes, happened: bool, gradients: bool
    ) -> None:
        self.fit, self.parts, shape = fit, [], (len(covariates), len(next(iter(nodes.values()))))
        self.design, self.in_dependence = dependence_design(fit.structure, covariates)
        inputs = {Predictor.DEPENDENCE: np.repeat(self.design @ fit.parameters[self.in_dependence], shape[1])}
        for margin, times in nodes.items():
            levels, (distinct, places) = np.empty(shape), np.unique(times, return_inverse=True)
            for predictor in (p for p in by_stratum(fit, covariates, margin) if len(p.rows)):
                basis = predictor.basis(predictor.inside(distinct))
                # A baseline in raw time has an atom at 0, which belongs to the first cell.
                levels[predictor.rows] = np.where(distinct > 0, predictor.level(basis), -40).clip(-40, 40)[
                    :, places
                ]
                self.parts.append((LEVELS[margin], predictor, basis[places]))
            inputs[LEVELS[margin]] = levels.ravel()
        kind = Censoring.LEFT if happened else Censoring.RIGHT
        first, second = (kind if margin in nodes else Censoring.UNOBSERVED for margin in MARGINS)
        jet = pattern_likelihood(
            fit.structure.family, fit.structure.links, (first, second), inputs, gradients
        )
        values, self._cells = np.nan_to_num(np.exp(jet.value)), ((first, second), inputs)
        at_zero = np.array(list(nodes.values())) == 0
        sure = at_zero.any(axis=0) if happened else at_zero.all(axis=0)
        self.slopes = {
            p: np.nan_to_num(values * slope).reshape(shape) * ~sure for p, slope in jet.first.items()
        }
        self.values = np.where(sure, float(not happened), values.reshape(shape))

    def under(self, other: OtherCopula) -> Array:
        kinds, inputs = self._cells
        if Censoring.UNOBSERVED in kinds:
            return self.values
        inputs = inputs | {
            Predictor.DEPENDENCE: np.repeat(self.design @ other.dependence, self.values.shape[1])
        }
        jet = pattern_likelihood(other.family, self.fit.structure.links, kinds, inputs, False)
        return np.nan_to_num(np.exp(jet.value)).reshape(self.values.shape)

    def gradient(self, points: Array | slice, pulls: Array) -> Array:
        gradient = np.zeros((len(pulls), len(self.fit.parameters)))
        moves = {predictor: pulls * slopes[:, points] for predictor, slopes in self.slopes.items()}
        for level, predictor, basis in self.parts:
            in_basis = moves[level][predictor.rows] @ basis[points]
            gradient[np.ix_(predictor.rows, predictor.used)] += predictor.gradient(in_basis, in_basis[:, 0])
        if Predictor.DEPENDENCE in moves:
            gradient[:, self.in_dependence] += moves[Predictor.DEPENDENCE].sum(axis=1)[:, None] * self.design
        return gradient


class _Surface:
    """The events' chances and that of being alive, at the same points."""

    def __init__(
        self, hazards: Hazards, rows: Subjects, nodes: Nodes, happened: bool, gradients: bool
    ) -> None:
        if hazards.terminal is not None and not happened:
            nodes = {hazards.terminal: next(iter(nodes.values()))} | nodes
        self.events, self.death = _Chances(hazards.events, rows.events, nodes, happened, gradients), None
        self.alive, self.width = np.ones_like(self.events.values), len(hazards.covariance) if gradients else 0
        self.moves = [self.events.under(other) - self.events.values for other in hazards.others if gradients]
        if hazards.death is not None and rows.death is not None:
            # One death for both margins is asked for only where their times are equal.
            until = {
                end: times for margin, times in nodes.items() if (end := hazards.ends[margin]) is not None
            }
            if until:
                self.death = _Chances(hazards.death, rows.death, until, False, gradients)
                self.alive = self.death.values

    def product(
        self, points: Array, of_events: Callable[[Array], Array], of_alive: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """A bilinear form in the two, and its gradient. Each function gives its derivatives in one from the other."""
        pulls = of_events(self.alive[:, points])
        events, gradient = self.events.values[:, points], np.zeros((len(pulls), self.width))
        if self.width:
            size = len(self.events.fit.parameters)
            gradient[:, :size] = self.events.gradient(points, pulls)
            if self.death is not None:
                gradient[:, size : self.width - len(self.moves)] = self.death.gradient(
                    points, of_alive(events)
                )
            for column, moves in enumerate(self.moves, self.width - len(self.moves)):
                gradient[:, column] = (pulls * moves[:, points]).sum(axis=1)
        return (pulls * events).sum(axis=1), gradient


def _integral(surface: _Surface, points: Array) -> tuple[Array, Array]:
    """Of being alive, against the events' distribution. `points` is a grid with an axis for each time."""

    def on_grid(values: Array, of_cells: tuple[float, float], of_corners: tuple[float, float]) -> Array:
        values = values.reshape(-1, *points.shape)
        for axis in range(1, values.ndim):
            along = values.swapaxes(axis, -1)
            cells, along = of_cells[0] * along[..., :-1] + of_cells[1] * along[..., 1:], np.zeros(along.shape)
            along[..., :-1] = of_corners[0] * cells
            along[..., 1:] += of_corners[1] * cells
            values = along.swapaxes(axis, -1)
        return values.reshape(len(values), -1)

    mean, step = (0.5, 0.5), (-1.0, 1.0)
    return surface.product(points.ravel(), lambda v: on_grid(v, mean, step), lambda v: on_grid(v, step, mean))


def _edges(hazards: Hazards, margins: tuple[int, ...], count: int) -> Array:
    """From 0 to far past the follow-up, so that an average subject's predictors rise alike in every cell."""
    curves = [(hazards.events, margin) for margin in margins]
    if hazards.death is not None:
        curves += [(hazards.death, end) for margin in margins if (end := hazards.ends[margin]) is not None]
    spans = np.array([b.time(np.arange(2)) for fit, v in curves for b in fit.structure.baselines[v]])
    first, last = spans[:, 0].min(), spans[:, 1].max()
    times = np.unique(
        np.r_[
            np.geomspace(1e-8 * first, 1e12 * last, 400),
            np.linspace(first, 2 * last, 400),
            np.geomspace(first, last, 200),
        ]
    )
    # The small term in time keeps a long flat stretch from being one cell, over which a mean time would be rough.
    length = np.minimum(times / last, 2) / 4
    for fit, margin in curves:
        coefficients, structure = fit.structure.coefficients(fit.parameters)[0], fit.structure
        levels = [
            coefficients[where.start] + baseline.ramps(baseline.position(times)) @ coefficients[where][1:]
            for baseline, where in zip(
                structure.baselines[margin], structure.baseline_slices[margin], strict=True
            )
        ]
        length += np.mean(np.arctan(np.array(levels) / _SPAN), axis=0)
    step = (np.interp(last, times, length) - length[0]) / count
    return np.append(0, np.exp(np.interp(np.arange(length[0], length[-1], step), length, np.log(times))))


def _by_rows(
    rows: Subjects, n_points: int, compute: Callable[[Subjects], list[tuple[Array, Array]]]
) -> ByRows:
    """Equal rows, as twins mostly have, are computed once."""
    parts = [part for part in rows if part is not None]
    columns = [
        a
        for c in parts
        for a in (*c.matrices, *c.strata, *(v.T for v in (c.offsets, c.damping) if v is not None))
    ]
    _, firsts, places = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
    places = places.ravel()
    for some in blocks(len(firsts), 16 * n_points):
        with np.errstate(all="ignore"):
            found = compute(rows.take(firsts[some]))
        members = np.flatnonzero((places >= some.start) & (places < some.stop))
        for share in blocks(len(members), max(sum(gradient.shape[1] for _, gradient in found), 1)):
            at = places[members[share]] - some.start
            values = np.array([value[at] for value, _ in found]).reshape(len(found), len(at)).T
            yield members[share], values, [gradient[at] for _, gradient in found]


def _grid(edges: Array, times: Array) -> tuple[Array, list[Array]]:
    """All the nodes, and for each time the numbers of those from 0 up to it."""
    edges = edges[edges < times.max(initial=0)]
    paths = [np.append(np.flatnonzero(edges < time), len(edges) + k) for k, time in enumerate(times)]
    return np.concatenate([edges, times]), paths


def incidence(
    hazards: Hazards, rows: Subjects, margins: tuple[int, ...], times: Array, gradients: bool
) -> ByRows:
    """The chance that each of these margins has had its event by each time, before death."""
    if hazards.terminal is not None and hazards.terminal not in margins:
        return incidence_by_rows(hazards.events, rows.events, hazards.terminal, times, gradients)
    if hazards.death is None or all(hazards.ends[margin] is None for margin in margins):
        return _at_times(hazards, rows, margins, times, gradients, True)
    apart = len({hazards.ends[margin] for margin in margins}) > 1
    edges = _edges(hazards, margins, _CELLS_SQUARED if apart else _CELLS)
    groups = np.array_split(times, len(times) // _TIMES_AT_ONCE + 1 if apart else 1)

    def compute(some: Subjects) -> list[tuple[Array, Array]]:
        found = []
        for nodes, paths in (_grid(edges, group) for group in groups if len(group)):
            points = dict.fromkeys(margins, nodes)
            if apart:
                points = {0: np.repeat(nodes, len(nodes)), 1: np.tile(nodes, len(nodes))}
                paths = [path[:, None] * len(nodes) + path for path in paths]
            surface = _Surface(hazards, some, points, True, gradients)
            found += [_integral(surface, path) for path in paths]
        return [(value.clip(0, 1), gradient) for value, gradient in found]

    return _by_rows(rows, len(_grid(edges, groups[0])[0]) ** (1 + apart), compute)


def incidence_after_other(
    hazards: Hazards, rows: Subjects, margin: int, landmark: float, times: Array
) -> Array:
    """(rows, times), for one who at the landmark is alive and free of this margin's event, but has had the other's."""
    edges = _edges(hazards, MARGINS, 2 * _CELLS_SQUARED)
    before = np.append(edges[edges < landmark], landmark)
    after = np.unique(np.r_[0, edges[edges < times.max()], times].clip(landmark))
    # This margin comes last, so that one death for both is read at the later time.
    nodes = {1 - margin: np.repeat(before, len(after)), margin: np.tile(after, len(before))}

    def compute(some: Subjects) -> list[tuple[Array, Array]]:
        surface = _Surface(hazards, some, nodes, False, False)
        free, alive = (v.reshape(-1, len(before), len(after)) for v in (surface.events.values, surface.alive))
        waiting, alive = -np.diff(free, axis=1), (alive[:, 1:] + alive[:, :-1]) / 2
        steps = (-np.diff(waiting) * (alive[..., 1:] + alive[..., :-1]) / 2).sum(axis=1)
        at_landmark = (waiting * alive)[..., :1].sum(axis=1).clip(1e-300)
        risks = (np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1) / at_landmark).clip(0, 1)
        return [(risks[:, k], risks[:, :0]) for k in np.searchsorted(after, times)]

    found = _by_rows(rows, len(nodes[margin]), compute)
    return with_limits(found, (len(rows.events), len(times)), hazards, None, True)[0]


def alive_and_free(
    hazards: Hazards, rows: Subjects, margins: tuple[int, ...], times: Array, gradients: bool
) -> ByRows:
    """The chance of being alive at each time, without the event of any of these margins."""
    return _at_times(hazards, rows, margins, times, gradients, False)


def _at_times(
    hazards: Hazards, rows: Subjects, margins: tuple[int, ...], times: Array, gradients: bool, happened: bool
) -> ByRows:
    def compute(some: Subjects) -> list[tuple[Array, Array]]:
        surface = _Surface(hazards, some, dict.fromkeys(margins, times), happened, gradients)
        return [surface.product(np.array([k]), np.copy, np.copy) for k in range(len(times))]

    return _by_rows(rows, len(times), compute)


def time_alive_and_free(
    hazards: Hazards, rows: Subjects, margins: tuple[int, ...], times: Array, gradients: bool
) -> ByRows:
    """The mean of that time, up to each of the `times`."""
    nodes, paths = _grid(_edges(hazards, margins, _CELLS), times)

    def compute(some: Subjects) -> list[tuple[Array, Array]]:
        surface, found = _Surface(hazards, some, dict.fromkeys(margins, nodes), False, gradients), []
        for path in paths:
            widths = np.convolve(np.pad(np.diff(nodes[path]), 1), [0.5, 0.5], "valid")
            found.append(surface.product(path, widths.__mul__, widths.__mul__))
        return found

    return _by_rows(rows, len(nodes), compute)


def with_limits(
    found: ByRows, shape: tuple[int, int], hazards: Hazards, z: float | None, rising: bool
) -> tuple[Array, ...]:
    """Each (rows, times), as the curves give them."""
    values, variance = np.zeros((2, *shape))
    for rows, some, gradients in found:
        values[rows] = some
        for k, gradient in enumerate(gradients if z is not None else ()):
            variance[rows, k] = variances(gradient, hazards.covariance)
    return (values,) if z is None else (values, *limits_of_chance(values, variance, z, rising))


def limits_of_chance(values: Array, variance: Array, z: Array | float, rising: bool) -> tuple[Array, Array]:
    """On the scale of the log of a cumulative hazard, for a chance that rises with time or else falls."""
    with np.errstate(all="ignore"):
        inside = values.clip(1e-300, 1 - 1e-16)
        hazard = -np.log1p(-inside) if rising else -np.log(inside)
        _, *logs = around(np.log(hazard), z, lambda: variance / hazard / hazard * np.exp(2 * hazard))
        low, high = (-np.expm1(-np.exp(v)) if rising else np.exp(-np.exp(v)) for v in logs)
    certain = values == (0 if rising else 1)
    return np.where(certain, values, np.fmin(low, high)), np.where(certain, values, np.fmax(low, high))
