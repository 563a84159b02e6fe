"""What every task of a scan is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._common import Array
from .._model.batch import NullFits
from .._model.fit import Fit
from .._model.model import Model
from .._parallel.workers import Results
from .._search.features import Effects, effects_of
from .._search.survey import FEW_CARRIERS, count_carriers
from .adjusted import Adjusted, CovariateSpace, Products
from .one_step import OneStep
from .relatives import Relatives
from .residual_test import ResidualTest

ESTIMATES = ("none", "one-step", "exact", "penalised", "failed", "approximate")
TESTS = ("score", "likelihood ratio", "saddlepoint")
_FEW_EVENTS = 10


@dataclass(frozen=True, eq=False)
class ScanPlan:
    model: Model
    fit: Fit
    robust: bool = False
    saddlepoint: bool = False
    relatives: Relatives | None = None  # if any cluster has several rows

    def __reduce__(self) -> tuple[Any, ...]:
        return ScanPlan, (self.model, self.fit, self.robust, self.saddlepoint, self.relatives)

    @property
    def effects(self) -> Effects:
        return effects_of(self.model)

    @property
    def n_effects(self) -> int:
        return len(self.effects.in_margins)

    @property
    def clustered(self) -> bool:
        return self.model.clusters is not None

    @property
    def sandwiched(self) -> bool:
        """Whether score tests take their variances from the data."""
        return self.robust or self.clustered or self.saddlepoint

    @cached_property
    def event_rate(self) -> float:
        """The events of a row that bear on one effect."""
        rates = self.model.outcomes.events.mean(axis=1)
        return float(min(rates[list(effect)].sum() for effect in self.effects.in_margins))

    def _enough_carriers(self, n_versions: int) -> float:
        """In cells of X. A split feature has two for a row, and a member of a cluster is in a row for each partner."""
        repeats = max(1 / self.model.row_weights.mean(), 1) if n_versions > 1 else 1
        episodes = 1.0
        if self.model.margins.episodes and self.model.clusters is not None:
            episodes = np.bincount(self.model.clusters).mean()
        return repeats * max(episodes * FEW_CARRIERS, n_versions * _FEW_EVENTS / self.event_rate)

    def has_few_carriers(self, raw: Array, adjusted: Adjusted | None) -> Array:
        """`raw` is (versions, rows, features, width). `adjusted` is given for features of one column."""
        enough = self._enough_carriers(len(raw))
        if adjusted is None:
            return count_carriers(raw) < enough
        # No feature has fewer carriers than half its effective rows, and homozygotes can halve those.
        rows, few = 2 * adjusted.effective_rows, np.zeros(raw.shape[2], dtype=bool)
        if len(doubted := np.flatnonzero(rows < 8 * enough)):
            few[doubted] = count_carriers(raw[:, :, doubted]) < enough
        # A dosage has no exact zeros to count, nor has what remains of a feature that is nearly an adjusted one.
        uncounted = adjusted.alleles | (adjusted.explained > adjusted.powers[0])
        return few | (uncounted & adjusted.varies & (rows < enough))

    @cached_property
    def fits(self) -> NullFits:
        return NullFits.on_all_rows(self.model, self.fit)

    @cached_property
    def covariates(self) -> CovariateSpace:
        return CovariateSpace.of(self.model, self.relatives)

    @cached_property
    def residual_test(self) -> ResidualTest:
        return ResidualTest.of(self.covariates, self.fits)

    @cached_property
    def one_step(self) -> OneStep:
        return OneStep.of(self.covariates, self.fits)

    @cached_property
    def products(self) -> Products:
        """The sums that this scan needs of each feature."""
        parts = [self.residual_test.weights] if self.sandwiched else []
        parts += [(self.one_step.gradients, self.one_step.curvatures)] if self.saddlepoint else []
        return self.covariates.products(*zip(*parts, strict=True))

    def adjust(self, raw: Array) -> Adjusted:
        """`raw` is (versions, rows, features, 1), of which the first version is taken."""
        return self.covariates.adjust(raw[0, :, :, 0].T, self.products)

    def untested(self, n_features: int) -> Results:
        """Arrays with the features last. `estimate` and `test` are places in ESTIMATES and TESTS."""
        by_effect = (self.n_effects, n_features)
        return (
            {"chi2": np.full(n_features, np.nan), "df": np.zeros(n_features, dtype=int)}
            | {name: np.full(by_effect, np.nan) for name in ("coef", "se", "margin_chi2")}
            | {"margin_df": np.zeros(by_effect, dtype=int)}
            | {name: np.zeros(n_features, dtype=np.int8) for name in ("estimate", "test")}
            | {name: np.zeros(n_features, dtype=bool) for name in ("few_carriers", "leaks")}
        )


def any_p_below(results: Results, level: float) -> Array:
    """Whether a feature's joint test, or that of one margin, passes this level."""
    chi2, df = (np.vstack([results[name], results[f"margin_{name}"]]) for name in ("chi2", "df"))
    return ((df > 0) & (chi2 > special.chdtri(np.arange(df.max(initial=0) + 1), level)[df])).any(axis=0)


def agreeing_errors(coef: Array, chi2: Array, otherwise: Array) -> Array:
    """The standard errors under which each estimate's Wald test has this statistic."""
    with np.errstate(all="ignore"):
        return np.where((chi2 > 1e-8) & (coef != 0), np.abs(coef) / np.sqrt(chi2), otherwise)
