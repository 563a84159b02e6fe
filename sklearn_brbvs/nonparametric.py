"""Curves and tests that rest on no model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ._checks import bootstrap_draws, critical_value, generator, time_points
from ._common import Array, rows_at_fault, warn
from ._data.audit import enforced
from ._data.death import check_death, ended_by_death, seeming_deaths, selected_by_other
from ._data.levels import rows_in_x
from ._data.matching import refuse_reordered
from ._data.outcomes import Outcomes, outcomes_of
from ._data.sample import Sample
from ._data.target import as_target
from ._inference.group_tests import group_test
from ._inference.observed import Risk, Subjects, by_counting, emptied_at, observed_risk, thinned
from ._messages import Message, Mistake, private
from .exceptions import InferenceWarning

__all__ = ["GroupTestResult", "compare_groups", "cumulative_incidence_curve", "survival_curve"]

EVERYONE = "all"
_FEW_CLUSTERS = 20  # for each degree of freedom


def survival_curve(
    y: Any,
    *,
    margin: int | None = None,
    times: Any = None,
    by: Any = None,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
    n_boot: int = 200,
    random_state: Any = 0,
    audit: str = "raise",
) -> pd.DataFrame:
    """One margin's chance of no event by each time: Kaplan-Meier's estimate, or Turnbull's for intervals.

    Turnbull's estimate is used if any time is left- or interval-censored. It says only how much the curve falls within
    certain intervals, and is drawn straight across them, with limits that span all that the visits leave open. If death
    ends this margin's follow-up, use :func:`cumulative_incidence_curve` in place of this.

    Parameters
    ----------
    y : target
    margin : {1, 2}
        With a single outcome it may be left out.
    times : float or array, optional
        By default 0, each time at which the curve turns, and the end of the follow-up; at most about 1,000.
    by : array of shape (n,), optional
        A label for each row. Each group gets a curve.
    level : float, default=0.95
    sample_weight, cluster, weight_type : optional
        As for the regressor. Start-stop rows need their subjects as `cluster`.
    n_boot : int, default=200
        At most 100,000.
    random_state : int, Generator or None, default=0
        For the bootstrap that gives Turnbull's curve its errors. Kaplan-Meier's are Greenwood's, under delayed entry
        too. With clusters or sampling weights they are the infinitesimal jackknife's.
    audit : {"raise", "warn"}, default="raise"
        If entry also needs the other margin to be event-free, the curve is right only for independent times, and is
        refused. ``"warn"`` gives it all the same.

    Returns
    -------
    DataFrame
        ``group, time, survival, lower, upper, at_risk, se``. The limits are pointwise, on the scale of
        ``log(-log(survival))``. ``at_risk`` counts those known to be event-free until then. Past a group's follow-up,
        the estimates are NaN. ``attrs["method"]`` is ``"Kaplan-Meier"`` or ``"Turnbull"``. Between visits, ``se`` is
        the error that the width of the limits implies.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 0, 1, 0], [5, 2, 6, 4], [1, 1, 0, 0])
    >>> survival_curve(y, margin=1, times=[1, 3])["survival"].tolist()
    [0.75, 0.375]
    """
    cohort = Cohort.read(outcomes_of(as_target(y)), by, sample_weight, cluster, weight_type)
    index, points = cohort.seen.margins.index(margin), None if times is None else time_points("times", times)
    refuse_reordered(y, "by", by)
    cohort.audit_survival(index, audit)
    return cohort.survival(index, points, level, n_boot, random_state)


def cumulative_incidence_curve(
    y: Any,
    *,
    terminal: int,
    times: Any = None,
    by: Any = None,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
) -> pd.DataFrame:
    """The Aalen-Johansen estimate of the chance of the other event by each time, before death.

    An event on the day of death counts as coming first. A subject whose follow-up for the event ended before
    death is censored at that end. Times must be exact or right-censored.

    Parameters
    ----------
    y : target
    terminal : {1, 2}
        The margin that is death.
    times : float or array, optional
        By default 0 and each time of the event, or 1,000 of them if there are more.
    by, level, sample_weight, cluster, weight_type : optional
        As in :func:`survival_curve`.

    Returns
    -------
    DataFrame
        ``group, time, incidence, se, lower, upper, at_risk``. The errors are the infinitesimal jackknife's, or
        without any deaths those of :func:`survival_curve`. The limits are on the scale of
        ``log(-log(1 - incidence))``. Past a group's follow-up, the estimates are NaN.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 0, 1, 0], [5, 2, 6, 4], [1, 1, 0, 0])
    >>> cumulative_incidence_curve(y, terminal=2, times=[1, 3])["incidence"].tolist()
    [0.25, 0.5]
    """
    cohort = Cohort.read(outcomes_of(as_target(y), terminal), by, sample_weight, cluster, weight_type)
    refuse_reordered(y, "by", by)
    return cohort.incidence(None if times is None else time_points("times", times), level)


class GroupTestResult(NamedTuple):
    """The `test` is ``"log-rank"`` or ``"Gray"``, and its `statistic` a chi-square."""

    test: str
    statistic: float
    df: int
    p: float


def compare_groups(
    y: Any,
    by: Any,
    *,
    margin: int | None = None,
    terminal: int | str | None = "auto",
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
) -> GroupTestResult:
    """Test whether groups differ in one margin: by the log-rank test or, where death competes, by Gray's.

    Gray's test compares the cumulative incidences, so it also finds a group in which more die first. Times must be
    exact or right-censored.

    Parameters
    ----------
    y : target
    by : array of shape (n,)
        A label for each row.
    margin : {1, 2}
        With a single outcome it may be left out.
    terminal : {"auto", 1, 2, None}, default="auto"
        The margin that is death. By default it is read from the outcomes. With None, the other margin gets the
        log-rank test of its cause-specific hazard.
    sample_weight, cluster, weight_type : optional
        As for the regressor. With clusters or sampling weights the variance is robust, and needs many clusters.

    Returns
    -------
    GroupTestResult
        A named tuple of ``test, statistic, df, p``.

    Examples
    --------
    >>> from sklearn_brbvs.datasets import load_rotterdam
    >>> X, y = load_rotterdam(return_X_y=True)
    >>> compare_groups(y, X["chemo"], margin=1).test, compare_groups(y, X["chemo"], margin=2).test
    ('Gray', 'log-rank')
    """
    outcomes = outcomes_of(as_target(y))
    index = outcomes.margins.index(margin)
    if isinstance(terminal, str) and terminal.strip().lower() == "auto":
        terminal = (
            2 - index if outcomes.margins.gap is None and 1 - index in seeming_deaths(outcomes) else None
        )
    cohort = Cohort.read(outcomes_of(as_target(y), terminal), by, sample_weight, cluster, weight_type)
    refuse_reordered(y, "by", by)
    return cohort.comparison(index)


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
        if (other := 1 - margin) in seeming_deaths(self.seen):
            warn(
                f"Events in margin {other + 1} seem to end the follow-up of margin {margin + 1}, as death does. One "
                f"minus this curve then overstates the risk. Use cumulative_incidence_curve(y, terminal={other + 1}).",
                InferenceWarning,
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

    def incidence(self, times: Array | None, level: float) -> pd.DataFrame:
        z = critical_value(level)
        if (death := self.seen.margins.death) is None:
            raise ValueError("terminal must be 1 or 2: a cumulative incidence needs a margin that is death.")
        subjects = self._first_events(death)
        self._require_exact([0, 1], "Aalen-Johansen's estimate", "a model's predict_cumulative_incidence")

        def estimate(some: Subjects) -> Risk:
            return by_counting(some, thinned(some.upper) if times is None else times, z)

        table = self._by_group(subjects, estimate, subjects.lower > subjects.entry)
        return table.rename(columns={"estimate": "incidence"})

    def comparison(self, margin: int) -> GroupTestResult:
        if competes := self.seen.margins.cut_short(margin):
            subjects = self._first_events(1 - margin)
        else:
            subjects = self._subjects(margin)
            if selected_by_other(self.seen, margin):
                raise ValueError(
                    f"The other margin decides when margin {margin + 1} is followed, by a gap time or by entry. If the "
                    "two times depend on each other, that biases a test without a model. Use a model's term_table."
                )
        self._require_exact([0, 1] if competes else [margin], "A test of groups", "a model's term_table")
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
                + f". Use {instead}."
            )

    def _first_events(self, death: int) -> Subjects:
        check_death(self.seen, death, self.sample.rows)
        entry, died_first = self.seen.entry.max(axis=0), ended_by_death(self.seen, death)
        return self._subjects(1 - death)._replace(entry=entry, died_first=died_first)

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
