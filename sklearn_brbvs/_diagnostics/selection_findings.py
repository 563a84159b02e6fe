"""What a user must be told about a search before trusting it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from .._common import EQUATIONS, Array
from .._inference.chisquare import log_tail
from .._model.batch import NullFits
from .._model.inputs import Inputs
from .._search.brbvs import RankedSelection
from .._search.conditional.search import EVENTS_PER_COEFFICIENT, Conditional
from .._search.ranking.size_rule import CLEARLY_SIGNIFICANT, split_votes
from .._search.score_tests import score_statistics
from .._search.selected_model import SelectedModel
from .._search.stepwise.search import Stepwise
from .._search.study import Study
from .._search.survey import FEW_CARRIERS
from .auditing import audit_findings, leaks
from .findings import choice_findings, dependence_findings, dropped_columns, sharing_findings
from .kinds import Finding, Kind

_WIDE = 30  # features, from which a stepwise search by AIC is expected to admit three that are noise


def opening_findings(inputs: Inputs, study: Study) -> Iterator[Finding]:
    """Those to give before the search, which may be long."""
    yield from audit_findings(inputs, study.design, study.model, every_column=True)
    yield from leaks(study.leaks)
    if study.choice is not None:
        yield from choice_findings(study.choice)
    if not study.fit.converged:
        yield Finding(Kind.NULL_NOT_CONVERGED)


def null_model_findings(study: Study, final: SelectedModel | None = None) -> Iterator[Finding]:
    """About the model without candidates. Where there is a refit, it says the same of itself.

    Omitted effects dilute the dependence, so that is judged on the search's `final` model if it has one.
    """
    yield from dropped_columns(study.design)
    yield from dependence_findings((final or study).model, (final or study).fit)
    yield from sharing_findings(study.model, study.fit)


def copy_findings(
    selected: Mapping[str, Sequence[str]], copies: Mapping[str, list[str]]
) -> Iterator[Finding]:
    if copied := {name: copies[name] for names in selected.values() for name in names if name in copies}:
        yield Finding(Kind.COPIES, copies=copied)


def ranking_findings(study: Study, selection: RankedSelection, kmax: int) -> Iterator[Finding]:
    candidates, rare = study.candidates, selection.too_rare
    if spanned := candidates.names(np.flatnonzero(study.survey.spanned[: len(candidates.ids)])):
        yield Finding(Kind.SPANNED, names=spanned)
    if rare.any():
        yield Finding(
            Kind.TOO_RARE, count=rare.sum(), least=FEW_CARRIERS, first=[candidates.name(rare.argmax())]
        )
    yield from _subsample_findings(study, selection)
    if selection.conditional is None:
        yield from _blind_spots(study, selection, kmax)
    else:
        yield from _conditional_findings(selection.conditional)


def _subsample_findings(study: Study, selection: RankedSelection) -> Iterator[Finding]:
    def most_often(places: Array) -> list[str]:
        return study.candidates.names(place for place, _ in Counter(places.tolist()).most_common())

    ranking, subsamples = selection.marginal, selection.subsamples
    if subsamples.size == subsamples.n_rows:
        yield Finding(Kind.WHOLE_SUBSAMPLES)
    if ranking.n_without_events:
        yield Finding(Kind.EVENTLESS_SUBSAMPLES, count=ranking.n_without_events, total=len(subsamples))
    if ranking.n_unconverged or len(ranking.failed):
        yield Finding(
            Kind.RANKING_FAILED,
            count=ranking.n_unconverged,
            total=len(subsamples),
            n_fits=len(ranking.failed),
            names=most_often(ranking.failed),
        )
    places, counts = np.unique(ranking.separated, return_counts=True)
    if len(usually := places[2 * counts > len(ranking.numbers)]):
        yield Finding(Kind.RANKING_SEPARATED, names=most_often(usually))


def _blind_spots(study: Study, selection: RankedSelection, kmax: int) -> Iterator[Finding]:
    """The size rule looks for a drop in the probabilities, and sees none past its last set."""
    full, missed, n_candidates = [], [], study.survey.distinct.sum()
    for effect, path in selection.paths.items():
        if path.size and path.size == len(path.ratios) - 1:
            full += [EQUATIONS[equation] for equation in effect]
        elif not path.size:
            winners = Counter(selection.rankings[effect][:, 0].tolist()).most_common(5)
            places = np.sort([place for place, _ in winners])
            fits, features = (
                NullFits.on_all_rows(study.model, study.fit),
                study.candidates.features.take(places),
            )
            chi2 = np.nan_to_num(
                score_statistics(fits, features, True)[study.effects.tested.index(effect), 0]
            )
            if log_tail(chi2.max(), 1) + np.log(n_candidates) < np.log(CLEARLY_SIGNIFICANT):
                missed.append((_equation(effect), study.candidates.name(places[chi2.argmax()])))
    if full:
        yield Finding(Kind.SET_AT_LIMIT, equations=full, size=len(path.ratios) - 1, room=kmax < n_candidates)
    if missed:
        yield Finding(Kind.NOTHING_SELECTED, missed=missed, room=kmax < n_candidates)
    split = split_votes(study, selection.rankings, selection.chosen)
    if groups := [(_equation(e), study.candidates.names(group)) for e in split for group in split[e]]:
        yield Finding(Kind.SPLIT_VOTES, groups=groups)


def _equation(effect: Sequence[int]) -> str:
    return "shared" if len(effect) > 1 else EQUATIONS[effect[0]]


def _conditional_findings(result: Conditional) -> Iterator[Finding]:
    if not result.settled:
        yield Finding(Kind.UNSETTLED)
    if result.full:
        yield Finding(Kind.OUT_OF_EVENTS, least=EVENTS_PER_COEFFICIENT)
    if not result.final.fit.converged:
        yield Finding(Kind.LAST_FIT_FAILED)


def stepwise_findings(
    study: Study, result: Stepwise, tried: pd.DataFrame, criterion: str
) -> Iterator[Finding]:
    n_steps, by_aic = len(result.taken) - 1, criterion == "AIC"
    if result.redundant:
        yield Finding(Kind.REDUNDANT, names=study.candidates.names(result.redundant))
    if not result.full_model_converged:
        yield Finding(Kind.FULL_MODEL_FAILED)
    if result.in_margins_only:
        yield Finding(Kind.CONSTANT_DEPENDENCE)
    if result.cut_short == "max_steps":
        yield Finding(Kind.OUT_OF_STEPS, n_steps=n_steps, criterion=criterion)
    if result.cut_short == "overfitted":
        yield Finding(Kind.OVERFITTED, n_steps=n_steps, by_aic=by_aic)
        tried = tried[tried["step"] <= n_steps]
    chance, n_features, weak = result.noise
    if n_features >= _WIDE and min(chance * n_features, len(weak)) >= 2:
        yield Finding(
            Kind.NOISE_SELECTED,
            criterion=criterion,
            by_aic=by_aic,
            chance=chance,
            expected=chance * n_features,
            total=n_features,
            names=study.candidates.names(weak),
        )
    if len(failed := tried[tried["criterion"].isna()]):
        yield Finding(Kind.MOVES_FAILED, moves=list(failed.itertuples()))


def score_findings(study: Study, failed: Array, separated: Array) -> Iterator[Finding]:
    for kind, mask in ((Kind.SCORES_FAILED, failed), (Kind.SCORES_SEPARATED, separated)):
        if mask.any():
            yield Finding(kind, names=study.candidates.names(np.flatnonzero(mask)))
