"""The numbers of a figure of observed curves: the groups, their estimates, and a model's mean for each."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import one_of
from .._common import Array, listing, warn
from .._data.death import is_exact, sees_deaths_first, selected_by_other
from .._data.matching import refuse_reordered
from .._data.outcomes import Outcomes
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import for_scores, hazard_of_death, predictable_until
from .._inference.curves import is_past
from .._inference.observed import thinned
from .._model.inputs import are_episodes
from .._present.cohort import Cohort
from .._present.labels import value_text
from ..exceptions import DataWarning
from ..metrics._outcomes import chance_of_no_event
from . import _style as style


@dataclass(frozen=True, eq=False)
class DrawnCohort(Cohort):
    """Its groups go by their labels, and none is empty. An event that death can prevent is drawn as an incidence."""

    audit: str = "raise"

    @classmethod
    def of(cls, outcomes: Outcomes, by: Any, X: Any, *sample: Any, audit: str = "raise") -> Self:
        """`sample` is the weights, the clusters and the weights' type."""
        cohort = Cohort.read(outcomes, by := _column(X, by), *sample)
        prefix = f"{by.name} = " if isinstance(getattr(by, "name", None), str) and by.name else ""
        names = [prefix + value_text(value) for value in cohort.groups]
        if len(set(names)) < len(names):
            raise ValueError(
                f"by has different labels that read the same: {listing(names)}. Give them one type."
            )
        groups = {name: rows for name, rows in zip(names, cohort.groups.values(), strict=True) if len(rows)}
        if len(groups) > len(style.LINES):
            raise ValueError(
                f"by has {len(groups):,} groups, but at most {len(style.LINES)} curves can be told apart. Merge "
                "some, or cut a number into ranges, as with pandas.qcut(values, 3)."
            )
        return cls(outcomes, cohort.sample, groups, one_of("audit", audit, ("raise", "warn")))

    def of_members(self) -> "DrawnCohort":
        members = super().of_members()
        return DrawnCohort(members.outcomes, members.sample, members.groups)

    def is_incidence(self, margin: int) -> bool:
        return self.seen.margins.faces_death(margin)

    def is_refused(self, margin: int) -> bool:
        """Whether the other margin biases the observed curve, so that only a model can give it."""
        audited = bool(self.seen.margins.competing) or (
            self.audit == "raise" and not self.is_incidence(margin)
        )
        return audited and selected_by_other(self.seen, margin)

    def method(self, margin: int) -> str | None:
        """None where there is no estimate without a model: an incidence needs exact times."""
        if self.is_incidence(margin):
            return "Aalen-Johansen" if sees_deaths_first(self.seen) else None
        return "Kaplan-Meier" if is_exact(self.seen)[margin] else "Turnbull"

    def entry(self, margin: int) -> Array:
        return self.seen.entry.max(axis=0) if self.seen.margins.cut_short(margin) else self.seen.entry[margin]

    def span(self, margin: int, rows: Array | slice = slice(None)) -> tuple[float, float]:
        """The first entry, and the end of the follow-up."""
        return float(self.entry(margin)[rows].min()), float(self.seen.last[margin, rows].max())

    def observed(self, margin: int, ticks: list[float], level: float | None) -> pd.DataFrame:
        """Each group's curve wherever it turns, and at `ticks`. It is NaN outside the group's follow-up."""
        lower, upper = self.seen.lower[margin], self.seen.upper[margin]
        spans = {name: self.span(margin, rows) for name, rows in self.groups.items()}
        turns = thinned(upper)
        if self.method(margin) == "Turnbull":
            # Points on both sides keep an exact time's step upright, and the band wide right up to a visit.
            turns = thinned(np.concatenate([lower, upper]))
            turns = np.concatenate([np.nextafter(turns, 0), turns, np.nextafter(turns, np.inf)])
        times = np.unique(np.concatenate([turns, ticks, *spans.values()]))
        coverage, n_boot = (0.95, 2) if level is None else (level, 200)
        if self.is_incidence(margin):
            table = self.incidence(margin, times, coverage)
        else:
            self.audit_survival(margin, self.audit)
            table = self.survival(margin, times, coverage, n_boot)
        early = table["time"] < table["group"].map({name: span[0] for name, span in spans.items()})
        table.loc[early, table.columns.difference(["group", "time", "at_risk"])] = np.nan
        return table if level is not None else table.drop(columns=["lower", "upper", "se"])

    def modelled(self, model: CopulaSurvivalRegressor, X: Any, margin: int, times: Array) -> pd.DataFrame:
        """What each group's observed curve estimates if the model is right, or what it should if it is refused."""
        ends = self._ends_of_means(model, X, margin)
        model = for_scores(model)
        if self._has_episodes():
            risks = self._risks_of_episodes(model, X, times)
        elif self.seen.entry.any():
            risks = self._risks_after_entry(model, X, margin, times)
        else:
            risks = self.means(1 - chance_of_no_event(model, X, margin, times))
        starts = [self.span(margin, rows)[0] for rows in self.groups.values()]
        risk = np.where((times < np.c_[starts]) | is_past(times, np.c_[ends]), np.nan, risks)
        values = {"incidence": risk} if self.is_incidence(margin) else {"survival": 1 - risk}
        return self.frame(times, **values)

    def means(self, predictions: Array) -> list[Array]:
        """Of (all rows, times), in each group."""
        each = self.sample.of(predictions)
        return [np.average(each[rows], 0, self.weights[rows]) for rows in self.groups.values()]

    def frame(self, times: Array, **values: Array) -> pd.DataFrame:
        """Of (groups, times)."""
        columns = {name: np.ravel(value) for name, value in values.items()}
        groups = np.repeat(list(self.groups), len(times))
        return pd.DataFrame({"time": np.tile(times, len(self.groups)), **columns, "group": groups})

    def _ends_of_means(self, model: CopulaSurvivalRegressor, X: Any, margin: int) -> list[float]:
        """A mean needs the curves of all its rows, but a start-stop row's only while it is at risk."""
        ends = predictable_until(model, X)
        ends = self.sample.of(ends.min(axis=0) if self.seen.margins.cut_short(margin) else ends[margin])
        return [(np.max if self._has_episodes() else np.min)(ends[rows]) for rows in self.groups.values()]

    def _has_episodes(self) -> bool:
        margins, clustered = self.seen.margins, self.sample.clusters is not None
        return margins.episodes or (margins.single and clustered and are_episodes(self.seen, self.sample))

    def _risks_of_episodes(self, model: Any, X: Any, times: Array) -> list[Array]:
        """A row's covariates hold only from its start to its stop, so the hazard is the mean of the rows at risk."""
        if not is_exact(self.seen)[0]:
            raise ValueError(
                "A model's mean curve for start-stop rows needs exact times, to know who is at risk. Draw the data "
                "alone with from_outcomes."
            )
        grid = np.union1d(times, np.linspace(0, times[-1], 200))
        hazards = model.predict_cumulative_hazard_function(X, grid), hazard_of_death(model, X, 0, grid)
        steps = np.diff([self.sample.of(hazard) for hazard in hazards])
        starts, stops = self.seen.entry[0, :, None], self.seen.lower[0, :, None]
        exposure = self.weights[:, None] * np.diff(grid.clip(starts, stops))
        risks = []
        for rows in self.groups.values():
            means = (exposure[rows] * steps[:, rows]).sum(axis=1) / exposure[rows].sum(axis=0).clip(1e-300)
            risks.append(
                np.interp(times, grid, _incidence(*np.exp(-np.cumsum(np.pad(means, ((0, 0), (1, 0))), 1))))
            )
        return risks

    def _risks_after_entry(self, model: Any, X: Any, margin: int, times: Array) -> list[Array]:
        """Late entrants are survivors, so a plain mean would not do: each counts only from its entry on."""
        grid, entry = np.union1d(times, np.linspace(0, times[-1], 200)), self.entry(margin)

        def given_entry(margin: int, times: Array) -> Array:
            given = self.outcomes.entry[1 - margin], np.inf
            curves = model.predict_conditional_survival(X, times, margin=margin + 1, given=given)
            return self.sample.of(curves)

        margins, other = self.seen.margins, self.seen.entry[1 - margin]
        if margins.cut_short(margin):
            failed = self.sample.of(model.predict_cumulative_incidence(X, grid))
            free = self.sample.of(model.predict_joint_survival(X, grid, grid))
        else:
            if self.is_refused(margin) or margins.single:
                net = self.sample.of(model.predict_survival_function(X, grid, margin=margin + 1))
            else:
                net = given_entry(margin, grid)
            alive = np.exp(-self.sample.of(hazard_of_death(model, X, margin, grid)))
            failed, free = _incidence(net, alive), net * alive
        free_at_entry = _each_at(entry, grid, free)
        if self.is_refused(margin):
            # A row stands for all like it who were kept out, by either event or by the other's death.
            steps = np.linspace(0, other.max(), 200)
            free_at_entry *= _each_at(other, steps, given_entry(1 - margin, steps))
            if margins.competing == "own":
                both = _each_at(other, steps, self.sample.of(model.predict_event_free_survival(X, steps)))
                free_at_entry = np.where(other == entry, both, free_at_entry)
        followed = ((grid[1:] - entry[:, None]) / np.diff(grid)).clip(0, 1)
        weights = followed * (self.weights / free_at_entry.clip(1e-200))[:, None]
        risks = []
        for rows in self.groups.values():
            at_risk = (weights[rows] * free[rows, :-1]).sum(axis=0).clip(1e-300)
            of_event, of_any = (
                followed[rows].max(axis=0) * (weights[rows] * np.diff(risk)).sum(axis=0) / at_risk
                for risk in (failed[rows], -free[rows])
            )
            curve = np.append(0, np.cumsum(np.append(1, np.cumprod(1 - of_any)[:-1]) * of_event))
            risks.append(curve[np.searchsorted(grid, times)])
        return risks


def _incidence(net: Array, alive: Array) -> Array:
    """From the net survival and the chance of being alive, along their last axis."""
    steps = -np.diff(net) * (alive[..., 1:] + alive[..., :-1]) / 2
    return np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)


def _each_at(times: Array, grid: Array, curves: Array) -> Array:
    return np.array([np.interp(time, grid, curve) for time, curve in zip(times, curves, strict=True)])


def _column(X: Any, by: Any) -> Any:
    """`by` itself, or the column of X that it names."""
    if not isinstance(by, str):
        refuse_reordered(X, "by", by, "X")
        if isinstance(by, pd.Series) and isinstance(X, pd.DataFrame) and not by.index.equals(X.index):
            warn("The indexes of X and by differ. Rows are matched by position.", DataWarning)
        return by
    if not hasattr(X, "columns"):
        raise ValueError(
            f"by={by!r} is a name, but there is no X with named columns. Pass the column itself."
        )
    if by not in X.columns:
        raise ValueError(f"by={by!r} is not a column of X. Its columns are {listing(X.columns)}.")
    return X.to_frame([by])[by] if hasattr(X, "to_frame") else X[by]
