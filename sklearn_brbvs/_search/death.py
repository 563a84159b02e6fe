"""The features on which a competing death depends. They change every risk, even if they act on no event."""

from dataclasses import replace
from typing import Any

from .._data.death import deaths_first
from .._model.death import DEATHS_PER_COEFFICIENT, death_models
from .._model.inputs import Inputs
from .adjustment import RightHandSide
from .brbvs import features_to_rank
from .conditional.search import passing_in_margins
from .study import Study, open_study

_FDR = 0.1


def search_death(
    inputs: Inputs, of_events: Study, groups: Any, n_jobs: int | None, verbose: int
) -> tuple[list[str], list[RightHandSide]]:
    """The picks' names, and the terms that they add to the one death, or to each member's."""
    inputs = replace(inputs, sample=inputs.sample.written_out(inputs.table.n_rows))
    outcomes = deaths_first(inputs.every_outcome, inputs.sample.rows)[0]
    if outcomes.take(inputs.sample.rows).events.sum() < DEATHS_PER_COEFFICIENT:
        return [], []
    of_death = next(death_models(inputs, outcomes, ("1", "1", "1")))[0]
    adjusted = sorted({column for side in of_events.adjustment for column in side.columns})
    with open_study(of_death, adjusted, groups, n_jobs, verbose, resistant=True) as study:
        picks = passing_in_margins(study, features_to_rank(study, len(study.model.outcomes), True)[0], _FDR)
    unadjusted = replace(study, adjustment=[RightHandSide()] * len(study.adjustment))
    names = study.candidates.names(dict.fromkeys(pick.place for pick in picks))
    return names, [unadjusted.right_hand_side(margin, picks) for margin in outcomes.margins]
