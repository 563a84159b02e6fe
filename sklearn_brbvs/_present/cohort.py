"""Rows in groups, and their curves and tests without a model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._checks import bootstrap_draws, critical_value, generator
from .._common import MARGINS, Array, rows_at_fault, warn
from .._data.audit import enforced
from .._data.death import check_death, is_exact, selected_by_other
from .._data.levels import rows_in_x
from .._data.margins import Margins
from .._data.outcomes import Outcomes
from .._data.sample import Sample
from .._inference.concordance import observed_concordance
from .._inference.group_tests import group_test
from .._inference.observed import Risk, Subjects, by_counting, emptied_at, observed_risk, thinned
from .._messages import Message, Mistake, private
from ..exceptions import InferenceWarning

EVERYONE = "all"
_FEW_CLUSTERS = 20  # for each degree of freedom


class GroupTestResult(NamedTuple):
    """The `test` is ``"log-rank"`` or ``"Gray"``, and its `statistic` a chi-square."""

    test: str
    statistic: float
    df: int
    p: float


@dataclass(frozen=True, eq=False)
class Cohort:
    """Rows in groups, and their curves. A group holds positions in `seen`, the rows that count."""

    outcomes: Outcomes
    sample: Sample
    groups: dict[Any, Array]

    @classmethod
    def read(cls, outcomes: Outcomes, by: Any, sample_weight: Any, cluster: Any, weight_type: str) -> Self:
        n = len(outcomes)
        sample = Sample.read(n, sample_weight, cluster, weight_type)
        if by is not None and np.shape(by) != (n,):
            raise ValueError(f"by must hold one label for each of the {n} rows; got shape {np.shape(by)}.")
        # NumPy would turn a NaN among words into the word "nan".
        codes, labels = (np.zeros(n), [EVERYONE]) if by is None else pd.factorize(pd.Series(by), sort=True)
        if (codes < 0).any():
            raise ValueError(
                "by is missing in " + rows_at_fault(codes < 0) + ". Give these rows a label, or remove them."
            )
        groups = {label: np.flatnonzero(sample.of(codes) == code) for code, label in enumerate(labels)}
        return cls(outcomes, sample, groups)

    @cached_property
    def seen(self) -> Outcomes:
        return self.outcomes.take(self.sample.rows)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.seen)) if self.sample.weights is None else self.sample.weights

    def audit_survival(self, margin: int, audit: str) -> None:
        for finding in enforced(_selection(self.seen, margin), audit):
            warn(finding, InferenceWarning)
        if self.seen.died_first(margin).any():
            warn(
                f"Death ends the follow-up of margin {margin + 1}, so this curve is a net one, and one minus it "
                "overstates the risk. Use cumulative_incidence_curve.",
                InferenceWarning,
            )

    def of_members(self) -> "Cohort":
        """Both margins as one outcome, in which a pair is a cluster unless it is part of one."""
        seen, count = self.seen, len(self.seen)
        for margin in MARGINS:
            self._refuse_selected(margin, "results")
        lower, upper, entry = (
            np.array([values.ravel(), np.full(2 * count, absent)])
            for values, absent in ((seen.lower, 0), (seen.upper, np.inf), (seen.entry, 0))
        )
        died = np.array(
            [np.concatenate([seen.died_first(v) for v in MARGINS]), np.zeros(2 * count, dtype=bool)]
        )
        outcomes = Outcomes(lower, upper, entry, Margins(1, competing=seen.margins.competing and "own"), died)
        clusters = np.arange(count) if self.sample.clusters is None else self.sample.clusters
        sample = Sample(None, np.tile(self.weights, 2), np.tile(clusters, 2), self.sample.weight_type)
        return Cohort(
            outcomes, sample, {name: np.append(rows, rows + count) for name, rows in self.groups.items()}
        )

    def survival(
        self, margin: int, times: Array | None, level: float, n_boot: int, seed: Any = 0
    ) -> pd.DataFrame:
        z, n_boot, rng = critical_value(level), bootstrap_draws(n_boot, 2), generator(seed)
        subjects = self._subjects(margin)
        risk = self._by_group(subjects, lambda some: observed_risk(some, times, z, n_boot, rng))
        table = risk.assign(survival=(1 - risk.estimate).clip(0), lower=1 - risk.upper, upper=1 - risk.lower)
        table.attrs["method"] = "Turnbull" if subjects.inexact.any() else "Kaplan-Meier"
        return table.reindex(columns=["group", "time", "survival", "lower", "upper", "at_risk", "se"])

    def incidence(self, margin: int, times: Array | None, level: float) -> pd.DataFrame:
        z, subjects = (
            critical_value(level),
            self._first_events(margin, "Aalen-Johansen's estimate", "predict_cumulative_incidence"),
        )

        def estimate(some: Subjects) -> Risk:
            return by_counting(some, thinned(some.upper) if times is None else times, z)

        table = self._by_group(subjects, estimate, subjects.lower > subjects.entry)
        return table.rename(columns={"estimate": "incidence"})

    @property
    def shows_concordance(self) -> bool:
        return bool(is_exact(self.seen).all()) and not any(selected_by_other(self.seen, v) for v in MARGINS)

    def concordance(self, times: Array, level: float, n_boot: int, seed: Any = 0) -> pd.DataFrame:
        z, n_boot, rng, tables = critical_value(level), bootstrap_draws(n_boot, 2), generator(seed), []
        self.seen.margins.require_side_by_side("Concordance")
        self._require_exact(list(MARGINS), "The observed concordance", "predict_joint_incidence")
        for margin in MARGINS:
            self._refuse_selected(margin, "predict_joint_incidence")
        for group, rows in self.groups.items():
            members = [
                self._subjects(v)._replace(died_first=self.seen.died_first(v)).take(rows) for v in MARGINS
            ]
            both, risk, casewise = observed_concordance(self.seen.take(rows), members, times, z, n_boot, rng)
            own = {"group": [group] * len(times), "time": times, "both": both.estimate}
            own |= {name: getattr(both, name) for name in ("se", "lower", "upper", "at_risk")}
            own |= {"risk": risk, "casewise": casewise.estimate}
            tables.append(
                pd.DataFrame(own | {f"casewise_{n}": getattr(casewise, n) for n in ("se", "lower", "upper")})
            )
        return pd.concat(tables, ignore_index=True)

    def comparison(self, margin: int) -> GroupTestResult:
        subjects = self._first_events(margin, "A test of groups", "term_table")
        members = [rows[(subjects.lower > subjects.entry)[rows]] for rows in self.groups.values()]
        if len(members := [rows for rows in members if len(rows)]) < 2:
            raise ValueError("by must hold at least two groups whose times were observed.")
        subjects = subjects.take(np.concatenate(members))
        if subjects.clusters is not None and (count := len(np.unique(subjects.clusters))) < _FEW_CLUSTERS * (
            len(members) - 1
        ):
            warn(f"With only {count} clusters, the test of these groups is unreliable.", InferenceWarning)
        codes = np.repeat(np.arange(len(members)), list(map(len, members)))
        return GroupTestResult(
            "Gray" if subjects.died_first.any() else "log-rank", *group_test(subjects, codes)
        )

    def _require_exact(self, margins: list[int], what: str, instead: str) -> None:
        seen = self.seen
        if (inexact := np.asarray((seen.events & (seen.lower < seen.upper))[margins].any(axis=0))).any():
            raise ValueError(
                f"{what} needs exact times, but y is left- or interval-censored in "
                + rows_in_x(inexact, self.sample.rows)
                + f". Use a model's {instead}."
            )

    def _first_events(self, margin: int, what: str, instead: str) -> Subjects:
        """This margin's exact times, with the deaths that came first."""
        seen, subjects = self.seen, self._subjects(margin)._replace(died_first=self.seen.died_first(margin))
        if cut_short := seen.margins.cut_short(margin):
            check_death(seen, 1 - margin, self.sample.rows)
            subjects = subjects._replace(entry=seen.entry.max(axis=0))
        else:
            self._refuse_selected(margin, instead)
        self._require_exact([0, 1] if cut_short else [margin], what, instead)
        return subjects

    def _refuse_selected(self, margin: int, instead: str) -> None:
        if selected_by_other(self.seen, margin):
            raise ValueError(
                f"The other margin decides when margin {margin + 1} is followed, by a gap time or by entry. If the two "
                f"times depend on each other, that biases what rests on no model. Use a model's {instead}."
            )

    def _subjects(self, margin: int) -> Subjects:
        bounds = self.seen.lower[margin], self.seen.upper[margin], self.seen.entry[margin]
        return Subjects(*bounds, self.weights, self.sample.clusters, np.zeros(len(self.seen), dtype=bool))

    def _by_group(
        self, subjects: Subjects, estimate: Callable[[Subjects], Risk], kept: Array | None = None
    ) -> pd.DataFrame:
        curves = []
        for group, rows in self.groups.items():
            some = subjects.take(rows if kept is None else rows[kept[rows]])
            risk = _examined(estimate(some), some, group)
            curves.append(pd.DataFrame({"group": [group] * len(risk.times), **risk._asdict()}))
        return pd.concat(curves, ignore_index=True).rename(columns={"times": "time"})


def _selection(outcomes: Outcomes, margin: int) -> Iterator[Mistake]:
    if outcomes.margins.gap == margin:
        yield Mistake(
            "Margin {} starts at the other's event, so a late first event leaves it less follow-up. If the two times "
            "depend on each other, that biases its curve. A model allows for this: use its predict_survival_function, "
            "or KaplanMeierDisplay.from_estimator.",
            margin + 1,
        )
    elif selected_by_other(outcomes, margin):
        yield Mistake(
            "A subject entered only if still free of margin {}'s event. If the two times depend on each other, that "
            "selects on margin {} too, and biases its curve. A model that is fitted jointly allows for this: use its "
            "predict_survival_function, or KaplanMeierDisplay.from_estimator. The curve without a model is right only "
            "if the times are independent, or if entry did not depend on margin {}, whose entry times should then "
            "be 0.",
            2 - margin,
            margin + 1,
            2 - margin,
        )


def _examined(risk: Risk, subjects: Subjects, group: Any) -> Risk:
    """Warn of what the group's rows cannot show, and blank limits that would mislead."""
    if not subjects.inexact.any() and (time := emptied_at(subjects)) is not None:
        warn(
            Message(
                "In {}, all who had entered by {} had an event by then, so the curve ignores those who entered "
                "later. Start from a later time, when more are at risk.",
                private(f"the group {group!r}", "one group"),
                private(f"{time:g}", "an early time"),
            ),
            InferenceWarning,
        )
    if subjects.clusters is None or len(np.unique(subjects.clusters)) > 1:
        return risk
    warn(
        private(f"The group {group!r}", "One group")
        + " is a single cluster, so its curve has no error and no limits.",
        InferenceWarning,
    )
    unknown = np.full(len(risk.times), np.nan)
    return risk._replace(se=unknown, lower=unknown, upper=unknown)
