"""A fitted model's estimates on the user's scale, as frames."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np
import pandas as pd

from .._checks import critical_value, real_numbers
from .._common import EQUATIONS, IN_TABLES, MARGINS, Array, by_equations, listing
from .._data.schema import Schema
from .._design.recipe import PlainColumns
from .._inference.chisquare import wald, wald_p
from .._inference.fitted import FittedModel
from .._model.time_varying import TimeVarying
from .._shrinkage.terms import located

MOST_SHRUNK = 10  # of each equation's shrunken coefficients, in a summary or a figure
P = ParamSpec("P")


def _by_owner(
    table: Callable[Concatenate[FittedModel, P], pd.DataFrame],
) -> Callable[Concatenate[FittedModel, P], pd.DataFrame]:
    """Each equation's rows come from the fit that answers for it."""

    @wraps(table)
    def joined(fitted: FittedModel, /, *args: P.args, **options: P.kwargs) -> pd.DataFrame:
        if fitted.cause_specific is None:
            return table(fitted, *args, **options)
        tables = [
            table(part, *args, **options).query(f"equation in {names}") for part, names in fitted.owners()
        ]
        return by_equations([rows for rows in tables if len(rows)] or tables[:1])

    return joined


def column_names(schema: Schema) -> tuple[str, ...]:
    return schema.names or tuple(map(schema.name, range(schema.n_columns)))


def _reported(fitted: FittedModel) -> tuple[pd.MultiIndex, Array]:
    names, maps = fitted.coefficients()
    return pd.MultiIndex.from_tuples(names, names=["equation", "term"]), maps


def covariance_table(fitted: FittedModel) -> pd.DataFrame:
    """It is 0 between coefficients that come from different fits."""
    names = _reported(fitted)[0]
    table = np.zeros((len(names), len(names)))
    for part, equations in fitted.owners():
        own, maps = _reported(part)
        maps, at = maps[own.isin(equations, "equation")], names.isin(equations, "equation")
        reported = part if part.selection is None else replace(part, fit=part.reported(False))
        table[np.ix_(at, at)] = maps @ reported.covariance(False) @ maps.T
    return pd.DataFrame(table, index=names, columns=names)


@_by_owner
def freedom_table(fitted: FittedModel, robust: bool) -> pd.DataFrame:
    return _reported(fitted)[0].to_frame(index=False).assign(df=fitted.coefficient_df(robust))


@_by_owner
def coefficient_table(fitted: FittedModel, robust: bool, level: float = 0.95) -> pd.DataFrame:
    """A coefficient that a sandwich cannot test has no error or p-value, and its interval has no ends."""
    coef, se, p, lower, upper = fitted.intervals(robust, level)
    names = _reported(fitted)[0].to_frame(index=False)
    return names.assign(coef=coef, se=se, z=coef / se, p=p, lower=lower, upper=upper)


@_by_owner
def shrunk_table(fitted: FittedModel, level: float = 0.95, most: int | None = None) -> pd.DataFrame:
    """Posterior means, standard deviations and limits, which test nothing.

    With `most`, only so many of each equation's largest, for one standard deviation of their columns.
    """
    assert fitted.shrunk is not None
    terms = fitted.design.shrunk
    scale = np.concatenate([term.scale for term in terms])
    names = pd.DataFrame(
        [(t.equation, column) for t in terms for column in t.columns], columns=["equation", "term"]
    )
    coef, se = fitted.shrunk.means / scale, fitted.shrunk.errors / scale
    half = critical_value(level) * se
    table = names.assign(coef=coef, se=se, z=np.nan, p=np.nan, lower=coef - half, upper=coef + half)
    largest = np.argsort(-np.abs(fitted.shrunk.means), kind="stable")
    return table if most is None else table.iloc[largest].groupby("equation").head(most)


def every_coefficient(
    fitted: FittedModel, robust: bool, level: float = 0.95, most: int | None = None
) -> pd.DataFrame:
    """In each equation, those that are not shrunk and then those that are."""
    table = coefficient_table(fitted, robust, level)
    if fitted.shrunk is None:
        return table
    return by_equations([part for part in (table, shrunk_table(fitted, level, most)) if len(part)])


def ratio_table(fitted: FittedModel, coefficients: pd.DataFrame) -> pd.DataFrame:
    links, table = fitted.fit.structure.links, coefficients.copy()
    ratios = {"shared": links[0].ratio, "margin1": links[0].ratio, "margin2": links[1].ratio}
    measures = {name: ratio and fitted.kind_of_effect(name) + ratio for name, ratio in ratios.items()}
    table["measure"] = table["equation"].map(measures)
    if (changing := is_changing(fitted, table)).any():
        averaged = table["measure"].map(
            lambda name: f"mean {name}".replace("hazard", "cumulative hazard"), na_action="ignore"
        )
        table["measure"] = table["measure"].mask(changing, averaged)
    table = table[table["measure"].notna()].rename(columns={"coef": "ratio"}).reset_index(drop=True)
    with np.errstate(over="ignore"):
        table[["ratio", "lower", "upper"]] = np.exp(table[["ratio", "lower", "upper"]])
    return table[["equation", "term", "measure", "ratio", "lower", "upper", "p"]]


@_by_owner
def smooth_table(fitted: FittedModel) -> pd.DataFrame:
    design, names = fitted.design, []
    for margin, stratum, *_ in fitted.fit.structure.distinct_baselines():
        label = design.strata_labels[margin][stratum]
        equation = "shared" if design.shared_baseline else EQUATIONS[margin]
        names.append((equation, f"baseline[{label}]" if label else "baseline"))
    names += [(term.equation, term.label) for term in design.terms if term.penalty is not None]
    names += [(equation, f"tv({column})") for equation, column, _ in time_varying_columns(fitted)]
    rows = [(*name, *test) for name, test in zip(names, fitted.smooth_tests, strict=True)]
    rows.sort(key=lambda row: IN_TABLES.index(row[0]))
    return _after_selection(
        fitted, pd.DataFrame(rows, columns=["equation", "term", "edf", "ref_df", "chi2", "p"]), "ref_df"
    )


def _after_selection(fitted: FittedModel, tests: pd.DataFrame, df: str) -> pd.DataFrame:
    if fitted.selection is None:
        return tests
    known = {
        (t.equation, t.label): spare
        for t, spare in zip(fitted.design.terms, fitted.selection.spare, strict=True)
    }
    spare = np.array([known.get(key, np.nan) for key in zip(tests["equation"], tests["term"], strict=True)])
    return tests.assign(p=fitted.selection.p(tests["p"].to_numpy(), tests[df].to_numpy().clip(1), spare))


@_by_owner
def term_table(fitted: FittedModel, robust: bool) -> pd.DataFrame:
    fit, structure, rows = fitted.under(robust), fitted.fit.structure, []
    covariance = fitted.covariance(robust)
    tested = fit.parameters if fitted.selection is None else fitted.selection.deflated
    # The tests of the baselines come first, and then those of the smooths.
    smooth_tests = iter(fitted.smooth_tests[len(structure.distinct_baselines()) :])
    for number, (term, where) in enumerate(fitted.located_terms()):
        if term.penalty is not None:
            test = next(smooth_tests)
            rows.append((term.equation, term.label, test.chi2, test.ref_df, test.p))
            continue
        spans = _changes_of(fitted, number)
        at, label = np.r_[(where, *spans)], f"tv({term.label})" if spans else term.label
        estimate, spread = _unsmoothed(fitted, spans, robust) if spans else (tested, covariance)
        chi2 = wald(estimate[at], spread[np.ix_(at, at)])
        rows.append((term.equation, label, chi2, len(at), wald_p(chi2, len(at), fit.df_of_term(where.start))))
    rows.sort(key=lambda row: IN_TABLES.index(row[0]))
    table = pd.DataFrame(rows, columns=["equation", "term", "chi2", "df", "p"])
    table = table.astype(dict.fromkeys(["chi2", "df", "p"], float))
    return _after_selection(fitted, table.assign(chi2=table["chi2"].where(table["p"].notna())), "df")


def _changes_of(fitted: FittedModel, term: int) -> list[slice]:
    """The parameters of that term's changes with time."""
    changes = zip(fitted.fit.structure.time_varying, fitted.fit.structure.time_varying_slices, strict=True)
    return [where for change, where in changes if change.block == term]


def _unsmoothed(fitted: FittedModel, spans: list[slice], robust: bool) -> tuple[Array, Array]:
    """One Newton step to the estimates without these parameters' penalties, and their covariance.

    A test at the chosen smoothing would count the data twice, and reject twice as often as it should.
    """
    fit = fitted.fit
    kept = [penalty.parameters not in spans for penalty in fit.structure.penalties]
    free = replace(fit, smoothing=fit.smoothing * kept)
    estimate = fit.parameters + free.bread @ (fit.penalty - free.penalty) @ fit.parameters
    return estimate, replace(fitted, fit=free).covariance(robust)


def time_varying_columns(fitted: FittedModel) -> list[tuple[str, str, TimeVarying]]:
    """Each change with time, after its equation and the name of its column."""
    # A term may be shared and yet change in one margin alone.
    terms, equations = fitted.design.terms, {(0,): "margin1", (1,): "margin2", (0, 1): "shared"}
    return [
        (equations[v.margins], terms[v.block].columns[v.column], v) for v in fitted.fit.structure.time_varying
    ]


def is_changing(fitted: FittedModel, table: pd.DataFrame) -> Array:
    """For each row of a table of coefficients, whether its term is in tv()."""
    changing = {(equation, column) for equation, column, _ in time_varying_columns(fitted)}
    return pd.MultiIndex.from_frame(table[["equation", "term"]]).isin(changing)


def tau_table(fitted: FittedModel, robust: bool) -> pd.DataFrame:
    if fitted.mean_taus is None and fitted.fit.structure.joint:
        raise ValueError("This model was saved by a release that kept no table of tau. Fit it again.")
    taus = (
        np.empty((0, 3)) if fitted.mean_taus is None else fitted.mean_taus[:, int(fitted.is_robust(robust))]
    )
    groups = pd.DataFrame(list(fitted.tau_groups), columns=["rows", "n"])
    return pd.concat([groups, pd.DataFrame(taus, columns=["estimate", "lower", "upper"])], axis=1)


def incidence_table(fitted: FittedModel) -> pd.DataFrame:
    return pd.DataFrame(fitted.incidence, columns=["time", "model", "aalen_johansen", "se"])


def smooth_curve(fitted: FittedModel, label: str, equation: str, values: Any, z: float) -> pd.DataFrame:
    smooths = {
        (t.equation, t.label): (part, t, where)
        for part, equations in fitted.owners()
        for t, where in part.located_terms()
        if t.penalty is not None and t.equation in equations
    }
    if (equation, label) not in smooths:
        known = listing(f"{smooth} in {name}" for name, smooth in smooths) or "none"
        raise ValueError(f"The model has no smooth {label!r} in {equation!r}. Its smooths are: {known}.")
    fitted, term, where = smooths[equation, label]
    grid = np.linspace(*fitted.design.smooth_range(term), 200)
    points = grid if values is None else real_numbers("values", values).ravel()
    if not np.isfinite(points).all():
        raise ValueError("values must be finite numbers, without NaN.")
    basis = fitted.design.smooth_basis(term, points)
    effect = basis @ fitted.predictive.parameters[where]
    half = z * np.sqrt(((basis @ fitted.predictive.covariance[where, where]) * basis).sum(axis=1))
    return pd.DataFrame({"value": points, "effect": effect, "lower": effect - half, "upper": effect + half})


def importances(fitted: FittedModel) -> Array:
    """For each input column, the Wald statistic of all the coefficients whose terms read it."""
    return np.sum([_importances(*owner) for owner in fitted.owners()], axis=0)


def _importances(fitted: FittedModel, equations: list[str]) -> Array:
    parameters: dict[str, list[int]] = {}
    for number, (term, where) in enumerate(fitted.located_terms()):
        for name in dict.fromkeys(term.inputs if term.equation in equations else ()):
            parameters.setdefault(name, []).extend(np.r_[(where, *_changes_of(fitted, number))])
    fit = fitted.fit
    statistics = {
        name: wald(fit.parameters[at], fit.covariance[np.ix_(at, at)]) for name, at in parameters.items()
    }
    for term, where in (pair for pair in located(fitted.design) if pair[0].equation in equations):
        assert fitted.shrunk is not None
        squares = (fitted.shrunk.means[where] / fitted.shrunk.errors[where].clip(1e-100)) ** 2
        plain = term.recipe.names if isinstance(term.recipe, PlainColumns) else None
        by_column = zip(*plain, strict=True) if plain else [term.inputs] * len(squares)
        for names, square in zip(by_column, squares.tolist(), strict=True):
            statistics |= {name: statistics.get(name, 0.0) + square for name in names}
    return np.array([statistics.get(name, 0.0) for name in column_names(fitted.schema)])


def risk_offsets(fitted: FittedModel) -> Array:
    """What centring took out of each margin's terms."""
    offsets = np.zeros(2)
    estimates = [(term, fitted.predictive.parameters[where]) for term, where in fitted.located_terms()]
    if fitted.shrunk is not None:
        estimates += [(term, fitted.shrunk.means[where]) for term, where in located(fitted.design)]
    for term, values in estimates:
        offsets += values @ (term.center / term.scale) * np.isin(MARGINS, term.equations)
    return offsets


def by_equation(fitted: FittedModel) -> dict[str, pd.Series]:
    table = every_coefficient(fitted, False)
    return {
        e: table[table["equation"] == e].set_index("term")["coef"]
        for e in (*(EQUATIONS[k] for k in fitted.margins.equations), *table["equation"].unique())
    }


class Coefficients(dict[str, pd.Series]):
    """``{equation: Series}``.

    `RFE` and `SelectFromModel` read ``coef_`` in preference to ``feature_importances_``, and need one
    number for each input column. So as an array, this is ``feature_importances_``.
    """

    ndim = 1

    def __init__(self, series: dict[str, pd.Series], importances: Array) -> None:
        super().__init__(series)
        self._importances = importances

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._importances, dtype=dtype)
