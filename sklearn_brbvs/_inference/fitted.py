"""All that a fitted regressor knows. It holds no row, and no value of one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import critical_value, flag
from .._common import DEPENDENCE, EQUATIONS, IN_TABLES, MARGINS, Array
from .._data.audit.ranges import Range
from .._data.margins import Margins
from .._data.schema import Schema
from .._data.table import Table
from .._design.design import Design, Term
from .._model.arrowhead import eigenvalue_range, is_positive
from .._model.build import covariates_of
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.model import Model
from .._rounding import rounded_up
from .._shrinkage.terms import Shrunk
from . import curves
from .curves import mean_tau
from .freedom import LEAST_DF, critical_values, freedom_of, t_test
from .independence import IndependenceResult
from .mortality import Hazards
from .residuals import margin_ranges
from .sandwich import sandwich, with_sandwich
from .selective import Selection
from .smooth_test import SmoothTest, smooth_tests


@dataclass(frozen=True)
class Convergence:
    """How a fit ended.

    Attributes
    ----------
    converged : bool
        Whether Newton's method reached a maximum.
    max_gradient : float
        The largest absolute derivative of the penalised log-likelihood, for standardised columns.
    positive_definite : bool
        Whether the penalised information is.
    eigenvalue_range : (float, float)
        Its least and greatest eigenvalues.
    n_iter : int
        Newton iterations, those spent on choosing the smoothing included.
    probability_range, density_range : (float, float)
        The least and greatest marginal survival probability and density at the rows' times.
    """

    converged: bool
    max_gradient: float
    positive_definite: bool
    eigenvalue_range: tuple[float, float]
    n_iter: int
    probability_range: tuple[float, float]
    density_range: tuple[float, float]

    def __str__(self) -> str:
        def span(pair: tuple[float, float]) -> str:
            return f"[{pair[0]:.3g}, {pair[1]:.3g}]"

        return (
            f"{'Converged' if self.converged else 'NOT CONVERGED'} after {self.n_iter} iterations; "
            f"largest gradient {self.max_gradient:.2g}\n"
            f"Information {'is' if self.positive_definite else 'is NOT'} positive definite; "
            f"eigenvalues in {span(self.eigenvalue_range)}\n"
            f"Survival probabilities in {span(self.probability_range)}; densities in {span(self.density_range)}"
        )


class Dying(NamedTuple):
    """The fit of dying before an event, unless nobody did. The rest is as in `Hazards`."""

    fitted: "FittedModel | None"
    ends: tuple[int | None, ...]
    crossed: Array | None = None


@dataclass(frozen=True, eq=False)
class FittedModel:
    schema: Schema
    design: Design
    fit: Fit
    score_covariance: Array
    smooth_tests: tuple[SmoothTest, ...]
    dependence: Array  # means over rows: (model-based or robust, theta or tau, estimate and 95% limits)
    convergence: Convergence
    notes: tuple[str, ...]  # the warnings that the fit gave
    margins: Margins = field(default_factory=Margins)
    remarks: tuple[str, ...] = ()  # for the summary alone
    independence: IndependenceResult | None = None
    tau_groups: tuple[
        tuple[str, float], ...
    ] = ()  # all rows, then each level in the dependence: label and size
    mean_taus: Array | None = None  # (groups, model-based or robust, estimate and 95% limits)
    incidence: Array | None = None  # rows of time, the model's mean incidence, Aalen-Johansen's and its error
    treated: int | None = None
    last_seen: tuple[float, ...] | None = None  # each margin's greatest finite bound, rounded up
    last_seen_in_strata: tuple[tuple[float, ...], ...] | None = None  # the same, by margin and stratum
    weight_type: str | None = None  # what the weights were read as
    ranges: dict[str, Range] = field(default_factory=dict)  # of numeric columns, to audit new rows
    unpaired: bool = False  # no row observed both margins, so copula "I" only stands in for an unknown one
    public_notes: bool = False  # those of an older file may quote rows
    copula_chosen: bool = False  # from the data
    delayed: bool = False  # entry selected on each margin through the other
    first_log_likelihood: float | None = None  # under two stages, that of the first
    shrunk: Shrunk | None = (
        None  # `fit` then has the other terms, given each row's prediction from the other rows
    )
    selection: Selection | None = None
    # Where one margin is death: both without the copula. This fit then answers only for what that one cannot.
    cause_specific: "FittedModel | None" = None
    dying: Dying | None = None

    @classmethod
    def of(cls, schema: Schema, design: Design, model: Model, fit: Fit) -> "FittedModel":
        robust = with_sandwich(model.likelihood, fit) if fit.meat is None else fit
        assert robust.meat is not None
        convergence = Convergence(
            fit.converged,
            float(np.abs(fit.gradient).max()),
            is_positive(fit.curvature),
            eigenvalue_range(fit.curvature),
            fit.n_iter,
            *margin_ranges(fit, model.outcomes, model.covariates),
        )
        tests = tuple(smooth_tests(model, fit))
        fit = fit if fit is robust else fit.with_errors(freedom=robust.freedom)
        fitted = cls(
            schema,
            design,
            fit,
            robust.meat,
            tests,
            np.full((2, 2, 3), np.nan),
            convergence,
            (),
            model.margins,
        )
        ends, strata = model.outcomes.last, model.covariates.strata
        informing = [list(model.margins) if design.shared_baseline else [v] for v in model.margins]
        seen = tuple(
            tuple(
                rounded_up(max(ends[u, strata[u] == k].max(initial=0) for u in informing[v]))
                for k in range(len(fit.structure.baselines[v]))
            )
            for v in model.margins
        )
        return replace(fitted, last_seen=tuple(map(max, seen)), last_seen_in_strata=seen)

    def with_dependence(self, model: Model, groups: dict[str, Array]) -> "FittedModel":
        """`groups` holds masks of the rows over which to average Kendall's tau."""
        both, dependence = [self.reported(robust) for robust in (False, True)], list[Array]()
        for one in both:
            etas = curves.dependence(one, model.covariates, 0.95)
            values = [curves.theta_and_tau(one, etas, tau) for tau in (False, True)]
            dependence.append(np.average(values, axis=2, weights=model.row_weights))
        fitted = replace(self, dependence=np.array(dependence))
        if not self.fit.structure.joint:
            return fitted
        weights = np.array(list(groups.values())) * model.row_weights
        shares = weights / weights.sum(axis=1, keepdims=True)
        taus = np.stack([mean_tau(one, model.covariates, shares, 0.95) for one in both], axis=1)
        return replace(
            fitted, tau_groups=tuple(zip(groups, weights.sum(axis=1).tolist(), strict=True)), mean_taus=taus
        )

    def without_dependence(self) -> "FittedModel":
        return replace(
            self,
            unpaired=True,
            tau_groups=(("all", self.fit.n_observations),),
            mean_taus=np.full((1, 2, 3), np.nan),
        )

    @property
    def follow_up(self) -> tuple[float, ...]:
        """Until when each margin was observed, or under a shared baseline either of them."""
        return self.last_seen or tuple(float(self.follow_up_in_strata(v).max()) for v in self.margins)

    def follow_up_in_strata(self, margin: int) -> Array:
        """A model from an older file knows only its baselines' last knots."""
        baselines = self.fit.structure.baselines[margin]
        if self.last_seen_in_strata:
            return np.array(self.last_seen_in_strata[margin])
        if self.last_seen and len(baselines) == 1:
            return np.array([self.last_seen[margin]])
        return np.array([baseline.time(np.ones(1))[0] for baseline in baselines])

    def owner(self, equation: int | str) -> "FittedModel":
        """The fit that answers for an equation. Entry that needs both to be event-free leaves death to the copula."""
        index = EQUATIONS.index(equation) if equation in EQUATIONS else equation
        needs_copula = index == DEPENDENCE or (
            self.delayed and index == self.margins.death and not self.design.shares
        )
        return self if needs_copula or self.cause_specific is None else self.cause_specific

    def owners(self) -> Iterator[tuple["FittedModel", list[str]]]:
        """Each with the names of its equations."""
        for part in (self,) if self.cause_specific is None else (self.cause_specific, self):
            yield part, [name for name in IN_TABLES if self.owner(name) is part]

    def hazards(self, margins: tuple[int, ...]) -> tuple["FittedModel", Hazards]:
        """What gives these margins' chances in the presence of death, and the part that fitted its events."""
        facing = [margin for margin in margins if self.margins.faces_death(margin)]
        if not margins or (facing and self.dying is None):
            return self, Hazards(self.predictive, terminal=self.margins.death if margins else None)
        part = self.owner((facing or margins)[0])
        if not facing or self.dying is None or self.dying.fitted is None:
            return part, Hazards(part._for_chances, others=part.fit.others)
        death = self.dying.fitted.predictive
        return part, Hazards(part._for_chances, death, *self.dying[1:], others=part.fit.others)

    @cached_property
    def _for_chances(self) -> Fit:
        """Copulas that fit alike may differ widely in tau, and yet hardly in a chance. So each gives its own."""
        if not self.fit.others or self.fit.spread is None:
            return self.predictive
        spread = self.fit.spread.copy()
        spread[1 : 1 + len(self.fit.others), self.fit.structure.equation_parameters[DEPENDENCE]] = 0
        return replace(self, fit=replace(self.fit, spread=spread)).predictive

    @property
    def worst_convergence(self) -> Convergence:
        """That of a part which failed, if one did."""
        parts = (self.cause_specific, self.dying and self.dying.fitted)
        return next((p.convergence for p in parts if p and not p.fit.converged), self.convergence)

    def located_terms(self) -> list[tuple[Term, slice]]:
        return list(zip(self.design.terms, self.fit.structure.block_slices, strict=True))

    def coefficients(self) -> tuple[list[tuple[str, str]], Array]:
        """The parametric coefficients' equations and names, and the matrix that gives them from the parameters."""
        structure = self.fit.structure
        identity = np.eye(structure.n_parameters)
        intercept = 1.0 * (np.arange(structure.n_parameters) == structure.dependence_intercept)
        rows = [("dependence", "Intercept", intercept)] if structure.joint else []
        for term, where in self.located_terms():
            if term.penalty is None:
                maps = identity[where] / term.scale[:, None]
                rows += [(term.equation, column, row) for column, row in zip(term.columns, maps, strict=True)]
                if term.equation == "dependence":
                    intercept -= term.center @ maps
        rows.sort(key=lambda row: IN_TABLES.index(row[0]))
        return [row[:2] for row in rows], np.reshape([row[2] for row in rows], (-1, structure.n_parameters))

    def intervals(self, robust: bool, level: float) -> tuple[Array, ...]:
        """Of the `coefficients`: estimates, errors, p-values, and lower and upper limits.

        After a selection, a pick's error is that which would give its 95% interval's width.
        """
        maps, df = self.coefficients()[1], self.coefficient_df(robust)
        coef = maps @ self.fit.parameters
        se = np.sqrt(np.maximum(((maps @ self.covariance(robust)) * maps).sum(axis=1), np.finfo(float).tiny))
        half, shown = critical_values(level, df) * se, np.where(df < LEAST_DF, np.nan, se)
        if (selection := self.selection) is None:
            return coef, shown, t_test(coef / se, df), coef - half, coef + half
        spare = self._spare_by_parameter()[np.abs(maps).argmax(axis=1)]
        if self.fit.structure.joint:
            spare[maps[:, self.fit.structure.dependence_intercept] != 0] = np.nan
        shrunk, sign = maps @ selection.parameters, np.where(coef < 0, -1, 1)
        t = np.where(np.isnan(spare), coef, maps @ selection.deflated) / se
        limits = [se * (t - sign * selection.reach(t, df, spare, level)), coef + sign * half, shrunk]
        shown, p = shown * selection.widening(coef / se, t, df, spare), selection.p(t_test(t, df), 1, spare)
        return shrunk, shown, p, np.min(limits, axis=0), np.max(limits, axis=0)

    def _spare_by_parameter(self) -> Array:
        assert self.selection is not None
        found = np.full(len(self.fit.parameters), np.nan)
        for spare, where in zip(self.selection.spare, self.fit.structure.block_slices, strict=True):
            found[where] = spare
        return found

    def reported(self, robust: bool) -> Fit:
        """The fit as `under` gives it. After a selection its picks are shrunk, with the doubt of their intervals."""
        fit = self.under(robust)
        if self.selection is None:
            return fit
        se, spare = np.sqrt(np.diag(self.covariance(robust)).clip(1e-300)), self._spare_by_parameter()
        df = freedom_of(fit, np.eye(len(se)))
        wider = self.selection.widening(fit.parameters / se, self.selection.deflated / se, df, spare)
        spread = np.diag(se * np.sqrt(np.maximum(wider**2 - 1, 0)))[~np.isnan(spare)]
        spread = spread if fit.spread is None else np.vstack([fit.spread, spread])
        return replace(fit, parameters=self.selection.parameters, spread=spread)

    @cached_property
    def predictive(self) -> Fit:
        """The fit that predicts. It reads rows as `covariates` gives them."""
        return self.reported(False) if self.shrunk is None else self.shrunk.widened(self.fit)

    def covariates(self, table: Table, rows: Array | None = None) -> Covariates:
        found = covariates_of(self.design, table, rows)
        return (
            found
            if self.shrunk is None
            else self.shrunk.added_to(found, self.design, table, rows, self.margins.count)
        )

    @property
    def doubts_copula(self) -> bool:
        """Whether the intervals allow for other copulas."""
        others = 0 if self.shrunk is None else len(self.shrunk.compensation)
        return self.fit.spread is not None and len(self.fit.spread) > others

    def coefficient_df(self, robust: bool) -> Array:
        return freedom_of(self.under(robust), self.coefficients()[1])

    def is_robust(self, asked: bool) -> bool:
        return flag("robust", asked) or self.fit.meat is not None

    def critical_value(self, level: float) -> float:
        """How many standard errors a curve's interval at `level` reaches."""
        return critical_value(level, self.fit.df)

    def is_net(self, margin: int) -> bool:
        """Whether the margin's effects are those of a world without death, which only the copula lets us see."""
        return self.margins.cut_short(margin) and self.owner(margin).fit.structure.joint

    def kind_of_effect(self, equation: str) -> str:
        """What to say before "hazard ratio" and the like."""
        margins = [v for v in MARGINS if equation in ("shared", EQUATIONS[v]) and self.margins.faces_death(v)]
        return "net " if any(map(self.is_net, margins)) else "cause-specific " if margins else ""

    @cached_property
    def inputs(self) -> list[str]:
        """The columns that predictions read. After a selection, death may have some of its own."""
        of_death = self.dying.fitted.design.inputs if self.dying and self.dying.fitted else ()
        return list(dict.fromkeys([*self.design.inputs, *of_death]))

    def under(self, robust: bool) -> Fit:
        """The fit, with its sandwich if that is asked for."""
        asked = flag("robust", robust) and self.fit.meat is None
        return self.fit.with_errors(meat=self.score_covariance) if asked else self.fit

    def covariance(self, robust: bool) -> Array:
        return (self._sandwich if self.is_robust(robust) else self.fit.bread) + self.fit.doubt()

    @cached_property
    def _sandwich(self) -> Array:
        return sandwich(self.fit.bread, self.score_covariance)
