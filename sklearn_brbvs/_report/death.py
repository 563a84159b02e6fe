"""What an analysis did about death, for its findings and its methods."""

from collections.abc import Iterator

from .._data.outcomes import Outcomes
from .._estimators.unwrap import fitted_model
from .._inference.fitted import FittedModel
from .analysis import Analysis


def deaths_without_event(outcomes: Outcomes) -> int:
    """It counts those whose last visit came before their death too."""
    death = outcomes.margins.death
    assert death is not None
    return int((outcomes.events[death] & ~outcomes.events[1 - death]).sum())


def is_cause_specific(analysis: Analysis) -> bool:
    """Whether one margin is death, and the other's effects were estimated without the copula."""
    death = analysis.margins.death
    return death is not None and analysis.kind_of_effect(1 - death) != "net "


def effect_sentences(analysis: Analysis) -> Iterator[str]:
    margins, where = analysis.margins, ""
    if margins.death is not None:
        where = f" in {analysis.place(1 - margins.death)}"
    if margins.death is not None and not is_cause_specific(analysis):
        yield (
            f"The effects{where} are net: they describe a world without death, rest on the copula, and are not "
            "cause-specific. For a patient's risk, use the cumulative incidence."
        )
    elif margins.death is not None or margins.competing:
        yield (
            f"The effects{where} are cause-specific: they act on the rate of the event among those who are alive and "
            "free of it. A risk also depends on who dies first."
        )


def methods(analysis: Analysis) -> Iterator[str]:
    margins, specific = analysis.margins, "cause-specific (Prentice and others, 1978)"
    if margins.competing:
        whose = "Each member's own death competed with their event"
        if margins.single or margins.competing == "one":
            whose = f"Death competed with {'the event' if margins.single else 'both events'}"
        yield f"{whose}. It was taken as censoring in the events' hazards, so the effects are {specific}."
    elif margins.death is not None:
        death, illness = analysis.place(margins.death), analysis.place(1 - margins.death)
        yield f"The event in {death} was death, which ended the follow-up of {illness}."
        if is_cause_specific(analysis):
            yield f"Death was taken as censoring in the hazard of {illness}, so its effects are {specific}."
        else:
            yield (
                f"The effects in {illness} are net ones, which rest on the copula, and not cause-specific ones (Fine, "
                "Jiang and Chappell, 2001)."
            )
    if analysis.model is not None and any(map(margins.faces_death, margins)):
        yield from _of_risks(fitted_model(analysis.model))


def _of_risks(state: FittedModel) -> Iterator[str]:
    if state.cause_specific is not None:
        yield "The dependence was that of net times, from a fit with the copula (Fine, Jiang and Chappell, 2001)."
    if state.dying is None:
        reason = (
            "" if state.cause_specific is None else ", since a death between two visits may hide an event"
        )
        basis = (
            "the copula of the net times"
            if state.fit.structure.joint
            else "the two margins, taken as independent"
        )
        yield f"Cumulative incidences came from {basis}{reason}."
    elif (dying := state.dying.fitted) is None:
        yield "Nobody died before an event, so a cumulative incidence is one minus the survival."
    else:
        terms = "the margins' covariates" if dying.design.inputs else "no covariates"
        terms += " and those selected for death" * (len(state.inputs) > len(state.design.inputs))
        terms += ", with shrunken effects" if dying.shrunk else ""
        terms += ", and a Gaussian copula between the members' deaths" if dying.fit.structure.joint else ""
        yield (
            "Cumulative incidences combined the hazard of the event with the hazard of dying first, which had a "
            f"proportional hazards model of its own on {terms}."
        )
    if state.margins.competing and not state.margins.single:
        yield "The dependence and the joint risks assume that death is independent of the events, given the covariates."
