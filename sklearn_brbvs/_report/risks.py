"""The tables of `comparisons`, as sections and as sentences."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from .._estimators.unwrap import fitted_model
from .._present.labels import value_text
from .._present.summary import Section
from . import treatment
from .analysis import Analysis
from .words import joined, margin_words, p_words, percent, points

_TESTS = {"log-rank": "the log-rank test", "Gray": "Gray's test"}
_OF_BOTH = {
    "joint_risks": "Risk of both events",
    "joint_risk_differences": "Differences in the risk of both events",
}
_SHARES = {"A": "genes (A)", "C": "shared environment (C)", "E": "the rest (E)"}


def _is_one(analysis: Analysis, margin: Any) -> bool:
    return analysis.margins.single or pd.isna(margin)


def _within(analysis: Analysis, margin: Any) -> str:
    return "" if _is_one(analysis, margin) else f" in {analysis.place(int(margin) - 1)}"


def _group(analysis: Analysis, level: Any) -> str:
    return "" if level is None or analysis.by is None else f"{analysis.by.name} = {value_text(level)}"


def _shown(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """With names for its keys, and without the times past the follow-up."""
    table = table[table.drop(columns="time").select_dtypes(float).notna().any(axis=1)]
    names, cells = margin_words(analysis.margins), {"time": [f"{time:g}" for time in table["time"]]}
    if "margin" in table:
        cells["margin"] = ["" if _is_one(analysis, v) else names[v - 1] for v in table["margin"]]
    for key in table.columns.intersection(["level", "reference"]):
        cells[key] = ["" if level is None else value_text(level) for level in table[key]]
    empty = [key for key, column in cells.items() if not any(column)]
    table = table.assign(**cells).drop(columns=[*empty, "se"], errors="ignore")
    return table.rename(columns={"level": analysis.by.name} if analysis.by else {})


def sections(analysis: Analysis) -> Iterator[Section]:
    tables, by = analysis.tables, analysis.by
    yield from treatment.contrast_sections(analysis)
    if "risks" in tables:
        heading = "Standardised risks" if "risk_differences" in tables else "Mean risks"
        shown = _shown(analysis, tables["risks"])
        yield from [(heading, shown)] if len(shown) else []
        yield "" if len(shown) else heading, " ".join(_risk_notes(analysis))
    if "risk_differences" in tables and len(shown := _shown(analysis, tables["risk_differences"])):
        yield "Differences in risk, from the reference level", shown
    for key, heading in _OF_BOTH.items():
        if key in tables and len(shown := _shown(analysis, tables[key])):
            yield heading + (" before death" if analysis.margins.competing else ""), shown
    if by is not None:
        heading = f"Groups of {by.name} as observed, without adjustment"
        if "observed_risks" in tables and len(shown := _shown(analysis, tables["observed_risks"])):
            yield heading, shown
            heading = ""
        yield heading, " ".join(_test_sentences(analysis))
    if "concordance" in tables:
        yield "Concordance, by the model and as observed", _shown(analysis, tables["concordance"])
        yield "", _concordance_note(analysis)
    if "heritability" in tables:
        table = tables["heritability"]
        names = _SHARES | {"r_identical": "correlation, identical", "r_fraternal": "correlation, fraternal"}
        rows = [
            (row["time"], name, row[key], row[f"{key}_lower"], row[f"{key}_upper"])
            for row in table.to_dict("records")
            for key, name in names.items()
        ]
        shown = pd.DataFrame(rows, columns=["time", "measure", "estimate", "lower", "upper"])
        yield "Heritability of the liability", _shown(analysis, shown)
        yield "", _heritability_note(analysis)


def _risk_notes(analysis: Analysis) -> Iterator[str]:
    state, risks, by = fitted_model(analysis.model), analysis.tables["risks"], analysis.by
    who = "members" if risks["margin"].isna().any() else "subjects"
    yield f"A risk is the chance of the event by that time, as a mean over all {who}, with a 95% interval."
    if by is not None and "risk_differences" in analysis.tables:
        yield f"For each level of {by.name}, all of them are given that level and keep their other covariates."
    if by is not None and len(plain := risks["margin"][risks["level"].isna()].unique()):
        where = joined(_within(analysis, margin).strip() for margin in plain)
        yield f"The model has no term of {by.name} for the event{where and ' '}{where}, so there is one risk for all."
    if state.margins.competing:
        yield "Risks are cumulative incidences, which allow for death."
    elif (death := state.margins.death) is not None:
        basis = " and rests on the copula" if state.dying is None else ""
        yield f"The risk in {analysis.place(1 - death)} is a cumulative incidence, which allows for death{basis}."
    elif state.margins.gap is not None:
        yield f"The time in {analysis.place(state.margins.gap)} counts from the other event."
    if analysis.robust and not state.is_robust(False):
        yield "The intervals are model-based: for robust ones, use --covariance robust."
    if len(unseen := risks["time"][risks["risk"].isna()].unique()):
        yield f"Times past the follow-up are left out: {', '.join(f'{time:g}' for time in unseen)}."
    if not state.worst_convergence.converged:
        yield "The fit did not converge, so these numbers must not be reported."


def _concordance_note(analysis: Analysis) -> str:
    note = (
        "Of each group's own pairs, 'both' is the chance that both members have had the event, and 'casewise' that one "
        "has, given that the other has. The model's casewise concordance has no interval."
    )
    if not (analysis.tables["concordance"]["source"] == "observed").any():
        return f"{note} There are no observed values, which need exact times and an entry that does not select pairs."
    if analysis.margins.competing:
        note += " Only the model's values take death to be independent of the events, given the covariates."
    return note


def _heritability_note(analysis: Analysis) -> str:
    assert analysis.by is not None
    identical = _group(analysis, analysis.by.identical)
    return (
        f"Pairs with {identical} are taken to be identical, and the others fraternal. The liability is that to have "
        f"had the event by each time{', before death' if analysis.margins.competing else ''}. A covariate that twins "
        "share counts as shared environment."
    )


def _observed_words(analysis: Analysis, margin: Any) -> str:
    """At the last of the times that every group has reached."""
    if (table := analysis.tables.get("observed_risks")) is None:
        return ""
    own = table if pd.isna(margin) else table[table["margin"] == margin]
    reached = [rows for _, rows in own.groupby("time") if rows["risk"].notna().all()]
    if not reached:
        return ""
    risks = joined(f"{row.risk:.1%} with {_group(analysis, row.level)}" for row in reached[-1].itertuples())
    return f" The observed risk by time {reached[-1]['time'].iloc[0]:g} is {risks}."


def _test_sentences(analysis: Analysis, with_risks: bool = False) -> Iterator[str]:
    assert analysis.by is not None
    for row in analysis.tables["group_tests"].itertuples():
        where, name = _within(analysis, row.margin), analysis.by.name
        if isinstance(row.left_out, str):
            yield f"There is no test of {name} without a model{where}, since {row.left_out}."
            continue
        curves = "the cumulative incidence" if row.test == "Gray" else "the curves"
        result = (
            "no result"
            if pd.isna(row.p)
            else f"chi-square {row.statistic:.2f} on {row.df:g} df, {p_words(row.p)}"
        )
        said = f"Without adjustment, {_TESTS[row.test]} of {curves}{where} by {name} gives {result}."
        yield said + (_observed_words(analysis, row.margin) if with_risks else "")


def sentences(analysis: Analysis) -> Iterator[str]:
    tables = analysis.tables
    yield from treatment.contrast_sentences(analysis)
    if "risks" in tables and ("contrast" not in tables or "risk_differences" in tables):
        yield from _risk_sentences(analysis)
    if "joint_risks" in tables:
        for time, rows in tables["joint_risks"].dropna(subset="risk").groupby("time"):
            before = " before death" if analysis.margins.competing else ""
            yield f"By time {time:g}, the risk of both events{before} is {_risks_words(analysis, rows.itertuples())}."
    if analysis.by is not None:
        yield from _test_sentences(analysis, with_risks=True)
    if "concordance" in tables:
        table = tables["concordance"].dropna(subset="casewise")
        for (time, level), rows in table.sort_values("time", kind="stable").groupby(
            ["time", "level"], sort=False
        ):
            values = (
                f"{row.casewise:.1%} by the model"
                if row.source == "model"
                else f"{percent(row.casewise, row.casewise_lower, row.casewise_upper)} as observed"
                for row in rows.itertuples()
            )
            yield f"By time {time:g}, the casewise concordance with {_group(analysis, level)} is {joined(values)}."
    if "heritability" in tables:
        for row in tables["heritability"].dropna(subset="A").to_dict("records"):
            shares = (
                f"{percent(row[key], row[f'{key}_lower'], row[f'{key}_upper'])} for {name}"
                for key, name in _SHARES.items()
            )
            yield f"By time {row['time']:g}, the shares of the liability are {joined(shares)}."


def _risks_words(analysis: Analysis, rows: Iterable[Any]) -> str:
    return joined(
        percent(row.risk, row.lower, row.upper)
        + ("" if row.level is None else f" with {_group(analysis, row.level)}")
        for row in rows
    )


def _risk_sentences(analysis: Analysis) -> Iterator[str]:
    differences = analysis.tables.get("risk_differences", pd.DataFrame())
    told = {(row.margin, row.level, row.time): row for row in differences.itertuples()}
    risks = analysis.tables["risks"]
    for margin, time in dict.fromkeys(zip(risks["margin"], risks["time"], strict=True)):
        rows = [row for row in risks.itertuples() if (row.margin, row.time) == (margin, time)]
        where = _within(analysis, margin)
        if any(pd.isna(row.risk) for row in rows):
            yield f"Time {time:g} is past the follow-up{where}, so there is no risk for it."
            continue
        index = (margin or 1) - 1
        late = ", which is past the follow-up" if time > analysis.model.follow_up_[index] else ""
        risk = "risk of death" if analysis.margins.death == index else f"risk{where}"
        risk += ", allowing for death," if analysis.margins.faces_death(index) else ""
        values = _risks_words(analysis, rows)
        said = f"By time {time:g}{late}, the {'standardised' if rows[1:] else 'mean'} {risk} is {values}."
        for row in (told[margin, row.level, time] for row in rows[1:]):
            less = f"{_group(analysis, row.level)} less {_group(analysis, row.reference)}"
            said += f" The difference, {less}, is {points(row.difference, row.lower, row.upper, row.p)}."
        yield said


def methods(analysis: Analysis) -> Iterator[str]:
    tables, by = analysis.tables, analysis.by
    if "risks" in tables:
        levels = (
            f", with {by.name} set to each of its levels in turn"
            if by and "risk_differences" in tables
            else ""
        )
        yield (
            f"Risks were standardised by averaging the predictions over all subjects{levels}. Their intervals, and "
            "those of any differences, allow for the estimates and for the sampling of the subjects."
        )
    if by is not None and (used := set(tables["group_tests"]["test"].dropna())):
        words = {
            "log-rank": "Kaplan-Meier curves and the log-rank test",
            "Gray": "Aalen-Johansen curves (Aalen and Johansen, 1978) and the test of Gray (1988) where death competed",
        }
        robust = analysis.n_clusters or analysis.learnt("weight_type") == "sampling"
        yield (
            f"The groups of {by.name} were also compared without adjustment, by "
            f"{', and by '.join(text for test, text in words.items() if test in used)}"
            f"{', with a robust variance' if robust else ''}."
        )
    if "concordance" in tables:
        seen = (tables["concordance"]["source"] == "observed").any()
        yield "The casewise concordance was the mean chance of both events divided by the mean risk" + (
            ", from the model and also without one, with bootstrap intervals."
            if seen
            else ", from the model."
        )
    if "heritability" in tables:
        yield (
            "Heritability was that of the liability to the event by each time, from the two zygosities' tetrachoric "
            "correlations (after Scheike, Holst and Hjelmborg, 2014)."
        )
