"""The selectors' results, as frames."""

from collections.abc import Iterable
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from .._common import EQUATIONS, Array
from .._inference.chisquare import p_value
from .._search.brbvs import RankedSelection
from .._search.candidates import Candidates
from .._search.choice import Choice, Trial
from .._search.conditional.search import Conditional
from .._search.features import effect_name
from .._search.stepwise.moves import EVERY_EQUATION, Move
from .._search.stepwise.search import Step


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


def top_shares(leaders: Array, size: int, n_features: int) -> Array:
    return np.bincount(leaders[:, : max(size, 1)].ravel(), minlength=n_features) / len(leaders)


def frequency_table(candidates: Candidates, selection: RankedSelection) -> pd.DataFrame:
    return candidates.frame(
        {
            EQUATIONS[equation]: top_shares(leaders, len(selection.chosen[effect]), len(candidates.ids))
            for effect, leaders in selection.rankings.items()
            for equation in effect
        }
    )


def rounds_table(candidates: Candidates, result: Conditional) -> pd.DataFrame:
    rows = [
        (
            c.round,
            c.action,
            effect_name(c.pick.effect),
            candidates.name(c.pick.place),
            float(p_value(c.log_p)),
        )
        for c in result.changes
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
