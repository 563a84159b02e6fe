"""All that a fit or a search is given, read and checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._checks import is_auto
from .._common import Array
from .._data.death import cause_specific, check_death, read_death
from .._data.gap_times import read_gap_times
from .._data.margins import Margins
from .._data.matching import matched
from .._data.outcomes import Outcomes, outcomes_of
from .._data.sample import Sample
from .._data.table import Table
from .._data.target import as_target
from ..copulas._registry import get_family
from .specification import Specification


@dataclass(frozen=True, eq=False)
class Inputs:
    specification: Specification
    table: Table
    every_outcome: Outcomes  # with those of the rows that have no weight
    sample: Sample
    clustered: bool  # by the user, so that subjects may repeat

    @classmethod
    def read(
        cls,
        specification: Specification,
        table: Table,
        y: Any,
        sample_weight: Any = None,
        cluster: Any = None,
        parse: Callable[[Any], Array] = as_target,
    ) -> Self:
        target = matched(table, y, parse(y), specification.audit, sample_weight, cluster)
        sample = Sample.read(table.n_rows, sample_weight, cluster, specification.weight_type)
        outcomes, (terminal, names) = (
            outcomes_of(target),
            map(specification.settings.get, ("terminal", "margin_names")),
        )
        outcomes = replace(outcomes, margins=outcomes.margins.declared(terminal, names))
        for read in (read_gap_times, read_death) if is_auto(terminal) else (read_gap_times,):
            outcomes = replace(outcomes, margins=read(outcomes.take(sample.rows)))
        counted = outcomes.take(sample.rows)
        check_death(counted, outcomes.margins.death, sample.rows)
        if len(counted) < 2:
            raise ValueError("Got 1 sample, and a fit needs more: each row of X and y is one subject.")
        if outcomes.margins.single and cluster is not None and are_episodes(counted, sample):
            outcomes = replace(outcomes, margins=replace(outcomes.margins, episodes=True))
        return cls(specification.suited_to(counted, sample), table, outcomes, sample, cluster is not None)

    @property
    def outcomes(self) -> Outcomes:
        """Of the rows that count."""
        return self.every_outcome.take(self.sample.rows)

    @property
    def margins(self) -> Margins:
        return self.every_outcome.margins

    def of_counted_rows(self) -> Self:
        """With the other rows gone from the table too."""
        table, sample = self.table.of_rows(self.sample.rows), replace(self.sample, rows=None)
        return replace(self, table=table, every_outcome=self.outcomes, sample=sample)

    def without_copula(self) -> Self:
        """For the cause-specific hazards. The two times are far from independent, so the errors are robust."""
        covariance = "model" if self.specification.covariance == "model" else "robust"
        alone = self.specifying(families=(get_family("I"),), covariance=covariance, two_stage=False)
        return replace(alone, every_outcome=cause_specific(self.every_outcome))

    def specifying(self, **changes: Any) -> Self:
        return replace(self, specification=replace(self.specification, **changes))


def are_episodes(outcomes: Outcomes, sample: Sample) -> bool:
    """Whether a cluster's rows follow one another in time, as a subject's do, and never run side by side."""
    assert sample.clusters is not None
    order = np.lexsort((outcomes.entry[0], sample.clusters))
    follows = np.diff(sample.clusters[order]) == 0
    return bool(
        follows.any() and (outcomes.entry[0, order][1:] >= outcomes.last[0, order][:-1])[follows].all()
    )
