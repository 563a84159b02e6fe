"""What a user must be told about a search before trusting it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._common import EQUATIONS, Array, listing
from .._inference.chisquare import log_tail
from .._messages import Message
from .._model.inputs import Inputs
from .._scan.by_score import score_scan
from .._scan.setting import Setting
from .._search.brbvs import RankedSelection
from .._search.conditional.search import EVENTS_PER_COEFFICIENT, Conditional
from .._search.features import effect_name
from .._search.ranking.split_votes import CLEARLY_SIGNIFICANT, split_votes
from .._search.selected_model import SelectedModel
from .._search.stepwise.search import Stepwise
from .._search.study import Study
from .._search.survey import FEW_CARRIERS
from ..exceptions import DataWarning, SelectionWarning, SeparationWarning
from .auditing import audit_findings
from .findings import Finding, choice_findings, dependence_findings, dropped_columns, leaks, sharing_findings

_WIDE = 30  # features, from which a stepwise search by AIC is expected to admit three that are noise


def opening_findings(inputs: Inputs, study: Study) -> Iterator[Finding]:
    """Those to give before the search, which may be long."""
    yield from audit_findings(inputs, study.design, study.model, every_column=True)
    yield from leaks(study.leaks)
    if study.choice is not None:
        yield from choice_findings(study.choice)
    if not study.fit.converged:
        message = Message(
            "The model without candidate features did not converge, so what follows from it cannot be "
            "trusted. Try another copula, or fewer terms in <adjust>."
        )
        yield message, ConvergenceWarning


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
    picks = dict.fromkeys(name for names in selected.values() for name in names if name in copies)
    if copied := "; ".join(f"{name!r} stands for {listing(copies[name], 20)}" for name in picks):
        yield f"Selected features have copies that the data cannot tell from them: {copied}.", DataWarning


def ranking_findings(study: Study, selection: RankedSelection, kmax: int) -> Iterator[Finding]:
    yield from _unranked(study, selection.too_rare)
    yield from _subsample_findings(study, selection)
    if selection.conditional is None:
        yield from _blind_spots(study, selection, kmax)
    else:
        yield from _conditional_findings(selection.conditional, len(selection.subsamples))


def _unranked(study: Study, too_rare: Array) -> Iterator[Finding]:
    if spanned := study.candidates.names(np.flatnonzero(study.survey.spanned[: len(study.candidates.ids)])):
        message = Message("{:,} features follow from those in <adjust>, and were not ranked: ", len(spanned))
        yield message + f"{listing(spanned)}.", DataWarning
    if too_rare.any():
        message = (
            f"{too_rare.sum():,} features were left out because they have under {FEW_CARRIERS} carriers in a "
            "subsample, too few to screen, and are too many to fit one by one (the first is "
            f"{study.candidates.name(too_rare.argmax())!r}). "
        ) + Message("To rank them, use <screen=False> or a larger <m>.")
        yield message, SelectionWarning


def _subsample_findings(study: Study, selection: RankedSelection) -> Iterator[Finding]:
    def most_often(places: Array) -> str:
        return listing(study.candidates.names(place for place, _ in Counter(places.tolist()).most_common()))

    ranking, subsamples = selection.marginal, selection.subsamples
    left_out = f"of {len(subsamples)} subsamples were left out"
    if subsamples.size == subsamples.n_rows:
        yield (
            Message("Every subsample holds all rows, so all rank alike. Use a smaller <m>."),
            SelectionWarning,
        )
    if ranking.n_without_events:
        message = f"{ranking.n_without_events} {left_out}, having no events in a margin. "
        yield message + Message("A larger <m> avoids this."), SelectionWarning
    failures = f"{ranking.n_unconverged} {left_out}, as their fits did not converge. " * bool(
        ranking.n_unconverged
    )
    if len(ranking.failed):
        failures += (
            f"{len(ranking.failed)} ranking fits did not converge, and their features were ranked last in those "
            f"subsamples: {most_often(ranking.failed)}. "
        )
    if failures:
        yield failures + Message("A larger <m> or another copula may help."), ConvergenceWarning
    places, counts = np.unique(ranking.separated, return_counts=True)
    if len(usually := places[2 * counts > len(ranking.numbers)]):
        message = (
            f"In most subsamples the data put no bound on the coefficient of {most_often(usually)} (separation), as "
            "when a level has no events. Those scores come from a fit with a weak prior. Merge rare levels."
        )
        yield message, SeparationWarning


def _blind_spots(study: Study, selection: RankedSelection, kmax: int) -> Iterator[Finding]:
    """The size rule looks for a drop in the probabilities, and sees none past its last set."""
    full, missed, n_candidates = [], [], study.survey.distinct.sum()
    for row, (effect, path) in enumerate(selection.paths.items()):
        if path.size and path.size == len(path.ratios) - 1:
            full += [EQUATIONS[equation] for equation in effect]
        elif not path.size:
            winners = Counter(selection.rankings[effect][:, 0].tolist()).most_common(5)
            places = np.sort([place for place, _ in winners])
            tests = score_scan(study.candidates.features.take(places), Setting(study.model, study.fit))
            log_p = log_tail(np.nan_to_num(tests["margin_chi2"][row]), tests["margin_df"][row])
            if log_p.min() + np.log(n_candidates) < np.log(CLEARLY_SIGNIFICANT):
                name = study.candidates.name(places[log_p.argmin()])
                missed.append(f"{name!r} is clearly significant for {effect_name(effect)}")
    remedy = Message("Use <strategy='conditional'>") + (
        Message(", or raise <kmax>.") if kmax < n_candidates else "."
    )
    if full:
        message = f"The set for {' and '.join(full)} is the largest that the rule can select, kmax - 1 = "
        yield (
            f"{message}{len(path.ratios) - 1}, so features may be missing from it. " + remedy,
            SelectionWarning,
        )
    split = _split_votes(study, selection)
    if missed:
        message = f"The rule selected nothing, although {' and '.join(missed)}. It is blind when features rank alike"
        yield f"{message} or nearly all of them matter. " + remedy + (split and " " + split), SelectionWarning
    elif split:
        yield split, SelectionWarning


def _split_votes(study: Study, selection: RankedSelection) -> str:
    named = [
        f"({listing(study.candidates.names(group), 4)}) in {effect_name(effect)}"
        for effect, groups in split_votes(study, selection.rankings, selection.chosen).items()
        for group in groups
    ]
    return (
        ""
        if not named
        else Message(
            "The votes are split among correlated features, so these clearly significant groups were left out: {}. "
            "With <strategy='conditional'>, each gets a pick and a credible set.",
            "; ".join(named),
        )
    )


def _conditional_findings(result: Conditional, n_subsamples: int) -> Iterator[Finding]:
    if not result.settled:
        message = "The conditional search was still changing its sets when it stopped. "
        yield message + Message("See <rounds_|its rounds>."), SelectionWarning
    if result.full:
        message = f"More features would pass, but the model is down to {EVENTS_PER_COEFFICIENT} events for each pick. "
        yield (
            message
            + Message("The selection is incomplete, and its error rate in doubt. Use a smaller <fdr>."),
            SelectionWarning,
        )
    if not result.final.fit.converged:
        message = "The conditional search's last fit did not converge, so its p-values are in doubt."
        yield message, ConvergenceWarning
    if result.outsiders.n_unconverged > n_subsamples / 10:
        message = (
            f"Stabilities leave out {result.outsiders.n_unconverged} of {n_subsamples} subsamples, on which "
        )
        yield (
            message + Message("the final model did not converge. A larger <m> may help."),
            ConvergenceWarning,
        )


def stepwise_findings(
    study: Study, result: Stepwise, tried: pd.DataFrame, criterion: str
) -> Iterator[Finding]:
    if result.redundant:
        names = listing(study.candidates.names(result.redundant))
        yield f"Left out {names}: they follow from earlier columns.", DataWarning
    if not result.full_model_converged:
        yield "The full model did not converge, so the first step may be wrong.", ConvergenceWarning
    if result.in_margins_only:
        message = (
            "With every feature in the dependence the likelihood has no maximum, so the search kept the dependence "
            "constant. "
        ) + Message("To let features enter it one by one, use <direction='forward'>.")
        yield message, SelectionWarning
    n_steps, stricter = len(result.taken) - 1, Message("Use <BRBVSSelector|brbvs select> with <fdr>")
    stricter += Message(", or <criterion='BIC'>.") if criterion == "AIC" else "."
    if result.cut_short == "max_steps":
        message = Message(
            "The search stopped at <max_steps={}>, although another move would lower {}.", n_steps, criterion
        )
        yield message, SelectionWarning
    if result.cut_short == "overfitted":
        message = (
            f"The search stopped after {n_steps} steps, because the dependence has so many terms that further fits "
            "have no maximum. The features that were left look like noise, and the model is overfitted. "
        ) + stricter
        yield message, SelectionWarning
        tried = tried[tried["step"] <= n_steps]
    chance, n_features, weak = result.noise
    if n_features >= _WIDE and min(chance * n_features, len(weak)) >= 2:
        message = (
            f"{criterion} admits a feature without any effect {chance:.1%} of the time, or about "
            f"{chance * n_features:.0f} "
            f"of {n_features:,}. At least {len(weak)} of the selected features are no stronger than noise would be: "
            f"{listing(study.candidates.names(weak))}. The refit's p-values overstate them. "
        ) + stricter
        yield message, SelectionWarning
    if len(failed := tried[tried["criterion"].isna()]):
        moves = listing(f"step {m.step}: {m.action} {m.feature} ({m.equation})" for m in failed.itertuples())
        yield f"{len(failed)} candidates did not converge and were passed over: {moves}.", ConvergenceWarning


def score_findings(study: Study, failed: Array, separated: Array) -> Iterator[Finding]:
    if names := study.candidates.names(np.flatnonzero(failed)):
        message = f"{len(names)} fits did not converge, and their scores are NaN: {listing(names)}."
        yield message, ConvergenceWarning
    if names := study.candidates.names(np.flatnonzero(separated)):
        message = (
            f"The data put no bound on the coefficient of {listing(names)} (separation), as when a level has no "
            "events. Those scores come from a fit with a weak prior."
        )
        yield message, SeparationWarning
