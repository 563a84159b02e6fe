"""StepwiseCopulaSelector."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import one_of
from .._common import EQUATIONS, Array, listing
from .._data.outcomes import read_weights
from .._data.table import Table, read_table
from .._results.summary import Section, Summary
from .._selection.selected_model import SelectedModel
from .._selection.stepwise import Candidate, Stepwise, search
from .._selection.study import Study, open_study
from ..exceptions import DataWarning
from .lifecycle import fitting
from .regressor import CopulaSurvivalRegressor
from .selector import Selector
from .settings import Settings


class StepwiseCopulaSelector(Selector):
    """Stepwise selection by AIC or BIC for a pair of censored event times.

    Each step makes the move that lowers the criterion most, until none does. It suits tens of features; for
    more, use :class:`BRBVSSelector`. In the middle of a Pipeline it passes on only the union of the columns.

    Parameters
    ----------
    copula : str, default="N"
    margins : str or (str, str), default=("PH", "PH")
        As in :class:`CopulaSurvivalRegressor`, ``"auto"`` included.
    direction : {"forward", "backward", "both"}, default="forward"
        ``"both"`` starts empty, and may add or remove at every step.
    criterion : {"AIC", "BIC"}, default="AIC"
    scope : {"together", "separate"}, default="together"
        Whether a feature moves in all three equations at once, or in one at a time.
    adjust, feature_groups, baseline, estimator, refit, n_jobs, verbose, categorical_features
        As in :class:`BRBVSSelector`. A factor or a group moves whole.

    Attributes
    ----------
    steps_ : DataFrame
        ``step, action, feature, equation, criterion``. Row 0 is the start; the equation is ``"all"`` when the
        three move together. If such an addition fails to converge, it is tried again without the dependence,
        as ``"margin1 and margin2"``.
    candidates_ : DataFrame
        Every move that was tried, with the same columns. The criterion is NaN where the fit failed. An
        addition far from the best is scored under the smoothing of the model before it.
    selected_, formulas_, estimator_, duplicates_, copula_, margins_
        As in :class:`BRBVSSelector`.

    Examples
    --------
    >>> from sklearn_brbvs import StepwiseCopulaSelector
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=5, random_state=0, return_X_y=True)
    >>> selector = StepwiseCopulaSelector("C0", ("PH", "PO"), criterion="BIC").fit(X, y)
    >>> selector.get_feature_names_out().tolist()
    ['x1', 'x2', 'x3']
    """

    def __init__(
        self,
        copula: str = "N",
        margins: str | Sequence[str] = ("PH", "PH"),
        *,
        direction: str = "forward",
        criterion: str = "AIC",
        scope: str = "together",
        adjust: Sequence[str | int] | Mapping[str, str] | None = None,
        feature_groups: Mapping[str, Sequence[str | int]] | None = None,
        baseline: str = "log",
        estimator: CopulaSurvivalRegressor | None = None,
        refit: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        categorical_features: Sequence[str | int] | None = None,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.direction = direction
        self.criterion = criterion
        self.scope = scope
        self.adjust = adjust
        self.feature_groups = feature_groups
        self.baseline = baseline
        self.estimator = estimator
        self.refit = refit
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.categorical_features = categorical_features

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select features, and refit on them. The arguments are those of the regressor's `fit`."""
        with fitting(self):
            settings = self._begin(self.copula, self.margins)
            table = read_table(X, self.categorical_features)
            target = self._read_target(table, y)
            self._select(settings, table, target, *read_weights(sample_weight, table.n_rows))
            self._refit(table, target, sample_weight)
        return self

    def _select(
        self, settings: Settings, table: Table, target: Array, rows: Array | None, weights: Array | None
    ) -> None:
        direction = one_of("direction", self.direction, ("forward", "backward", "both"))
        criterion = one_of("criterion", self.criterion, ("AIC", "BIC"))
        together = one_of("scope", self.scope, ("together", "separate")) == "together"
        with open_study(
            settings,
            table if rows is None else read_table(table.frame(None, rows)),
            target if rows is None else target[rows],
            adjust=self.adjust,
            groups=self.feature_groups,
            weights=weights,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        ) as study:
            self._notes += study.notes
            places = sorted(np.flatnonzero(study.rankable).tolist(), key=study.candidates.ids.__getitem__)
            start, fixed = SelectedModel.empty(study.model, study.fit), settings.smoothing is not None
            if direction == "backward":
                start = self._full_model(study, start, places, fixed)
            result = search(study.runner, start, places, direction, criterion, together, fixed)
        self._record_steps(study, result)
        sets = [[place for where, place in result.grown.picks if equation in where] for equation in range(3)]
        self._record_selection(table, study, sets, sets)
        self._header = (
            f"Direction {direction}; criterion {criterion}; copula {self.copula_}; "
            f"margins {self.margins_[0]} and {self.margins_[1]}"
        )

    def _record_steps(self, study: Study, result: Stepwise) -> None:
        def described(candidate: Candidate | None) -> tuple[str, str | None, str | None]:
            if candidate is None:
                return "start", None, None
            action, targets, place = candidate
            equations = [EQUATIONS[equation] for (equation,) in targets]
            return (
                action,
                study.candidates.name(place),
                "all" if len(targets) == 3 else " and ".join(equations),
            )

        columns = ["step", "action", "feature", "equation", "criterion"]
        steps = [
            (number, *described(step.candidate), step.criterion) for number, step in enumerate(result.steps)
        ]
        self.steps_ = pd.DataFrame(steps, columns=columns)
        self.candidates_ = pd.DataFrame(
            [(n, *described(c), value) for n, c, value in result.trials], columns=columns
        )
        failed = self.candidates_[self.candidates_["criterion"].isna()]
        if len(failed):
            moves = listing(
                f"step {row.step}: {row.action} {row.feature} ({row.equation})" for row in failed.itertuples()
            )
            message = f"{len(failed)} candidates did not converge and were passed over: {moves}."
            self._report([(message, ConvergenceWarning)])

    def _full_model(
        self, study: Study, empty: SelectedModel, places: list[int], fixed_smoothing: bool
    ) -> SelectedModel:
        features = study.candidates.features
        size = 3 * sum(
            len(kind.ids) * kind.width for kind in features.take(np.array(places, dtype=int)).kinds
        )
        if size > min(2_000, study.model.row_weights.sum()):
            raise ValueError(
                f"Backward selection starts from all features in all three equations: {size:,} coefficients, too "
                f"many for {study.model.row_weights.sum():,.0f} rows. Use direction='forward', or BRBVSSelector."
            )
        full = empty.refitted(
            features, [((e,), place) for place in places for e in range(3)], fixed_smoothing
        )
        # Removing a feature that adds nothing would not lower the criterion, so it would stay for ever.
        idle = [place for place in places if all(full.width(((e,), place)) == 0 for e in range(3))]
        if idle:
            message = f"Left out {listing(study.candidates.names(idle))}: they follow from earlier columns."
            self._report([(message, DataWarning)])
            full = full.refitted(
                features, [pick for pick in full.picks if pick[1] not in idle], fixed_smoothing
            )
        if not full.fit.converged:
            self._report(
                [("The full model did not converge, so the first step may be wrong.", ConvergenceWarning)]
            )
        return full

    def summary(self) -> Summary:
        """The steps and the selection. Prints as text, and as HTML in a notebook."""
        check_is_fitted(self)
        sections: list[Section] = [
            ("", self._header),
            ("Selected", self._selected_table()),
            ("Steps", self.steps_),
        ]
        return Summary("Stepwise selection", sections + self._selection_sections())
