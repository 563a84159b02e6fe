"""The selectors' results, as frames. Exact copies of a feature share what it has earned."""

from collections.abc import Iterable
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from .._common import EQUATIONS, Array
from .._inference.chisquare import p_value
from .._search.brbvs import RankedSelection
from .._search.candidates import Candidates
from .._search.choice import Choice, Trial
from .._search.conditional.inclusion import COVERAGE, Signal
from .._search.conditional.search import Conditional
from .._search.features import Effect, effect_name
from .._search.selected_model import Pick, under_a_curve
from .._search.stepwise.moves import EVERY_EQUATION, Move
from .._search.stepwise.search import Step
from .._search.study import Study
from .summary import Section

_MOST_SHOWN = 5


def path_table(candidates: Candidates, selection: RankedSelection) -> pd.DataFrame:
    rows = [
        (EQUATIONS[equation], k, tuple(candidates.names(members)), probability, ratio)
        for effect, path in selection.paths.items()
        for equation in effect
        for k, (members, probability, ratio) in enumerate(
            zip(path.sets, path.probabilities, [*path.ratios, np.nan], strict=True)
        )
    ]
    return pd.DataFrame(rows, columns=["equation", "k", "features", "probability", "ratio"])


def _top_shares(candidates: Candidates, selection: RankedSelection, effect: Effect) -> Array:
    leaders = selection.rankings[effect][:, : max(len(selection.chosen[effect]), 1)]
    return np.bincount(leaders.ravel(), minlength=len(candidates.ids)) / len(leaders)


def frequency_table(candidates: Candidates, selection: RankedSelection) -> pd.DataFrame:
    shares = {effect: _top_shares(candidates, selection, effect) for effect in selection.rankings}
    return candidates.frame({EQUATIONS[equation]: shares[effect] for effect in shares for equation in effect})


def rounds_table(candidates: Candidates, result: Conditional) -> pd.DataFrame:
    rows = [
        (number, action, effect_name(effect), candidates.name(place), float(p_value(log_p)))
        for number, action, (effect, place), log_p in result.changes
    ]
    return pd.DataFrame(rows, columns=["round", "action", "equation", "feature", "adjusted_p"])


def rounds_digest(rounds: pd.DataFrame) -> pd.DataFrame:
    """A line for each round and equation."""
    rows = [
        (*key, *(tuple(moves["feature"][moves["action"] == action]) for action in ("add", "drop")))
        for key, moves in rounds.groupby(["round", "equation"], sort=False)
    ]
    return pd.DataFrame(rows, columns=["round", "equation", "tried", "dropped"])


def steps_table(candidates: Candidates, steps: Iterable[Step]) -> pd.DataFrame:
    def described(move: Move | None) -> tuple[str, str | None, str | None]:
        if move is None:
            return "start", None, None
        where = "all" if move.equations == EVERY_EQUATION else " and ".join(map(effect_name, move.effects))
        return move.action, candidates.name(move.place), where

    rows = [(step.number, *described(step.move), step.criterion) for step in steps]
    return pd.DataFrame(rows, columns=["step", "action", "feature", "equation", "criterion"])


def choice_tables(choice: Choice) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The links that were tried, and the copulas."""
    names = [field.name for field in fields(Trial)]
    links, copulas = (
        pd.DataFrame(map(asdict, trials), columns=names)
        for trials in (choice.link_trials, choice.copula_trials)
    )
    links = links.assign(margin=[EQUATIONS[margin] for margin in links["margin"]])
    return (
        links.rename(columns={"margin": "equation", "name": "link"}),
        copulas.drop(columns="margin").rename(columns={"name": "copula"}),
    )


def _leading_picks(study: Study, result: Conditional) -> list[Pick]:
    """By effect, the most significant first. A curve stands for its straight part too."""
    curves = under_a_curve(list(result.log_p), study.candidates.feature_of)
    picks = dict.fromkeys(curves.get(pick, pick) for pick in result.log_p)
    return sorted(picks, key=lambda pick: study.effects.selectable.index(pick.effect))


def _inclusion(study: Study, result: Conditional, effect: Effect) -> Array:
    """For each feature, the chance that its straight part or its curved part has an effect."""
    originals, absent = study.survey.originals, np.ones(len(study.candidates.ids))
    parts = result.inclusion.probabilities[effect][originals] / study.survey.n_equals[originals]
    np.multiply.at(absent, study.candidates.feature_of, 1 - parts)
    return 1 - absent


def _members(study: Study, signal: Signal) -> list[str]:
    places = [copy for place in signal.places for copy in np.flatnonzero(study.survey.originals == place)]
    return list(dict.fromkeys(study.candidates.names(places)))


def inclusion_table(study: Study, result: Conditional) -> pd.DataFrame:
    return study.candidates.frame(
        {EQUATIONS[e]: _inclusion(study, result, effect) for effect in result.rankings for e in effect}
    )


def credible_sets_table(study: Study, result: Conditional) -> pd.DataFrame:
    """In the order of the picks, and then the signals that no pick stands for."""
    order, rows = [*_leading_picks(study, result), None], []
    signals = [s for s in result.inclusion.signals + result.inclusion.elsewhere if s.probability >= COVERAGE]
    for signal in sorted(
        signals, key=lambda s: (study.effects.selectable.index(s.effect), order.index(s.pick))
    ):
        effect, places, probability, _ = signal
        least = study.candidates.features.squared_correlations(places, effect).min() if places[1:] else 1.0
        rows.append((effect_name(effect), _members(study, signal), probability, min(least, 1) ** 0.5))
    table = pd.DataFrame(rows, columns=["equation", "features", "probability", "min_correlation"])
    return table.astype({"probability": float, "min_correlation": float})


def evidence_table(study: Study, selection: RankedSelection) -> pd.DataFrame:
    candidates, result, rows = study.candidates, selection.conditional, []
    assert result is not None
    entered = {change.pick: change.round for change in result.changes if change.action == "add"}
    shares = {effect: _top_shares(candidates, selection, effect) for effect in result.rankings}
    members = {signal.pick: _members(study, signal) for signal in result.inclusion.signals}
    inclusion = {effect: _inclusion(study, result, effect) for effect in result.rankings}
    for pick in _leading_picks(study, result):
        feature, name = candidates.feature_of[pick.place], candidates.name(pick.place)
        stability = shares[pick.effect][feature] / study.survey.n_equals[feature]
        p = float(p_value(min(result.log_p[pick], result.log_p[Pick(pick.effect, int(feature))])))
        others = [other for other in members.get(pick, ()) if other != name]
        chance = inclusion[pick.effect][feature]
        rows.append((effect_name(pick.effect), name, entered[pick], stability, p, chance, others))
    columns = ["equation", "feature", "round", "stability", "adjusted_p", "inclusion", "alternatives"]
    return pd.DataFrame(rows, columns=columns)


def evidence_sections(evidence: pd.DataFrame, sets: pd.DataFrame | None, bound: str) -> list[Section]:
    """For a summary. A selector stored by the first release has no `sets`."""

    def shortened(names: list[str]) -> str:
        more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
        return ", ".join(names[:_MOST_SHOWN]) + more

    if not len(evidence):
        return []
    heading = f"Evidence (picks have an adjusted p below {bound})"
    if sets is None:
        return [(heading, evidence)]
    shown = sets.assign(features=[shortened(names) for names in sets["features"]])
    return [
        (heading, evidence.assign(alternatives=[shortened(names) for names in evidence["alternatives"]])),
        (
            f"Credible sets (each holds a true feature with a probability of {COVERAGE:.0%} or more)",
            shown[[*shown.columns.drop("features"), "features"]] if len(sets) else "No pick is that certain.",
        ),
    ]
