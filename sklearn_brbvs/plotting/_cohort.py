"""The numbers of a figure of observed curves: the groups, their estimates, and a model's mean for each."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import one_of
from .._common import Array, listing, rows_at_fault, warn
from .._data.death import is_exact, selected_by_other
from .._data.matching import refuse_reordered
from .._data.outcomes import Outcomes, outcomes_of
from .._data.sample import Sample, row_weights
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import fitted_model, weight_type_of
from .._inference.observed import thinned
from .._present.labels import value_text
from ..exceptions import DataWarning
from ..nonparametric import cumulative_incidence_curve, survival_curve
from . import _style as style
from ._curve_panel import EVERYONE


@dataclass(frozen=True, eq=False)
class Cohort:
    """Subjects in groups. Margins count from 1, and `terminal` is the one that is death."""

    target: Array
    seen: Outcomes
    weights: Array
    labels: Array
    groups: dict[str, Array]  # the rows of positive weight
    terminal: int | None
    sample: dict[str, Any]
    audit: str

    @classmethod
    def of(
        cls, target: Array, by: Any, X: Any, terminal: int | None, audit: str = "raise", **sample: Any
    ) -> Self:
        audit = one_of("audit", audit, ("raise", "warn"))
        weights = row_weights(sample["sample_weight"], len(target))
        codes, names = _read_groups(_column(X, by), len(target))
        groups = {name: np.flatnonzero((codes == code) & (weights > 0)) for code, name in enumerate(names)}
        groups = {name: rows for name, rows in groups.items() if len(rows)}
        if len(groups) > len(style.LINES):
            raise ValueError(
                f"by has {len(groups):,} groups, but at most {len(style.LINES)} curves can be told apart. Merge "
                "some, or cut a number into ranges, as with pandas.qcut(values, 3)."
            )
        return cls(
            target, outcomes_of(target), weights, np.array(names)[codes], groups, terminal, sample, audit
        )

    @classmethod
    def for_model(cls, model: CopulaSurvivalRegressor, target: Array, by: Any, X: Any, **sample: Any) -> Self:
        """With the model's `terminal`, and by default its `weight_type`."""
        death = fitted_model(model).margins.death
        sample["weight_type"] = sample.get("weight_type") or weight_type_of(model)
        return cls.of(target, by, X, None if death is None else death + 1, **sample)

    @property
    def is_weighted(self) -> bool:
        """Whether the weights are anything but counts of subjects."""
        return Sample.read(len(self.target), **self.sample).weight_type == "sampling"

    def is_incidence(self, margin: int) -> bool:
        return self.terminal == 3 - margin

    def is_refused(self, margin: int) -> bool:
        """Whether entry biases the observed curve, so that only a model can give it."""
        selected = selected_by_other(self.seen.take(self.weights > 0), margin - 1)
        return selected and self.audit == "raise" and not self.is_incidence(margin)

    def method(self, margin: int) -> str | None:
        """None where there is no estimate without a model: an incidence needs exact times."""
        exact = is_exact(outcomes_of(self.target[self.weights > 0]))
        if self.is_incidence(margin):
            return "Aalen-Johansen" if exact.all() else None
        return "Kaplan-Meier" if exact[margin - 1] else "Turnbull"

    def entry(self, margin: int) -> Array:
        return self.seen.entry.max(axis=0) if self.is_incidence(margin) else self.seen.entry[margin - 1]

    def spans(self, margin: int) -> dict[str, tuple[float, float]]:
        """Each group's first entry, and the end of its follow-up."""
        entry, last = self.entry(margin), self.seen.last
        return {name: (entry[rows].min(), last[margin - 1, rows].max()) for name, rows in self.groups.items()}

    def span(self, margins: list[int]) -> tuple[float, float]:
        ends = np.array([span for margin in margins for span in self.spans(margin).values()])
        return float(ends[:, 0].min()), float(ends[:, 1].max())

    def observed(self, margin: int, ticks: list[float], level: float | None) -> pd.DataFrame:
        """Each group's curve wherever it turns, and at `ticks`. It is NaN outside the group's follow-up."""
        lower, upper, spans = self.seen.lower[margin - 1], self.seen.upper[margin - 1], self.spans(margin)
        turns = thinned(upper)
        if self.method(margin) == "Turnbull":
            # Points on both sides keep an exact time's step upright, and the band wide right up to a visit.
            turns = thinned(np.concatenate([lower, upper]))
            turns = np.concatenate([np.nextafter(turns, 0), turns, np.nextafter(turns, np.inf)])
        times = np.unique(np.concatenate([turns, ticks, *spans.values()]))
        options: dict[str, Any] = {
            "times": times,
            "by": self.labels,
            "level": 0.95 if level is None else level,
        } | self.sample
        if self.is_incidence(margin):
            table = cumulative_incidence_curve(self.target, terminal=3 - margin, **options)
        else:
            n_boot = 2 if level is None else 200
            table = survival_curve(self.target, margin=margin, n_boot=n_boot, audit=self.audit, **options)
        table = pd.concat([table[table["group"] == name] for name in self.groups], ignore_index=True)
        early = table["time"] < table["group"].map({name: span[0] for name, span in spans.items()})
        table.loc[early, table.columns.difference(["group", "time", "at_risk"])] = np.nan
        return table if level is not None else table.drop(columns=["lower", "upper", "se"])

    def modelled(self, model: CopulaSurvivalRegressor, X: Any, margin: int, times: Array) -> pd.DataFrame:
        """What each group's observed curve estimates if the model is right, or what it should if it is refused."""
        if self.seen.entry.any():
            risks = self._risks_after_entry(model, X, margin, times)
        else:
            each = (
                model.predict_cumulative_incidence(X, times)
                if self.is_incidence(margin)
                else 1 - model.predict_survival_function(X, times, margin=margin)
            )
            risks = [np.average(each[rows], 0, self.weights[rows]) for rows in self.groups.values()]
        risk = np.concatenate(risks)
        values = {"incidence": risk} if self.is_incidence(margin) else {"survival": 1 - risk}
        groups = np.repeat(list(self.groups), len(times))
        return pd.DataFrame({"time": np.tile(times, len(self.groups)), **values, "group": groups})

    def _risks_after_entry(self, model: Any, X: Any, margin: int, times: Array) -> list[Array]:
        """Late entrants are survivors, so a plain mean would not do: each counts only from its entry on."""
        grid, entry = np.union1d(times, np.linspace(0, times[-1], 200)), self.entry(margin)
        if self.is_incidence(margin):
            failed = model.predict_cumulative_incidence(X, grid)
            free = model.predict_joint_survival(X, grid, grid)
        elif self.is_refused(margin):
            free = model.predict_survival_function(X, grid, margin=margin)
            failed = 1 - free
        else:
            given = self.seen.entry[2 - margin], np.inf
            free = model.predict_conditional_survival(X, grid, margin=margin, given=given)
            failed = 1 - free
        free_at_entry = _each_at(entry, grid, free)
        if self.is_refused(margin):
            # A row stands for all like it who were kept out, by either event.
            other = self.seen.entry[2 - margin]
            steps = np.linspace(0, other.max(), 200)
            spared = model.predict_conditional_survival(X, steps, margin=3 - margin, given=(entry, np.inf))
            free_at_entry *= _each_at(other, steps, spared)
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
            risks.append(np.where(times < entry[rows].min(), np.nan, curve[np.searchsorted(grid, times)]))
        return risks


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


def _read_groups(by: Any, n_rows: int) -> tuple[Array, list[str]]:
    """Each row's group as a code, and the groups' names in order."""
    if by is None:
        return np.zeros(n_rows, dtype=int), [EVERYONE]
    if np.shape(by) != (n_rows,):
        raise ValueError(f"by must hold one label for each of the {n_rows} rows; got shape {np.shape(by)}.")
    codes, values = pd.factorize(pd.Series(by), sort=True)
    if (codes < 0).any():
        raise ValueError(
            "by is missing in " + rows_at_fault(codes < 0) + ". Give these rows a label, or remove them."
        )
    prefix = f"{by.name} = " if isinstance(getattr(by, "name", None), str) and by.name else ""
    names = [prefix + value_text(value) for value in values]
    if len(set(names)) < len(names):
        raise ValueError(f"by has different labels that read the same: {listing(names)}. Give them one type.")
    return codes, names
