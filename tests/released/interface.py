"""The public names, as they are now."""

import inspect
from importlib import import_module

import pandas as pd
from released import displays, views
from released.cases import CASES

from sklearn_brbvs import copulas

MODULES = ("copulas", "datasets", "exceptions", "io", "metrics", "model_selection", "plotting")


def public_names():
    modules = [import_module("sklearn_brbvs"), *(import_module(f"sklearn_brbvs.{name}") for name in MODULES)]
    return {
        f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__
    }


def instances():
    """Fitted estimators, drawn displays, and what functions return, whose classes may have no public name."""
    fitted = ("fit_defaults", "rank_conditional", "stepwise_forward", "links_frame", "plink")
    model = CASES["fit_defaults"].built()
    return {
        **{name: CASES[name].built() for name in fitted},
        **{type(thing).__name__: thing for thing in (*displays.drawn(), *CASES["comparisons"].built())},
        "summary": model.summary(),
        "coef_": model.coef_,
        "convergence_": model.convergence_,
        "scorer": CASES["scorers"].built()[0],
        "copula": copulas.get_copula("C0"),
    }


def _is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("sklearn_brbvs")


def signature(function):
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def _members(kind):
    special = ("__call__", "__len__", "__getitem__", "__array__", "_repr_html_")
    ours = [base for base in kind.__mro__ if _is_ours(base)]
    return [
        name
        for name in dir(kind)
        if not name.startswith("_") or (name in special and any(name in vars(base) for base in ours))
    ]


def _methods(kind):
    """Those that other packages define change with their versions, so only their names are kept."""
    members = {name: getattr(kind, name) for name in _members(kind)}
    return {
        name: signature(member) for name, member in members.items() if callable(member) and _is_ours(member)
    }


def describe(thing):
    if not inspect.isclass(thing):
        return {"signatures": {"()": signature(thing)}}
    bases = [base for base in thing.__mro__[1:] if not _is_ours(base) or issubclass(base, Warning)]
    wanted = ("BaseEstimator", "SelectorMixin", "TransformerMixin", "BaseCrossValidator")
    made = {"()": signature(thing)} if _is_ours(thing.__init__) else {}
    return {
        "bases": [base.__name__ for base in bases if issubclass(base, Warning) or base.__name__ in wanted],
        "members": _members(thing),
        "signatures": made | _methods(thing),
    }


def describe_instance(thing):
    names = [name for name in dir(thing) if not name.startswith("_") and hasattr(thing, name)]
    tables = {name: getattr(thing, name) for name in [*views.fitted_names(thing), "markers"] if name in names}
    return {
        "bases": [base.__name__ for base in (dict, tuple) if isinstance(thing, base)],
        "members": sorted({*names, *(name for name in _members(type(thing)) if name.startswith("_"))}),
        "signatures": _methods(type(thing)),
        "columns": {
            name: list(table.columns)
            for name, table in tables.items()
            if isinstance(table, pd.DataFrame) and name != "covariance_"
        },
    }
