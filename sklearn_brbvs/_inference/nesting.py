"""Whether one fitted model is a special case of another, as far as the fits can tell."""

from typing import Any

import numpy as np

from .._common import EQUATIONS, listing
from .._design.design import Design, Term
from .._design.recipe import Variable
from .fitted import FittedModel

_USE_VUONG = "Compare models that are not nested by vuong_test or by AIC."
_SAME_DATA = "Fit both to the same rows, weights and preprocessing."

# What a variable computes, and from which columns.
Key = tuple[str, tuple[str, ...]]


def why_not_nested(smaller: FittedModel, larger: FittedModel, **settings: list[Any]) -> str | None:
    """The first evident reason, with its remedy. `settings` pairs those that a fit does not record."""
    structures = smaller.fit.structure, larger.fit.structure
    recorded: dict[str, list[Any]] = {
        "copula": [structure.family.code for structure in structures],
        "df": [getattr(structure.family, "df", None) for structure in structures],
        "margins": [tuple(link.name for link in structure.links) for structure in structures],
        "baseline": [structure.baselines[0][0].scale for structure in structures],
    }
    if smaller.copula_chosen and larger.copula_chosen:  # the family is then one more parameter of both
        del recorded["copula"], recorded["df"]
    recorded["method"] = ["joint" if m.fit.first_stage is None else "two-stage" for m in (smaller, larger)]
    recorded["kind of effects"] = [
        "".join(map(model.kind_of_effect, EQUATIONS)).strip() or "plain" for model in (smaller, larger)
    ]
    recorded["number of clusters"] = [model.fit.n_clusters for model in (smaller, larger)]
    for name, (a, b) in (recorded | settings).items():
        if a != b:
            return f"they differ in {name} ({a!r} and {b!r}). {_USE_VUONG}"
    if reason := _other_terms(smaller.design, larger.design) or _other_data(smaller, larger):
        return reason
    few, many = len(smaller.fit.parameters), len(larger.fit.parameters)
    if many <= few:
        return f"the larger has {many} coefficients, which is no more than the smaller's {few}. {_USE_VUONG}"
    return None


def compared_parts(smaller: FittedModel, larger: FittedModel) -> tuple[FittedModel, FittedModel]:
    """Of nested models, the fits that answer for the equations in which they differ."""
    sizes = (map(len, model.fit.structure.equation_parameters) for model in (smaller, larger))
    grown = [equation for equation, (few, many) in enumerate(zip(*sizes, strict=True)) if few != many] or [0]
    if any(larger.owner(equation) is not larger.owner(grown[0]) for equation in grown):
        raise ValueError(
            "Cause-specific effects and what rests on the copula come from different fits, so they cannot be tested at "
            "once. Test what the larger model adds to each equation in turn."
        )
    return smaller.owner(grown[0]), larger.owner(grown[0])


def _other_terms(smaller: Design, larger: Design) -> str | None:
    advice = f"If the arguments are the wrong way round, swap them. {_USE_VUONG}"
    if larger.shared_baseline and not smaller.shared_baseline:
        return f"the larger shares its baseline between the margins, and the smaller does not. {advice}"
    for index, equation in enumerate(EQUATIONS):
        strata, terms = _strata(larger, index), larger.terms_of(index)
        if lost := changing_terms(smaller, index) - changing_terms(larger, index):
            return f"the smaller has tv({min(lost)}) in {equation}, and the larger does not. {advice}"
        if not _strata(smaller, index) <= strata:
            return f"the smaller has strata in {equation} that the larger lacks. {advice}"
        columns = _columns(strata.union(*(keys_of(term, index) for term in terms)))
        for term in smaller.terms_of(index):
            keys = keys_of(term, index)
            matches = [other for other in terms if keys_of(other, index) == keys]
            straightened = term.penalty is not None and matches and all(len(t.columns) == 1 for t in matches)
            if straightened or not _columns(keys) <= columns:
                return f"the smaller has {term.label!r} in {equation}, and the larger does not. {advice}"
            if term.equation != "shared" and matches and all(other.equation == "shared" for other in matches):
                return f"the larger shares {term.label!r} between the margins, and the smaller does not. {advice}"
    return None


def _other_data(smaller: FittedModel, larger: FittedModel) -> str | None:
    """A fit keeps no rows, but its knots and centres are fingerprints of them."""
    n, m = smaller.fit.n_observations, larger.fit.n_observations
    if not np.isclose(n, m, rtol=1e-9, atol=0):
        return f"they were fitted to {n:g} and {m:g} observations. {_SAME_DATA}"
    if smaller.design.shared_baseline != larger.design.shared_baseline:
        return None  # sharing the baseline moves both knots and centres
    for margin in (0, 1):
        if smaller.design.strata_labels[margin] != larger.design.strata_labels[margin]:
            continue
        for a, b in zip(*(model.fit.structure.baselines[margin] for model in (smaller, larger)), strict=True):
            if a.knots.shape != b.knots.shape or not np.allclose(a.knots, b.knots, atol=0):
                return f"they were fitted to different times in margin {margin + 1}. {_SAME_DATA}"
    parametric = {(term.equation, term.columns): term for term in larger.design.terms if term.penalty is None}
    for term in smaller.design.terms:
        if other := parametric.get((term.equation, term.columns)):
            gaps = np.abs([term.center - other.center, term.scale - other.scale])
            if (gaps > 1e-6 * term.scale).any():
                return f"they were fitted to different values of {term.label!r}. {_SAME_DATA}"
    return None


def added_df(smaller: FittedModel, larger: FittedModel) -> float:
    """The gain in ``trace(2F - FF)``, but at least 1 and at least the unpenalised coefficients added."""
    fits = smaller.fit, larger.fit
    unpenalised = [len(fit.parameters) - sum(p.rank for p in fit.structure.penalties) for fit in fits]
    effective = [2 * fit.edf - np.vdot(fit.influence, fit.influence.T) for fit in fits]
    return float(max(1, unpenalised[1] - unpenalised[0], effective[1] - effective[0]))


def adds_smooth(smaller: FittedModel, larger: FittedModel) -> bool:
    few, many = (
        sum(diagonal.any() for _, diagonal in model.fit.structure.smooths) for model in (smaller, larger)
    )
    return bool(many > few)


def changing_terms(design: Design, index: int) -> set[str]:
    return {design.terms[change.number].label for change in design.time_varying if index in change.margins}


def unmatched_terms(smaller: FittedModel, larger: FittedModel) -> str:
    """The smaller's terms whose columns the larger reads only in another form, which may or may not hold them."""
    found = []
    for index, equation in enumerate(EQUATIONS):
        strata, terms = _strata(larger.design, index), larger.design.terms_of(index)
        for term in smaller.design.terms_of(index):
            keys = keys_of(term, index)
            held = any(keys_of(other, index) == keys and _holds(other, term) for other in terms)
            if not held and not keys <= strata:
                found.append(f"{term.label} in {equation}")
    return listing(found)


def _holds(outer: Term, inner: Term) -> bool:
    """For terms of the same variables. A smooth or a factor holds the straight line."""
    if outer.penalty is not None:
        return len(inner.columns) == 1 or (inner.penalty is not None and inner.columns == outer.columns)
    return inner.penalty is None and len(inner.columns) <= len(outer.columns)


def _key(variable: Variable, index: int) -> Key:
    return repr(variable.tree), variable.names[min(index, len(variable.names) - 1)]


def keys_of(term: Term, index: int) -> set[Key]:
    return {_key(piece.variable, index) for product in term.recipe.products for piece in product}


def _strata(design: Design, index: int) -> set[Key]:
    return {_key(v, index) for v in design.stratification[index].variables} if index < 2 else set()


def _columns(keys: set[Key]) -> set[str]:
    return {name for _, names in keys for name in names}
