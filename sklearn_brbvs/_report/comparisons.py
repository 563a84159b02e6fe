"""The numbers behind --times and --by: mean risks and their differences, tests of groups, and twins' concordance."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common import DEPENDENCE, EQUATIONS, MARGINS, Array
from .._data.death import is_exact, unseen_deaths
from .._data.levels import Level
from .._data.margins import Margins
from .._data.pairs import partner
from .._data.sample import row_weights
from .._data.table import take_columns
from .._data.target import as_target
from .._estimators.unwrap import fitted_model
from .._present.labels import term_labels, value_text
from ..nonparametric import compare_groups, concordance_curve, cumulative_incidence_curve, survival_curve
from .analysis import Analysis, Grouping
from .tables import biased_curves

Times = Sequence[float]
Margin = int | None  # None is all members of the pairs together


class Observed(NamedTuple):
    """What a curve or a test without a model takes."""

    y: Any
    keywords: dict[str, Any]


def tables(analysis: Analysis, times: Times) -> dict[str, pd.DataFrame]:
    """By their keys in the JSON. Margins count from 1 in them."""
    found, by, margins = {}, analysis.by, analysis.margins
    if times:
        risks, differences = zip(
            *(_risks(analysis, v, times) for v in reported_margins(analysis)), strict=True
        )
        found["risks"] = pd.concat(risks, ignore_index=True)
        if some := [table for tables in differences for table in tables]:
            found["risk_differences"] = pd.concat(some, ignore_index=True)
        if _side_by_side(analysis) and not has_concordance(analysis):
            both, changes = _risks(analysis, None, times, joint=True)
            found["joint_risks"] = both.drop(columns="margin").reset_index(drop=True)
            if changes:
                found["joint_risk_differences"] = pd.concat(changes, ignore_index=True).drop(columns="margin")
        comparable = not (margins.single or margins.unordered) and margins.death is None
        if comparable and (by is None or fitted_model(analysis.model).treated is not None):
            found["contrast"] = _between_margins(analysis, times)
    if by is not None:
        found["group_tests"] = pd.DataFrame([_test(analysis, v) for v in reported_margins(analysis)])
    if by is not None and times:
        seen = [v for v in reported_margins(analysis) if obstacle(analysis, v) is None]
        if seen:
            found["observed_risks"] = pd.concat(
                [_observed_risks(analysis, by, v, times) for v in seen], ignore_index=True
            )
    if by is not None and times and has_concordance(analysis):
        found["concordance"] = _concordance(analysis, by, times)
    if by is not None and by.identical is not None:
        found["heritability"] = _heritability(analysis, by, times)
    return found


def reported_margins(analysis: Analysis) -> list[Margin]:
    if analysis.margins.unordered:
        design = fitted_model(analysis.model).design
        if design.shared_baseline and not any(term.equation in EQUATIONS[:2] for term in design.terms):
            return [None]
    return list(analysis.margins)


def _inputs(analysis: Analysis) -> pd.DataFrame:
    X = analysis.X
    if not isinstance(X, pd.DataFrame):
        read = {*fitted_model(analysis.model).inputs, X.columns[0]}
        X = take_columns(X, np.flatnonzero(X.columns.isin(read)))
    return X.reset_index(drop=True)


def _sample(analysis: Analysis, rows: Array) -> dict[str, Any]:
    return {name: np.asarray(values)[rows] for name, values in analysis.sample.items()}


def _members(analysis: Analysis, rows: Array) -> tuple[Array, dict[str, Any]]:
    """Which of these pairs' first members and then second members exist, and the weights and clusters of those."""
    outcomes = analysis.outcomes.take(rows)
    exist = (outcomes.events | (outcomes.lower > 0)).ravel()
    return exist, {"cluster": np.tile(rows, 2)[exist]} | _sample(analysis, np.tile(rows, 2)[exist])


def _population(analysis: Analysis, margin: Margin, rows: Array) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Over whom a mean is taken, and the keywords of `contrast`. Each member takes the first place in turn."""
    X = _inputs(analysis).iloc[rows]
    if margin is not None:
        return X, {"margin": (margin + 1,) * 2, **_sample(analysis, rows)}
    swapped = X.rename(columns=lambda name: partner(X.columns, name))[X.columns]
    exist, sample = _members(analysis, rows)
    return pd.concat([X, swapped], ignore_index=True)[exist], sample


def _mean(table: pd.DataFrame, side: str, name: str = "risk") -> pd.DataFrame:
    names = {side: name, f"{side}_lower": "lower", f"{side}_upper": "upper"}
    return table[["time", *names]].rename(columns=names)


def _keyed(table: pd.DataFrame, margin: Margin, **keys: Any) -> pd.DataFrame:
    keys = {"margin": None if margin is None else margin + 1, **keys}
    return pd.DataFrame({name: [key] * len(table) for name, key in keys.items()}, dtype=object).join(table)


def reads_groups(analysis: Analysis, equation: int) -> bool:
    by, design = analysis.by, fitted_model(analysis.model).design
    return by is not None and not set(by.labels).isdisjoint(design.inputs_of(equation))


def _reference(analysis: Analysis, by: Grouping) -> Level:
    """That of the model's ratios, however it was set."""
    labels = term_labels(fitted_model(analysis.model)).values()
    stated = [
        reference for name, _, reference in labels if name.partition(" (at ")[0] in (by.name, *by.labels)
    ]
    return next((level for text in stated for level in by.levels if value_text(level) == text), by.levels[0])


def _risks(
    analysis: Analysis, margin: Margin, times: Times, joint: bool = False
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """A margin whose formula lacks the column would show no difference, whatever the data say. It gets one mean."""
    X, keywords = _population(analysis, 0 if joint else margin, np.arange(len(analysis.outcomes)))
    by, quantity = analysis.by, "joint_incidence" if joint else "cumulative_incidence"

    def contrast(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
        return analysis.model.contrast(first, second, quantity=quantity, times=times, **keywords)

    if by is None or not any(reads_groups(analysis, v) for v in (MARGINS if joint else [margin or 0])):
        return _keyed(_mean(contrast(X, X), "a"), margin, level=None), []
    reference = _reference(analysis, by)
    arms = {
        level: X.assign(**dict.fromkeys(X.columns.intersection(by.labels.columns), level))
        for level in by.levels
    }
    found = {level: contrast(arms[reference], arms[level]) for level in by.levels if level != reference}
    risks = [_keyed(_mean(next(iter(found.values())), "a"), margin, level=reference)]
    risks += [_keyed(_mean(table, "b"), margin, level=level) for level, table in found.items()]
    columns = ["time", "difference", "lower", "upper", "p", "se"]
    differences = [_keyed(t[columns], margin, level=level, reference=reference) for level, t in found.items()]
    return pd.concat(risks), differences


def compared_margins(analysis: Analysis) -> tuple[int, int]:
    """The first is subtracted: the untreated, or else margin 1."""
    return (1, 0) if fitted_model(analysis.model).treated == 0 else (0, 1)


def _between_margins(analysis: Analysis, times: Times) -> pd.DataFrame:
    (a, b), X = compared_margins(analysis), analysis.X
    quantity = "cumulative_incidence" if analysis.margins.competing else "survival"
    table = analysis.model.contrast(
        X, X, quantity=quantity, times=times, margin=(a + 1, b + 1), **analysis.sample
    )
    return table.assign(margin_a=a + 1, margin_b=b + 1, quantity=quantity)


def observed(analysis: Analysis, margin: Margin) -> Observed:
    """By group. All members together are one outcome, in which a pair is a cluster."""
    by, y = analysis.by, as_target(analysis.y)
    assert by is not None
    keywords = {"weight_type": analysis.learnt("weight_type") or "auto"}
    if margin is not None:
        keywords |= {"by": by.of_margin(margin), "margin": margin + 1, "terminal": analysis.margins.terminal}
        return Observed(analysis.margins.attached_to(y), keywords | dict(analysis.sample))
    exist, sample = _members(analysis, np.arange(len(y)))
    stems = [name[:-1] for name in y.dtype.names or () if name.endswith("1")]
    members = np.empty(exist.sum(), [(f"{stem}1", float) for stem in stems])
    for stem in stems:
        members[f"{stem}1"] = np.append(y[f"{stem}1"], y[f"{stem}2"])[exist]
    labels = pd.concat(map(by.of_margin, MARGINS))[exist].reset_index(drop=True)
    return Observed(Margins(1).attached_to(members), keywords | {"by": labels} | sample)


def obstacle(analysis: Analysis, margin: Margin) -> str | None:
    """Why the groups cannot be compared without a model, if they cannot."""
    own = MARGINS if margin is None else (margin,)
    if set(own) & set(biased_curves(analysis)):
        return "the other margin decides when it is followed, by entry or a gap time, which would bias the result"
    weights = row_weights(analysis.sample.get("sample_weight"), len(analysis.outcomes))
    seen, cut_short = analysis.outcomes.take(weights > 0), analysis.margins.cut_short(own[0])
    if not is_exact(seen)[list(MARGINS if cut_short else own)].all():
        return "that needs exact times, and some events are known only to lie between visits"
    if cut_short and any(unseen_deaths(seen)):
        return "it is censored at the last visit before a death, which would then count as censoring"
    return None


def _observed_risks(analysis: Analysis, by: Grouping, margin: Margin, times: Times) -> pd.DataFrame:
    """They give a test its direction, which under confounding may be the opposite of the model's."""
    y, keywords = observed(analysis, margin)
    if analysis.margins.faces_death(margin or 0):
        table = cumulative_incidence_curve(y, times=times, **keywords).rename(columns={"incidence": "risk"})
    else:
        keywords.pop("terminal", None)
        curve = survival_curve(y, times=times, **keywords)
        table = curve.assign(risk=1 - curve["survival"], lower=1 - curve["upper"], upper=1 - curve["lower"])
    # A curve that has reached its end is known for ever after, but the model's risks stop at the follow-up.
    last = analysis.outcomes.last[list(MARGINS) if margin is None else margin].max()
    table.loc[table["time"] > last, ["risk", "lower", "upper"]] = np.nan
    table = table.sort_values(
        "group", key=lambda group: group != _reference(analysis, by), kind="stable", ignore_index=True
    )
    return _keyed(
        table[["group", "time", "risk", "lower", "upper"]].rename(columns={"group": "level"}), margin
    )


def _test(analysis: Analysis, margin: Margin) -> dict[str, Any]:
    (y, keywords), reason = observed(analysis, margin), obstacle(analysis, margin)
    row = {
        "margin": None if margin is None else margin + 1,
        **dict.fromkeys(("test", "statistic", "df", "p")),
    }
    if reason is None and keywords["by"].nunique() < 2:
        reason = "it has only one of the groups"
    return row | ({} if reason else compare_groups(y, **keywords)._asdict()) | {"left_out": reason}


def _side_by_side(analysis: Analysis) -> bool:
    """Whether there is a chance of both events."""
    margins = analysis.margins
    return not (margins.single or fitted_model(analysis.model).unpaired) and (margins.death, margins.gap) == (
        None,
        None,
    )


def has_concordance(analysis: Analysis) -> bool:
    by = analysis.by
    return _side_by_side(analysis) and by is not None and not by.split and reads_groups(analysis, DEPENDENCE)


def _groups(by: Grouping) -> Iterator[tuple[Level, Array]]:
    labels = by.of_margin(0)
    return ((level, np.flatnonzero(labels == level)) for level in by.levels)


def _concordance(analysis: Analysis, by: Grouping, times: Times) -> pd.DataFrame:
    """Over each group's own pairs. The casewise concordance is a ratio of means, as the observed one is."""
    parts, contrast = [], analysis.model.contrast
    for level, rows in _groups(by):
        X, risks = _inputs(analysis).iloc[rows], []
        both = contrast(X, X, quantity="joint_incidence", times=times, **_sample(analysis, rows))
        for margin in MARGINS:
            keywords = {"margin": (margin + 1,) * 2, **_sample(analysis, rows)}
            risks.append(contrast(X, X, quantity="cumulative_incidence", times=times, **keywords)["a"])
        own = _mean(both, "a", "both").rename(columns={"lower": "both_lower", "upper": "both_upper"})
        own["casewise"] = own["both"] / np.mean(risks, axis=0)
        parts.append(_keyed(own, None, level=level, source="model").drop(columns="margin"))
    if obstacle(analysis, None) is None:
        kind = analysis.learnt("weight_type") or "auto"
        y = analysis.margins.attached_to(as_target(analysis.y))
        seen = concordance_curve(y, times=times, by=by.of_margin(0), weight_type=kind, **analysis.sample)
        seen = seen.rename(columns={"group": "level", "lower": "both_lower", "upper": "both_upper"})
        parts.append(seen.assign(source="observed")[[*parts[0], "casewise_lower", "casewise_upper"]])
    return pd.concat(parts).sort_values(
        ["level", "time", "source"], ignore_index=True, key=_in_order_of_appearance
    )


def _in_order_of_appearance(column: pd.Series) -> Array:
    return pd.factorize(column)[0]


def _heritability(analysis: Analysis, by: Grouping, times: Times) -> pd.DataFrame:
    groups, X = dict(_groups(by)), _inputs(analysis)
    assert by.identical is not None
    rows = groups.pop(by.identical), *groups.values()
    sample = {
        name: tuple(np.asarray(values)[some] for some in rows) for name, values in analysis.sample.items()
    }
    return analysis.model.heritability(*(X.iloc[some] for some in rows), times, **sample)
