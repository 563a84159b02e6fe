"""What a fit can tell of its own assumptions at little cost, and the warnings that follow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._common import DEPENDENCE, EQUATIONS, MARGINS, Array, listing, rows_at_fault
from .._data.death import ended_by_death, first_events, is_exact, seeming_deaths
from .._data.pairs import pair_names, split_pairs
from .._data.sample import are_counts
from .._data.table import Table
from .._design.design import Design
from .._design.recipe import Reader
from .._inference.aalen_johansen import aalen_johansen
from .._inference.fitted import FittedModel
from .._inference.freedom import LEAST_DF, t_test, unbounded
from .._inference.incidence import cumulative_incidence
from .._inference.independence import IndependenceResult, independence_of, margins_alone, shift_variances
from .._inference.monotone import damped
from .._inference.predictor import risk, variances
from .._messages import Message, private
from .._model.fit import Fit
from .._model.model import Model
from .._present.tables import coefficient_df, reported
from .._rounding import rounded_up
from ..copulas._registry import get_family
from ..exceptions import DataWarning, InferenceWarning

Finding = tuple[str, type[Warning]]

FEW_CLUSTERS = 20
# A shift matters from a standard error on, and is no chance at this level, over all coefficients.
_LARGE_SHIFT, _SURE_SHIFT = 1.0, 1e-4
_ROWS_AVERAGED = 400
_MOST_LEVELS = 12
INCIDENCE_UNDER_INDEPENDENCE = (
    "Copula 'I' takes death to be as likely before the other event as after it, and in these data it is not. So its "
    "cumulative incidence is biased. Use a copula, or the Aalen-Johansen estimate."
)


def sample_findings(table: Table, design: Design, model: Model) -> Iterator[Finding]:
    """Of weights, clusters and death, before anything is estimated."""
    if model.clusters is None and model.weights is not None and not are_counts(model.weights):
        message = Message(
            "The weights are not whole numbers, yet each counts as that many independent subjects, so standard errors "
            "depend on their scale, robust ones too. For sampling or inverse-probability weights, set "
            "<weight_type='sampling'>. For pairs from clusters, pass <cluster>."
        )
        yield message, InferenceWarning
    if model.clusters is not None and (count := model.clusters.max() + 1) < FEW_CLUSTERS:
        message = Message(
            "There are only {} clusters. Intervals allow for that, but with under {} they are rough, and tests of "
            "several coefficients have little power. For a few centres, use strata() or a factor in place of "
            "<cluster>.",
            count,
            FEW_CLUSTERS,
        )
        yield message, InferenceWarning
    if model.margins.unordered:
        yield from _unordered_findings(table, design, model)
    else:
        yield from _death_findings(model)


def _unordered_findings(table: Table, design: Design, model: Model) -> Iterator[Finding]:
    separate = not design.shared_baseline or any(
        term.equation in EQUATIONS[:DEPENDENCE] for term in design.terms
    )
    family = model.structure.family
    if separate or family.switches or family.code.endswith(("90", "270")):
        message = Message(
            "The rows are pairs from clusters, in which only the order of the file says who is margin 1. Use "
            "<shared='all'|--shared>, and a copula that is not rotated by 90 or 270 degrees."
        )
        yield message, InferenceWarning
    for term in design.terms_of(DEPENDENCE):
        for stem in split_pairs(table):
            if len(set(pair_names(stem)) & set(term.inputs)) == 1:
                yield (
                    f"The rows are pairs from clusters, so {term.label!r} in the dependence depends on the order of "
                    f"the file. Use a term that treats both members alike, such as I({stem}_1 + {stem}_2).",
                    InferenceWarning,
                )
    pairs = model.margins.pairs_in_clusters or (1, 1)
    unclustered = model.clusters is None or model.clusters.max() + 1 == len(model.outcomes)
    if (pairs[1] > 1 and unclustered) or (pairs[0] < pairs[1] and model.weights is None):
        message = Message(
            "The rows are pairs from clusters, so they are not independent, and a large cluster has more of them "
            "for each member. Pass both <sample_weight> and <cluster>."
        )
        yield message, InferenceWarning


def _death_findings(model: Model) -> Iterator[Finding]:
    times, terminal = model.outcomes, model.margins.death
    deaths = seeming_deaths(times)
    if len(deaths) == 2:
        message = (
            "Each margin's event ends the follow-up of the other, as with competing risks. Such data say nothing of "
            "the dependence, so the estimates rest on the copula alone. Copula 'I' gives cause-specific effects."
        )
        yield from [(message, DataWarning)] * model.structure.joint
    elif terminal is None and deaths:
        message = Message(
            "Margin {} looks like death: margin {} is never followed past its events, and is censored at them. If so, "
            "set <terminal={}>. Without it, link choice, residuals and risks of the other event are wrong.",
            deaths[0] + 1,
            2 - deaths[0],
            deaths[0] + 1,
        )
        yield message, DataWarning
    if terminal is not None and not is_exact(times)[1 - terminal]:
        at_death = ended_by_death(times, terminal)
        at_visits = (times.lower < times.upper)[1 - terminal, times.events[1 - terminal]].mean() > 0.5
        if at_visits and 2 * at_death.sum() > (times.events[terminal] & ~times.events[1 - terminal]).sum():
            yield (
                f"Margin {2 - terminal} is found at visits, but is censored at death in {at_death.sum()} "
                "rows. An event after the last visit would have been missed, so censor it at the last clear visit.",
                DataWarning,
            )


def dependence_evidence(model: Model, fit: Fit) -> IndependenceResult:
    """Under copula 'I', against the Gaussian, which has both signs."""
    if not fit.structure.joint:
        model = model.changed(family=get_family("N"))
        parameters = np.insert(fit.parameters, model.structure.dependence_intercept, 0)
        fit = replace(model.fit(parameters, fit.smoothing, keep_smoothing=True), meat=fit.meat)
    return independence_of(model, fit, margins_alone(model, fit))


def stage_findings(model: Model, fit: Fit) -> Iterator[Finding]:
    if fit.first_stage is not None and alone_is_biased(model):
        message = Message(
            "A pair was seen only if both margins lasted until entry. A margin fitted alone ignores that, so under "
            "dependence the first of two stages is biased. Prefer <method='joint'>."
        )
        yield message, InferenceWarning
    if (falling := damped(fit, model.covariates)[1]).any():
        yield falling_predictor(falling), InferenceWarning


def untested_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Of coefficients that the data bound, yet whose error the sandwich cannot see."""
    (names, maps), fit = reported(fitted), fitted.fit
    if untested := [
        f"{term} in {equation}"
        for equation, term in names[(coefficient_df(fitted, False) < LEAST_DF) & ~unbounded(fit, maps)]
    ]:
        units = "rows" if fit.n_clusters is None else "independent units"
        yield (
            f"These coefficients rest on one or two {units}, so they get no robust error, p-value or interval: "
            f"{listing(untested, 10)}. Predictions that depend on them take their errors from the model. Merge rare "
            "levels, or leave the term out.",
            InferenceWarning,
        )


def falling_predictor(rows: Array) -> str:
    return Message(
        "The effects in tv() change so fast that survival would rise with time for {} of {} rows{}. Predictions scale "
        "their changes down until it does not. Use a smaller k in tv(), transform a skewed column, or use strata() "
        "for a factor.",
        rows.sum(),
        len(rows),
        private(": " + rows_at_fault(rows)),
    )


def alone_is_biased(model: Model) -> bool:
    """Whether a margin that is fitted alone was selected through the other's entry."""
    return any(model.outcomes.entry[1 - v].any() for v in MARGINS if model.margins.death in (None, v))


def margin_shifts(fitted: FittedModel, model: Model, joint: Fit, alone: Fit) -> pd.DataFrame:
    """Each coefficient that can be had without the copula: in the joint fit and alone, and the shift between."""
    names, maps = reported(fitted)
    free = np.asarray(~maps[:, ~model.free_of_copula].any(axis=1))
    if model.margins.death is not None:
        free &= names.get_level_values("equation") != "shared"
    maps, (of_alone, of_shift) = maps[free], shift_variances(model, joint, alone, maps[free])
    shift = maps @ (joint.parameters - alone.parameters)
    # A coefficient that the data do not bound has no error to measure by.
    se, df = (
        np.sqrt(np.maximum(of_alone, variances(maps, alone.bread) / 100)),
        coefficient_df(fitted, True)[free],
    )
    with np.errstate(all="ignore"):
        se, p = np.where(df < LEAST_DF, np.nan, se), t_test(shift / np.sqrt(of_shift), df)
    return (
        names[free]
        .to_frame(index=False)
        .assign(joint=maps @ joint.parameters, alone=maps @ alone.parameters, se=se, shift=shift / se, p=p)
    )


def moved_by_copula(shifts: pd.DataFrame, least: float, level: float) -> str:
    """The coefficients that moved by `least` standard errors and beyond chance, the farthest first."""
    moved = shifts[(shifts["shift"].abs() > least) & (shifts["p"] * len(shifts) < level)]
    moved = moved.sort_values("shift", key=np.abs, ascending=False)
    return listing(
        (
            f"{term} in {equation} by {abs(shift):.1f}"
            for equation, term, shift in moved[["equation", "term", "shift"]].to_numpy()
        ),
        3,
    )


def shift_remarks(fitted: FittedModel, model: Model, alone: Fit) -> Iterator[str]:
    fit, maps = fitted.fit, reported(fitted)[1]
    if fit.first_stage is not None or alone_is_biased(model) or not (fit.converged and alone.converged):
        return
    # Most fits are cleared by this glance, which needs no row's gradient.
    if not (
        np.abs(maps @ (fit.parameters - alone.parameters))
        > _LARGE_SHIFT / 2 * np.sqrt(variances(maps, alone.bread))
    ).any():
        return
    if moved := moved_by_copula(margin_shifts(fitted, model, fit, alone), _LARGE_SHIFT, _SURE_SHIFT):
        message = Message(
            "Copula {} moves coefficients far from the fit of their margin alone, in standard errors: {}. So the "
            "copula or a margin is wrong, and these estimates may be biased. Use <method='two-stage'>, or see "
            "<check(X, y)|--check>.",
            fit.structure.family.code,
            moved,
        )
        yield message


def mean_incidence(model: Model, fit: Fit, times: Array) -> Array:
    """Over the rows or, if they are many, over as many quantiles of their risk."""
    assert model.margins.death is not None
    rows, weights = np.arange(len(model.outcomes)), model.row_weights
    if len(rows) > _ROWS_AVERAGED:
        order = np.lexsort((risk(fit, model.covariates, 1 - model.margins.death), *model.covariates.strata))
        marks = (np.arange(_ROWS_AVERAGED) + 0.5) / _ROWS_AVERAGED * weights.sum()
        rows, weights = order[np.searchsorted(np.cumsum(weights[order]), marks)], np.ones(_ROWS_AVERAGED)
    covariates = damped(fit, model.covariates.take(rows))[0]
    return np.average(
        cumulative_incidence(fit, covariates, model.margins.death, times, None)[0], axis=0, weights=weights
    )


def incidence_comparison(model: Model, fit: Fit) -> Array | None:
    """At the quartiles and the 95th percentile of the other event's times. Aalen-Johansen needs exact times."""
    if model.margins.death is None or not is_exact(model.outcomes).all() or model.outcomes.entry.any():
        return None
    ends, causes = first_events(model.outcomes, model.margins.death)
    quantiles = np.quantile(ends[causes == 1], [0.25, 0.5, 0.75, 0.95], method="lower")
    times = np.unique([rounded_up(time) for time in quantiles])
    seen = aalen_johansen(ends, causes, np.zeros(len(ends)), model.row_weights, model.clusters, times)
    return np.column_stack([times, mean_incidence(model, fit, times), seen.estimate, seen.se])


def incidence_findings(comparison: Array | None) -> Iterator[Finding]:
    if comparison is None:
        return
    time, modelled, seen, se = comparison[
        np.argmax(np.abs(comparison[:, 1] - comparison[:, 2]) / comparison[:, 3].clip(1e-12))
    ]
    # The two share their sampling error, so under the right model they seldom differ by even two of these.
    if abs(modelled - seen) > max(2.5 * se, 0.01):
        yield (
            Message(
                "The model puts the cumulative incidence by {} at {:.3f}, and the Aalen-Johansen estimate at {:.3f} "
                "(standard error {:.3f}). The copula or a margin fits badly, so report both.",
                private(f"time {time:.6g}", "one of the times compared"),
                modelled,
                seen,
                se,
            ),
            InferenceWarning,
        )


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
