"""The regressor's tables of predictions: for each subject, and averaged over subjects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_times, one_of
from .._common import DEPENDENCE, MARGINS, Array, warn
from .._data.arms import linked_rows
from .._data.matching import check_order
from .._data.table import Table
from .._inference.contrasts import OF_ONE_MARGIN, QUANTITIES, Arm, contrast_columns, mean_of
from .._inference.curves import is_past
from .._inference.heritability import COLUMNS, heritability_rows
from .._inference.mortality import Hazards, Subjects
from .._messages import value_error
from ..exceptions import InferenceWarning
from .risks import Risks

_OF_A_CURVE = ("survival", "restricted_mean")


class Effects(Risks):
    def contrast(
        self,
        X_a: Any,
        X_b: Any,
        *,
        quantity: str = "survival",
        times: Any = None,
        margin: Any = None,
        level: float = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
    ) -> pd.DataFrame:
        """The mean prediction over the rows of `X_a`, that over the rows of `X_b`, and b less a.

        For a standardised effect, pass the same subjects twice, with the treatment set to each of its values. The
        interval counts the uncertainty of the estimates and the sampling of the subjects. Rows with the same label in
        both frames, or without labels at the same position, are taken to be the same subject.

        Parameters
        ----------
        X_a, X_b : array or frame
        quantity : str, default="survival"
            ``"survival"``, ``"restricted_mean"`` (up to each time), ``"joint_survival"`` (of both margins),
            ``"cumulative_incidence"``, ``"joint_incidence"``, ``"kendall_tau"``, or ``"concordance"``: a subject's
            chance of this margin's event by then, given the other margin's by then. All allow for death. Where that
            can prevent the event, survival and its mean are those of being alive without it, and the table has a
            further column, ``alive``. A model with net effects gives net ones, and the column ``net``.
        times : float or array, optional
            By default a quarter, a half and three quarters of the follow-up. Kendall's tau takes none. Unless
            `extrapolate` is set, a mean is NaN at a time past the follow-up of any of its rows.
        margin : {1, 2} or a pair, optional
            By default 1, but for the cumulative incidence the margin that is not death.
            A pair gives each frame its own. So ``contrast(X, X, margin=(2, 1))`` is margin 1 less margin 2.
        level : float, default=0.95
        sample_weight, cluster : array, or a pair of arrays, optional
            As in the fit. One array serves both frames if they have the same rows in the same order.

        Returns
        -------
        DataFrame
            ``time, a, b, difference, lower, upper, p, se``, with a row for each time. The two means' own limits follow,
            as ``a_lower, a_upper, b_lower, b_upper``.

        Examples
        --------
        >>> from sklearn_brbvs import CopulaSurvivalRegressor
        >>> from sklearn_brbvs.datasets import load_retinopathy
        >>> X, y = load_retinopathy(return_X_y=True)
        >>> model = CopulaSurvivalRegressor("C0", formula1="type", formula2="type").fit(X, y)
        >>> print(f"{model.contrast(X, X, margin=(2, 1), times=48)['difference'][0]:.1f}")
        0.2
        """
        fitted, quantity = self._fitted, one_of("quantity", quantity, QUANTITIES)
        margins, tables = self._contrasted_margins(quantity, margin), self._two_tables(X_a, X_b)
        of_curve = quantity in _OF_A_CURVE and any(map(fitted.margins.faces_death, margins))
        if quantity == "joint_survival" and (death := fitted.margins.death) is not None:
            quantity, margins = "survival", [1 - death] * 2
        net = of_curve and fitted.dying is None and fitted.cause_specific is None
        read = [(margin,) if quantity in OF_ONE_MARGIN else MARGINS for margin in margins]
        hazards, subjects = self._with_death(
            tables, () if net or quantity == "kendall_tau" else (*read[0], *read[1])
        )
        arms, counts = self._arms(tables, subjects, margins, sample_weight, cluster)
        ends = [self._end_of(hazards, arm, own) for arm, own in zip(arms, read, strict=True)]
        points = self._contrast_times(quantity, times, min(ends))
        a, b = (mean_of(hazards, quantity, arm, points, counts) for arm in arms)
        table = pd.DataFrame(contrast_columns(hazards, quantity, points, a, b, level))
        self._warn_if_past(points, min(ends))
        for name, end in () if self._extrapolates else zip("ab", ends, strict=True):
            unseen = [name, f"{name}_lower", f"{name}_upper", "difference", "lower", "upper", "p", "se"]
            table.loc[is_past(points, end), unseen] = np.nan
        return table.assign(**{"net" if net else "alive": True}) if of_curve else table

    def heritability(
        self,
        X_identical: Any,
        X_fraternal: Any,
        times: Any,
        *,
        level: float = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
    ) -> pd.DataFrame:
        """The shares of twins' liability to the event by each age: genes (A), shared environment (C) and the rest (E).

        They follow from each zygosity's tetrachoric correlation of having had the event by then, before death. The
        chances are means over the rows, so a covariate that twins share counts as shared environment. A share that
        would be negative is 0, and the other is then fitted to both correlations.

        Parameters
        ----------
        X_identical, X_fraternal : array or frame
            Pairs of each zygosity, which `formula_dependence` must tell apart.
        times : float or array
        level, sample_weight, cluster : optional
            As in :meth:`contrast`.

        Returns
        -------
        DataFrame
            ``time`` and ``A``, ``C``, ``E``, ``r_identical`` and ``r_fraternal``, each followed by its limits, as in
            ``A_lower`` and ``A_upper``.
        """
        self._require_side_by_side("Heritability")
        points, tables = finite_times("times", times), self._two_tables(X_identical, X_fraternal)
        if not points.all():
            raise value_error("Heritability needs <times> above 0, since nobody has had an event at 0.")
        hazards, subjects = self._with_death(tables, MARGINS)
        first, second = (rows.events.matrices[DEPENDENCE] for rows in subjects)
        if not (
            (first == first[0]).all(axis=0) & (second == second[0]).all(axis=0) & (first[0] != second[0])
        ).any():
            raise value_error(
                "No term of the dependence tells these identical pairs from the fraternal ones. Put the zygosity in "
                "<formula_dependence>, and give each frame the pairs of one zygosity."
            )
        arms, counts = self._arms(tables, subjects, [0, 0], sample_weight, cluster)
        rows = heritability_rows(hazards, arms, points, counts, self._state.critical_value(level))
        end = min(self._end_of(hazards, arm, MARGINS) for arm in arms)
        (rows,) = self._within((rows,), points[:, None], np.full((1, 1, 1), end))
        return pd.DataFrame(np.column_stack([points, rows]), columns=["time", *COLUMNS])

    def _end_of(self, hazards: Hazards, arm: Arm, margins: tuple[int, ...]) -> float:
        return float(self._ends_of(hazards, arm.subjects, margins)[:, arm.weights > 0].min())

    def _two_tables(self, X_a: Any, X_b: Any) -> tuple[Table, Table]:
        first = self._audited(self._table(X_a))
        return first, first if X_b is X_a else self._audited(self._table(X_b))

    def _arms(
        self,
        tables: tuple[Table, Table],
        subjects: Sequence[Subjects],
        margins: list[int],
        sample_weight: Any,
        cluster: Any,
    ) -> tuple[list[Arm], Array]:
        """With the number of independent subjects that each of their units stands for."""
        first, second = tables
        for side, rows in enumerate((first, second)):
            # A pair holds one for each frame.
            own = {
                name: value[side] if isinstance(value, tuple | list) and len(value) == 2 else value
                for name, value in (("sample_weight", sample_weight), ("cluster", cluster))
            }
            check_order(rows, self.audit, **own)
        weight_type = self._later_weight_type
        if weight_type == "sampling" and sample_weight is None and max(first.n_rows, second.n_rows) > 1:
            warn(
                "The model has sampling weights, but these means count every row once. Pass sample_weight, with ones "
                "if that is what you want.",
                InferenceWarning,
            )
        cluster = self._subjects_of(first, second, cluster)
        weights, units, counts = linked_rows(tables, sample_weight, cluster, weight_type, self._state.inputs)
        return list(map(Arm, subjects, margins, weights, units)), counts

    def _subjects_of(self, first: Table, second: Table, cluster: Any) -> Any:
        """The labels by which a mean's rows are grouped, where the fit's rows were no whole subjects."""
        margins, several = self._state.margins, max(first.n_rows, second.n_rows) > 1
        each = cluster if isinstance(cluster, tuple) else (cluster,)
        if margins.episodes and several and any(c is None or pd.Index(c).has_duplicates for c in each):
            raise value_error(
                "The model was fitted to start-stop rows, and a mean over those is no mean over subjects. Give each "
                "subject one row, whose covariates are then held fixed, and pass the subjects as <cluster>."
            )
        if margins.unordered and cluster is None and first.index is not None and second.index is not None:
            return first.index, second.index
        return cluster

    def _contrasted_margins(self, quantity: str, margin: Any) -> list[int]:
        if margin is None:
            margin = 2 if quantity == "cumulative_incidence" and self._state.margins.death == 0 else 1
        pair = list(margin) if isinstance(margin, tuple | list | np.ndarray) else [margin] * 2
        if len(pair) != 2:
            raise value_error("<margin> must be 1, 2 or a pair with one for each frame; got {!r}.", margin)
        fitted, margins = self._state, list(map(self._state.margins.index, pair))
        if quantity == "cumulative_incidence":
            for index in set(margins):
                self._doubt_incidence(index)
        elif quantity in ("concordance", "joint_incidence"):
            self._require_side_by_side(
                "Concordance" if quantity == "concordance" else "The chance of both events"
            )
        elif quantity in ("joint_survival", "kendall_tau"):
            self._require_dependence()
        if fitted.owner(margins[0]) is not fitted.owner(margins[1]):
            raise ValueError(
                "Under delayed entry, death and the other margin come from different fits. Take one at a time."
            )
        return margins

    def _contrast_times(self, quantity: str, times: Any, end: float) -> Array:
        if quantity == "kendall_tau":
            if times is not None:
                raise value_error("Kendall's tau does not depend on time, so leave <times> out.")
            return np.array([np.nan])
        if times is None:
            return end * np.array([0.25, 0.5, 0.75])
        points = finite_times("times", times)
        if quantity == "concordance" and not points.all():
            raise value_error("Concordance needs <times> above 0, since nobody has had an event at 0.")
        return points

    def predict_table(self, X: Any, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each subject, with the predictions that `brbvs predict` prints.

        Each prediction has its own column, followed by ``_lower`` and ``_upper`` for its limits.

        ====================== ===========================================================================
        ``survival1_at_5``     the chance of no event in margin 1 by time 5, and likewise for margin 2
        ``event_free_at_5``    the chance of being alive without either event by then
        ``median1``            margin 1's median time, and likewise for margin 2
        ====================== ===========================================================================

        ``follow_up1`` is the end of the fit's follow-up, in the subject's own stratum if there are strata.
        ``median1_extrapolated`` is true where the median is not reached by then. Unless `extrapolate` is set, such a
        median is ``inf``, and a chance at a later time is NaN. A margin whose event death can prevent has
        ``incidence1_at_5``, its chance of coming by then and before death, in place of its survival and its median.
        If both have, ``both_at_5`` is the chance of both events.
        """
        margins, table, columns = self._fitted.margins, self._audited(self._table(X)), {}
        ends, quiet = self._follow_up_of(self._state.covariates(table)), self._quietly()
        points = np.empty(0) if times is None else pd.unique(finite_times("times", times))
        self._warn_if_past(points, ends.min())
        options: dict[str, Any] = {"return_interval": True, "level": level}

        def add(name: str, estimate: Any, column: int) -> None:
            for ending, values in zip(("", "_lower", "_upper"), estimate, strict=True):
                columns[name + ending] = values[:, column]

        curves = {}
        for margin in margins if len(points) else ():
            if margins.faces_death(margin):
                curves[f"incidence{margin + 1}"] = quiet.predict_cumulative_incidence(
                    table, points, margin=margin + 1, **options
                )
            else:
                curves[f"survival{margin + 1}"] = quiet.predict_survival_function(
                    table, points, margin=margin + 1, **options
                )
        if self._state.unpaired:
            curves["event_free"] = np.full((3, table.n_rows, len(points)), np.nan)
        elif len(points) and (margins.competing or not margins.single):
            if margins.competing and not margins.single:
                curves["both"] = quiet.predict_joint_incidence(table, points, **options)
            curves["event_free"] = quiet.predict_event_free_survival(table, points, **options)
        for name, curve in curves.items():
            for column, time in enumerate(points):
                add(f"{name}_at_{time:.12g}", curve, column)
        medians = self.predict_quantile(table, 0.5, **options)
        for margin in margins if margins.death is None else (margins.death,):
            if not margins.competing:
                add(f"median{margin + 1}", medians, margin)
                columns[f"median{margin + 1}_extrapolated"] = medians[0][:, margin] > ends[margin]
            columns[f"follow_up{margin + 1}"] = ends[margin]
        return pd.DataFrame(columns, index=table.index)
