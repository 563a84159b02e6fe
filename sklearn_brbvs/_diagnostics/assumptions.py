"""What a fit can tell of its own assumptions at little cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._common import DEPENDENCE, MARGINS, Array
from .._data.death import first_events, sees_deaths_first
from .._data.table import Table
from .._design.design import Design
from .._design.recipe import Reader
from .._inference.aalen_johansen import aalen_johansen
from .._inference.fitted import FittedModel
from .._inference.freedom import LEAST_DF, t_test
from .._inference.independence import IndependenceResult, independence_of, margins_alone, shift_variances
from .._inference.mortality import Hazards, Subjects, incidence, with_limits
from .._inference.predictor import risk, variances
from .._model.fit import Fit
from .._model.model import Model
from .._rounding import rounded_up
from ..copulas._registry import get_family
from .kinds import Finding, Kind

# A shift matters from a standard error on, and is no chance at this level, over all coefficients.
_LARGE_SHIFT, _SURE_SHIFT = 1.0, 1e-4
_ROWS_AVERAGED = 400
_MOST_LEVELS = 12


def dependence_evidence(model: Model, fit: Fit, chosen: bool = False) -> IndependenceResult:
    """Under copula 'I', against the Gaussian, which has both signs."""
    if not fit.structure.joint:
        model = model.changed(family=get_family("N"))
        parameters = np.insert(fit.parameters, model.structure.dependence_intercept, 0)
        fit = replace(model.fit(parameters, fit.smoothing, keep_smoothing=True), meat=fit.meat)
    return independence_of(model, fit, margins_alone(model, fit), chosen)


def margin_shifts(fitted: FittedModel, model: Model, joint: Fit, alone: Fit) -> pd.DataFrame:
    """Each coefficient that can be had without the copula: in the joint fit and alone, and the shift between."""
    names, maps = fitted.coefficients()
    free = np.asarray(~maps[:, ~model.free_of_copula].any(axis=1))
    if any(map(model.margins.censored_by_other, MARGINS)):
        free &= [equation != "shared" for equation, _ in names]
    maps, (of_alone, of_shift) = maps[free], shift_variances(model, joint, alone, maps[free])
    shift = maps @ (joint.parameters - alone.parameters)
    # A coefficient that the data do not bound has no error to measure by.
    se = np.sqrt(np.maximum(of_alone, variances(maps, alone.bread) / 100))
    df = fitted.coefficient_df(True)[free]
    with np.errstate(all="ignore"):
        se, p = np.where(df < LEAST_DF, np.nan, se), t_test(shift / np.sqrt(of_shift), df)
    table = pd.DataFrame(names, columns=["equation", "term"])[free].reset_index(drop=True)
    return table.assign(
        joint=maps @ joint.parameters, alone=maps @ alone.parameters, se=se, shift=shift / se, p=p
    )


def moved_by_copula(shifts: pd.DataFrame, least: float, level: float) -> list[list[object]]:
    """The coefficients that moved by `least` standard errors and beyond chance, the farthest first."""
    moved = shifts[(shifts["shift"].abs() > least) & (shifts["p"] * len(shifts) < level)]
    moved = moved.sort_values("shift", key=np.abs, ascending=False)
    return moved[["equation", "term", "shift"]].to_numpy().tolist()


def shift_findings(fitted: FittedModel, model: Model, alone: Fit) -> Iterator[Finding]:
    fit, maps = fitted.fit, fitted.coefficients()[1]
    if fit.first_stage is not None or not model.margins_alone or not (fit.converged and alone.converged):
        return
    # Most fits are cleared by this glance, which needs no row's gradient.
    if not (
        np.abs(maps @ (fit.parameters - alone.parameters))
        > _LARGE_SHIFT / 2 * np.sqrt(variances(maps, alone.bread))
    ).any():
        return
    if moved := moved_by_copula(margin_shifts(fitted, model, fit, alone), _LARGE_SHIFT, _SURE_SHIFT):
        yield Finding(
            Kind.MARGINS_MOVED,
            copula=fit.structure.family.code,
            moved=moved,
            alone=not model.structure.terms.shared_baseline,
        )


def _mean_incidence(hazards: Hazards, subjects: Subjects, weights: Array, margin: int, times: Array) -> Array:
    """Over the rows or, if they are many, over as many quantiles of their risk."""
    rows = np.arange(len(weights))
    if len(rows) > _ROWS_AVERAGED:
        order = np.lexsort((risk(hazards.events, subjects.events, margin), *subjects.events.strata))
        marks = (np.arange(_ROWS_AVERAGED) + 0.5) / _ROWS_AVERAGED * weights.sum()
        rows, weights = order[np.searchsorted(np.cumsum(weights[order]), marks)], np.ones(_ROWS_AVERAGED)
    found = incidence(hazards, subjects.take(rows), (margin,), times, False)
    return np.average(with_limits(found, (len(rows), len(times)), hazards, None, True)[0], 0, weights)


def incidence_comparison(model: Model, hazards: Hazards, subjects: Subjects) -> Array | None:
    """At the quartiles and the 95th percentile of the events' times, as a mean over the margins that face death.

    Aalen and Johansen's estimate needs exact times, and under delayed entry it starts later than the model's.
    """
    outcomes, margins = model.outcomes, list(filter(model.margins.faces_death, model.margins))
    if not margins or not sees_deaths_first(outcomes) or outcomes.entry.any():
        return None
    events = outcomes.upper[margins][outcomes.events[margins]]
    times = np.unique(list(map(rounded_up, np.quantile(events, [0.25, 0.5, 0.75, 0.95], method="lower"))))
    tables = []
    for margin in margins:
        ends, causes = first_events(outcomes, margin)
        weights = model.row_weights * (ends > 0)
        seen = aalen_johansen(ends, causes, np.zeros(len(ends)), weights, model.clusters, times)
        modelled = _mean_incidence(hazards, subjects, weights, margin, times)
        tables.append([times, modelled, seen.estimate, seen.se, seen.at_risk])
    *columns, _ = np.mean(tables, axis=0)
    followed = np.min(tables, axis=0)[-1] > 0
    return np.column_stack(columns)[followed | (len(margins) == 1)]


def incidence_findings(comparison: Array | None) -> Iterator[Finding]:
    if comparison is None or not len(comparison):
        return
    time, modelled, seen, se = comparison[
        np.argmax(np.abs(comparison[:, 1] - comparison[:, 2]) / comparison[:, 3].clip(1e-12))
    ]
    # The two share their sampling error, so under the right model they seldom differ by even two of these.
    if abs(modelled - seen) > max(2.5 * se, 0.01):
        yield Finding(Kind.INCIDENCE_MISFIT, time=time, modelled=modelled, seen=seen, se=se)


def tau_groups(table: Table, rows: Array | None, design: Design) -> dict[str, Array]:
    """Masks of all rows, and of each level of the factors and two-valued columns in the dependence."""
    reader = Reader(table, rows)
    groups = {"all": np.ones(reader.n_rows, dtype=bool)}
    for piece in (
        p for term in design.terms_of(DEPENDENCE) for product in term.recipe.products for p in product
    ):
        if piece.levels is None:
            values = piece.variable.numbers(reader, DEPENDENCE)
            if values.shape[1] > 1 or len(np.unique(values)) > 2:
                continue
        codes, levels = piece.variable.factor(reader, DEPENDENCE)
        if len(levels) <= _MOST_LEVELS:
            groups |= {f"{piece.variable.label}={level}": codes == code for code, level in enumerate(levels)}
    return groups
