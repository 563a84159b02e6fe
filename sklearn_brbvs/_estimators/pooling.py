"""Rubin's rules, for fits to several imputations."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._common import EQUATIONS, listing, warn
from .._design.design import Design
from .._inference.fitted import FittedModel
from .._inference.freedom import critical_values, t_test
from .._model.fit import Fit
from .._model.starts import tau_curve
from .._present.tables import every_coefficient, freedom_table
from ..copulas import get_copula
from ..copulas._registry import get_family
from ..exceptions import InferenceWarning
from .regressor import CopulaSurvivalRegressor
from .scales import with_common_scalers
from .unwrap import layers

_MOST_SPREAD_RATIO = 3
_STEP = 1e-3


def pool(models: Iterable[Any], *, robust: bool = False, level: float = 0.95) -> pd.DataFrame:
    """One table of coefficients from fits of the same model to several imputations of the data, by Rubin's rules.

    Parameters
    ----------
    models : fitted estimators
        At least two, with the same settings and terms. Each may be wrapped as for
        :func:`~sklearn_brbvs.metrics.unwrap`. If they chose different copulas, the dependence is put on the scale of
        the commonest, through Kendall's tau. The table's ``attrs["copula"]`` names it. If Pipelines scaled their
        imputations differently, each coefficient is for the mean of its column's scales: after a ``StandardScaler``,
        for the mean standard deviation.
    robust, level
        As in :meth:`~CopulaSurvivalRegressor.coef_table`.

    Returns
    -------
    DataFrame
        The columns of ``coef_table``, and then ``df`` and ``missing_information``. Tests and intervals use the t
        distribution with Barnard and Rubin's degrees of freedom. The fraction of missing information is the share of a
        coefficient's variance that the imputation adds.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor, pool
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", 200, 3, random_state=0, return_X_y=True)
    >>> filled = [X.assign(x3=X["x3"].mask(X.index < 5, guess)) for guess in (-0.5, 0, 0.5)]
    >>> pool(CopulaSurvivalRegressor().fit(one, y) for one in filled).shape
    (7, 10)
    """
    if hasattr(models, "fit") or len(given := list(models)) < 2:
        raise ValueError(
            "pool needs a list of at least two models, each fitted to another imputation of the data."
        )
    fits = [list(layers(model))[-1] for model in given]
    _require_the_same_model(fits, [fit.coef_table(robust) for fit in fits])
    rescaled = with_common_scalers(given)
    _require_the_same_scales([fitted.design for fitted in rescaled])
    tables = [every_coefficient(fitted, robust) for fitted in rescaled]
    copula = _on_one_scale([fit._fitted.fit for fit in fits], tables)
    count, estimates = len(fits), np.array([table["coef"] for table in tables])
    within, spread = np.mean([table["se"] ** 2 for table in tables], axis=0), estimates.var(axis=0, ddof=1)
    if estimates.size and (spread <= 1e-20 * within).all():
        warn(
            "All the models have the same estimates, so the imputations were not drawn at random.",
            InferenceWarning,
        )
    total = within + (1 + 1 / count) * spread
    added, complete = (
        1 - within / total,
        np.min(
            [_freedom(fitted, table, robust) for fitted, table in zip(rescaled, tables, strict=True)], axis=0
        ),
    )
    with np.errstate(all="ignore"):
        observed = np.where(
            np.isinf(complete), np.inf, (complete + 1) / (complete + 3) * complete * (1 - added)
        )
        df = 1 / (added**2 / (count - 1) + 1 / observed) if spread.any() else complete
    coef, se = estimates.mean(axis=0), np.sqrt(total)
    half = critical_values(level, df) * np.nan_to_num(se, nan=1)
    pooled = tables[0][["equation", "term"]].assign(
        coef=coef,
        se=se,
        z=coef / se,
        p=t_test(coef / se, df),
        lower=coef - half,
        upper=coef + half,
        df=df,
        missing_information=added + 2 * (1 - added) / (df + 3),
    )
    if fits[0]._fitted.shrunk is not None:
        pooled[["z", "p"]] = pooled[["z", "p"]].where(tables[0]["p"].notna(), axis=0)
    pooled.attrs["copula"] = copula if fits[0].copula_ else None
    return pooled


def _freedom(fitted: FittedModel, table: pd.DataFrame, robust: bool) -> list[float]:
    """A shrunken coefficient's error is taken as known."""
    known = freedom_table(fitted, robust).set_index(["equation", "term"])["df"].to_dict()
    return [known.get(name, np.inf) for name in zip(table["equation"], table["term"], strict=True)]


def _on_one_scale(fits: list[Fit], tables: list[pd.DataFrame]) -> str:
    """Change the tables' dependence to one family's, exactly at the mean row and to first order about it."""
    families = [fit.structure.family for fit in fits]
    if len(codes := Counter(family.code for family in families)) == 1:
        return families[0].code
    centres = np.array([fit.parameters[fit.structure.dependence_intercept] for fit in fits])
    taus = [
        f.tau(f.theta(eta + _STEP * np.array([0, -1, 1]))) for f, eta in zip(families, centres, strict=True)
    ]
    common = get_family(codes.most_common(1)[0][0])
    least, most = tau_curve(common)[1][[0, -1]]
    common = common if least + 0.01 < np.min(taus) and np.max(taus) < most - 0.01 else get_family("N")
    for table, centre, near in zip(tables, centres, taus, strict=True):
        moved, below, above = common.eta(get_copula(common.code).theta_from_tau(near))
        slope, rows = (above - below) / (2 * _STEP), table.index[table["equation"] == "dependence"]
        table.loc[rows, ["coef", "se"]] *= [slope, abs(slope)]
        table.loc[rows[0], "coef"] += moved - slope * centre
    return common.code


def _require_the_same_model(fits: list[CopulaSurvivalRegressor], tables: list[pd.DataFrame]) -> None:
    def described(fit: CopulaSurvivalRegressor, table: pd.DataFrame) -> list[str]:
        smooths = fit.smooth_table()
        terms = [
            f"{term} in {equation}"
            for part in (table, smooths)
            for equation, term in part[["equation", "term"]].to_numpy()
        ]
        settings = (
            "a chosen copula"
            if fit._fitted.copula_chosen and fit.copula_ != "I"
            else f"copula {fit.copula_}",
            "margins " + " and ".join(fit.margins_),
            f"death in margin {fit.terminal_}" if fit.terminal_ else "no death",
            *(f"{kind}effects" for kind in dict.fromkeys(map(fit._fitted.kind_of_effect, EQUATIONS)) if kind),
            f"method {fit.method_}",
            "shrinkage" if fit._fitted.shrunk else "no shrinkage",
        )
        return [*settings, f"{fit.n_observations_:.10g} rows", *terms]

    first = described(fits[0], tables[0])
    for number, (fit, table) in enumerate(zip(fits, tables, strict=True)):
        if (own := described(fit, table)) != first:
            differences = listing(dict.fromkeys(x for x in first + own if (x in first) != (x in own)))
            raise ValueError(
                f"Models 0 and {number} differ in {differences or 'the order of their terms'}, so they cannot "
                "be pooled. "
                "Fit the same formulas, copula and links to every imputation, with the same levels of each factor."
            )
        if not fit.convergence_.converged:
            raise ValueError(
                f"Model {number} did not converge. Leave it out, or fit a simpler model to every imputation."
            )


def _require_the_same_scales(designs: list[Design]) -> None:
    """Coefficients of the same name can be averaged only if their columns mean the same in every copy."""
    learned = []
    for terms in zip(*(design.terms + design.shrunk for design in designs), strict=True):
        if terms[0].penalty is not None:
            continue
        # Imputation does not change a number's spread severalfold, but it may change a rare level's.
        spreads = np.array([term.scale for term in terms])
        pieces = [[piece for product in term.recipe.products for piece in product] for term in terms]
        is_numeric = all(piece.levels is None for piece in pieces[0])
        if is_numeric and (spreads.max(axis=0) > _MOST_SPREAD_RATIO * spreads.min(axis=0)).any():
            raise ValueError(
                f"The spread of {terms[0].label!r} differs over {_MOST_SPREAD_RATIO}-fold between the fits, so they "
                "cannot be pooled. Give each column the same units and the same place in every imputation."
            )
        if len({tuple(piece.variable.tree for piece in some) for some in pieces}) > 1:
            learned.append(terms[0].label)
    if learned:
        warn(
            f"The terms {listing(dict.fromkeys(learned))} learn their centre, scale or knots from each imputation, so "
            "their coefficients do not mean the same in all the fits. Fix those values in the formula.",
            InferenceWarning,
        )
