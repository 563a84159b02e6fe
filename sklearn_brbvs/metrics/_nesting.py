"""Whether one fitted model is a special case of another, as far as the fits can tell."""

import numpy as np

from .._common import EQUATIONS, listing
from .._design.design import Design, Term
from .._design.recipe import Variable
from .._estimators.regressor import CopulaSurvivalRegressor

_USE_VUONG = "Compare models that are not nested by vuong_test or by AIC."
_SAME_DATA = "Fit both to the same rows, weights and preprocessing."

# What a variable computes, and from which columns.
Key = tuple[str, tuple[str, ...]]


def why_not_nested(smaller: CopulaSurvivalRegressor, larger: CopulaSurvivalRegressor) -> str | None:
    """The first evident reason, with its remedy."""
    return (
        _other_settings(smaller, larger)
        or _other_terms(smaller._fitted.design, larger._fitted.design)
        or _other_data(smaller, larger)
        or _nothing_added(smaller, larger)
    )


def _other_settings(smaller: CopulaSurvivalRegressor, larger: CopulaSurvivalRegressor) -> str | None:
    def settings(model: CopulaSurvivalRegressor) -> dict[str, object]:
        structure = model._fitted.fit.structure
        return {
            "copula": model.copula_,
            "df": getattr(structure.family, "df", None),
            "margins": model.margins_,
            "baseline": structure.baselines[0][0].scale,
            "n_basis": model.n_basis,
            "smoothing": "auto" if isinstance(model.smoothing, str) else model.smoothing,
        }

    first, second = settings(smaller), settings(larger)
    for name in first:
        if first[name] != second[name]:
            return f"they differ in {name} ({first[name]!r} and {second[name]!r}). {_USE_VUONG}"
    return None


def _other_terms(smaller: Design, larger: Design) -> str | None:
    advice = f"If the arguments are the wrong way round, swap them. {_USE_VUONG}"
    if larger.shared_baseline and not smaller.shared_baseline:
        return f"the larger shares its baseline between the margins, and the smaller does not. {advice}"
    for side, equation in enumerate(EQUATIONS):
        strata, theirs = _strata(larger, side), larger.terms_of(side)
        if not _strata(smaller, side) <= strata:
            return f"the smaller has strata in {equation} that the larger lacks. {advice}"
        read = _columns(strata.union(*(_keys(term, side) for term in theirs)))
        for term in smaller.terms_of(side):
            keys = _keys(term, side)
            alike = [other for other in theirs if _keys(other, side) == keys]
            straightened = term.penalty is not None and alike and all(len(t.columns) == 1 for t in alike)
            if straightened or not _columns(keys) <= read:
                return f"the smaller has {term.label!r} in {equation}, and the larger does not. {advice}"
            if term.equation != "shared" and alike and all(other.equation == "shared" for other in alike):
                return f"the larger shares {term.label!r} between the margins, and the smaller does not. {advice}"
    return None


def _other_data(smaller: CopulaSurvivalRegressor, larger: CopulaSurvivalRegressor) -> str | None:
    """A fit keeps no rows, but its knots and centres are fingerprints of them."""
    if not np.isclose(smaller.n_observations_, larger.n_observations_, rtol=1e-9, atol=0):
        sizes = f"{smaller.n_observations_:g} and {larger.n_observations_:g}"
        return f"they were fitted to {sizes} observations. {_SAME_DATA}"
    first, second = smaller._fitted, larger._fitted
    if first.design.shared_baseline != second.design.shared_baseline:
        return None  # sharing the baseline moves both knots and centres
    for side in (0, 1):
        if first.design.strata_labels[side] == second.design.strata_labels[side]:
            pairs = zip(
                first.fit.structure.baselines[side], second.fit.structure.baselines[side], strict=True
            )
            if not all(
                a.knots.shape == b.knots.shape and np.allclose(a.knots, b.knots, atol=0) for a, b in pairs
            ):
                return f"they were fitted to different times in margin {side + 1}. {_SAME_DATA}"
    theirs = {(term.equation, term.columns): term for term in second.design.terms if term.penalty is None}
    for term in first.design.terms:
        other = theirs.get((term.equation, term.columns))
        if other is not None:
            gaps = np.abs([term.center - other.center, term.scale - other.scale])
            if (gaps > 1e-6 * term.scale).any():
                return f"they were fitted to different values of {term.label!r}. {_SAME_DATA}"
    return None


def _nothing_added(smaller: CopulaSurvivalRegressor, larger: CopulaSurvivalRegressor) -> str | None:
    first, second = (len(model._fitted.fit.parameters) for model in (smaller, larger))
    if second > first:
        return None
    return f"the larger has {second} coefficients, which is no more than the smaller's {first}. {_USE_VUONG}"


def unmatched_terms(smaller: CopulaSurvivalRegressor, larger: CopulaSurvivalRegressor) -> str:
    """The smaller's terms whose columns the larger reads only in another form, which may or may not hold them."""
    first, second, found = smaller._fitted.design, larger._fitted.design, []
    for side, equation in enumerate(EQUATIONS):
        for term in first.terms_of(side):
            keys = _keys(term, side)
            held = any(_keys(other, side) == keys and _holds(other, term) for other in second.terms_of(side))
            if not held and not keys <= _strata(second, side):
                found.append(f"{term.label} in {equation}")
    return listing(found)


def _holds(outer: Term, inner: Term) -> bool:
    """For terms of the same variables. A smooth or a factor holds the straight line."""
    if outer.penalty is not None:
        return len(inner.columns) == 1 or (inner.penalty is not None and inner.columns == outer.columns)
    return inner.penalty is None and len(inner.columns) <= len(outer.columns)


def _key(variable: Variable, side: int) -> Key:
    return repr(variable.tree), variable.names[min(side, len(variable.names) - 1)]


def _keys(term: Term, side: int) -> set[Key]:
    return {_key(piece.variable, side) for product in term.recipe.products for piece in product}


def _strata(design: Design, side: int) -> set[Key]:
    return {_key(variable, side) for variable in design.stratification[side].variables} if side < 2 else set()


def _columns(keys: set[Key]) -> set[str]:
    return {name for _, names in keys for name in names}
