"""BRBVSSelector's result tables, and the cases in which it must warn."""

from collections import Counter

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._common import EQUATIONS, Array, listing
from .._inference.chisquare import log_tail
from .._parallel.runner import Runner
from .._selection.candidates import Candidates
from .._selection.conditional import Conditional
from .._selection.features import Target
from .._selection.ranking import Ranking
from .._selection.scan import scan
from .._selection.size_rule import Path
from .._selection.study import Study
from .._selection.subsamples import Subsamples
from .._selection.survey import FEW_CARRIERS
from ..exceptions import DataWarning, SelectionWarning, SeparationWarning
from .findings import Finding

_MOST_RARE = 1_000
_CLEARLY_SIGNIFICANT = 1e-3  # after Bonferroni's correction


def sort_out(study: Study, size: int, screen: bool) -> tuple[Array, Array, list[Finding]]:
    """Masks of the features to rank, and of those among them that are too rare for the screen to judge."""
    # Features that always came last would look to the size rule like the end of the true set.
    n_rows, spanned = len(study.model.times), study.survey.spanned
    ranked = study.rankable & ~spanned
    found: list[Finding] = []
    if not ranked.any():
        raise ValueError(
            "Every candidate feature is constant or follows from adjust, so there is nothing to rank."
        )
    if spanned.any():
        names = listing(study.candidates.names(np.flatnonzero(spanned)))
        found.append(
            (
                f"{spanned.sum():,} features follow from those in adjust, and were not ranked: {names}.",
                DataWarning,
            )
        )
    rare = ranked & (study.survey.carriers * size < FEW_CARRIERS * n_rows)
    if not screen or rare.sum() <= _MOST_RARE:
        return ranked, rare, found
    # In a small study even a common allele has few carriers, and that is no reason to leave it out.
    rare &= study.survey.carriers < 0.1 * n_rows
    if rare.sum() <= _MOST_RARE or rare.sum() == ranked.sum():
        return ranked, rare, found
    message = (
        f"{rare.sum():,} features were left out because they have under {FEW_CARRIERS} carriers in a subsample, "
        "too few to screen, and are too many to fit one by one (the first is "
        f"{study.candidates.name(rare.argmax())!r}). To rank them, use screen=False or a larger m."
    )
    return ranked & ~rare, np.zeros_like(rare), [*found, (message, SelectionWarning)]


def ranking_findings(study: Study, ranking: Ranking, subsamples: Subsamples) -> list[Finding]:
    def most_often(places: Array) -> str:
        return listing(study.candidates.names(place for place, _ in Counter(places.tolist()).most_common()))

    found: list[Finding] = []
    if subsamples.size == subsamples.n_rows:
        found.append(
            ("Every subsample holds all rows, so all rank alike. Use a smaller m.", SelectionWarning)
        )
    if ranking.n_without_events:
        message = f"{ranking.n_without_events} of {len(subsamples)} subsamples were left out"
        found.append((f"{message}, having no events in a margin. A larger m avoids this.", SelectionWarning))
    failures = []
    if ranking.n_unconverged:
        failures.append(
            f"{ranking.n_unconverged} of {len(subsamples)} subsamples were left out, as their fits did not converge."
        )
    if len(ranking.failed):
        failures.append(
            f"{len(ranking.failed)} ranking fits did not converge, and their features were ranked last in those "
            f"subsamples: {most_often(ranking.failed)}."
        )
    if failures:
        found.append((" ".join([*failures, "A larger m or another copula may help."]), ConvergenceWarning))
    places, counts = np.unique(ranking.separated, return_counts=True)
    usually = places[2 * counts > len(ranking.numbers)]
    if len(usually):
        message = (
            f"In most subsamples the data put no bound on the coefficient of {most_often(usually)} (separation), as "
            "when a level has no events. Those scores come from a fit with a weak prior. Merge rare levels."
        )
        found.append((message, SeparationWarning))
    return found


def _name(target: Target) -> str:
    return "shared" if len(target) > 1 else EQUATIONS[target[0]]


def blind_spots(
    study: Study, paths: dict[Target, Path], leaders: dict[Target, Array], kmax: int
) -> list[Finding]:
    """The size rule looks for a drop in the probabilities, and sees none past its last set."""
    full, missed = [], []
    for row, (target, path) in enumerate(paths.items()):
        if path.size and path.size == len(path.ratios) - 1:
            full.append(" and ".join(EQUATIONS[equation] for equation in target))
        elif not path.size:
            places = np.sort([place for place, _ in Counter(leaders[target][:, 0].tolist()).most_common(5)])
            with Runner(study.candidates.features.take(places), 1) as runner:
                tests = scan(runner, study.model, study.fit, study.shared)
            log_p = log_tail(np.nan_to_num(tests["own_chi2"][row]), tests["own_df"][row])
            if log_p.min() + np.log(study.rankable.sum()) < np.log(_CLEARLY_SIGNIFICANT):
                missed.append(
                    f"{study.candidates.name(places[log_p.argmin()])!r} is clearly significant for {_name(target)}"
                )
    depth = len(next(iter(paths.values())).ratios)
    remedy = "Use strategy='conditional'" + (", or raise kmax." if kmax < study.rankable.sum() else ".")
    found: list[Finding] = []
    if full:
        message = f"The set for {' and '.join(full)} is the largest that the rule can select, kmax - 1 = {depth - 1}"
        found.append((f"{message}, so features may be missing from it. {remedy}", SelectionWarning))
    if missed:
        message = f"The rule selected nothing, although {' and '.join(missed)}. It is blind when features rank alike"
        found.append((f"{message} or nearly all of them matter. {remedy}", SelectionWarning))
    return found


def conditional_findings(result: Conditional, subsamples: Subsamples) -> list[Finding]:
    found: list[Finding] = []
    if not result.settled:
        found.append(
            (
                "The conditional search was still changing its sets when it stopped. See rounds_.",
                SelectionWarning,
            )
        )
    if not result.grown.fit.converged:
        found.append(
            (
                "The conditional search's last fit did not converge, so its p-values are in doubt.",
                ConvergenceWarning,
            )
        )
    if result.last.n_unconverged > len(subsamples) / 10:
        message = f"Stabilities leave out {result.last.n_unconverged} of {len(subsamples)} subsamples"
        found.append(
            (
                f"{message}, on which the final model did not converge. A larger m may help.",
                ConvergenceWarning,
            )
        )
    return found


def path_table(candidates: Candidates, paths: dict[Target, Path]) -> pd.DataFrame:
    rows = [
        (EQUATIONS[equation], k, tuple(candidates.names(members)), probability, ratio)
        for target, path in paths.items()
        for equation in target
        for k, (members, probability, ratio) in enumerate(
            zip(path.sets, path.probabilities, [*path.ratios, np.nan], strict=True)
        )
    ]
    return pd.DataFrame(rows, columns=["equation", "k", "features", "probability", "ratio"])


def _frequencies(leaders: Array, size: int, n_features: int) -> Array:
    return np.bincount(leaders[:, : max(size, 1)].ravel(), minlength=n_features) / len(leaders)


def frequency_table(
    candidates: Candidates, leaders: dict[Target, Array], chosen: dict[Target, list[int]]
) -> pd.DataFrame:
    return candidates.frame(
        {
            EQUATIONS[equation]: _frequencies(own, len(chosen[target]), len(candidates.ids))
            for target, own in leaders.items()
            for equation in target
        }
    )


def conditional_tables(candidates: Candidates, result: Conditional) -> tuple[pd.DataFrame, pd.DataFrame]:
    def p_value(log_p: float) -> float:
        return float(np.maximum(np.exp(log_p), np.finfo(float).tiny))

    moves = [
        (m.round, m.action, _name(m.pick[0]), candidates.name(m.pick[1]), p_value(m.log_p))
        for m in result.moves
    ]
    entered = {move.pick: move.round for move in result.moves if move.action == "add"}
    picks = []
    for target, leaders in result.rankings.items():
        chosen = result.chosen(target)
        stability = _frequencies(leaders, len(chosen), len(candidates.ids))
        picks += [
            (
                _name(target),
                candidates.name(place),
                entered[target, place],
                stability[place],
                p_value(result.log_p[target, place]),
            )
            for place in chosen
        ]
    return (
        pd.DataFrame(moves, columns=["round", "action", "equation", "feature", "adjusted_p"]),
        pd.DataFrame(picks, columns=["equation", "feature", "round", "stability", "adjusted_p"]),
    )


def rounds_digest(rounds: pd.DataFrame) -> pd.DataFrame:
    """A line for each round and equation."""
    rows = [
        (*key, *(tuple(moves["feature"][moves["action"] == action]) for action in ("add", "drop")))
        for key, moves in rounds.groupby(["round", "equation"], sort=False)
    ]
    return pd.DataFrame(rows, columns=["round", "equation", "tried", "dropped"])
