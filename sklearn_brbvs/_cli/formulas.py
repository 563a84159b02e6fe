"""What the command learns from its formulas before any fit."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._common import MARGIN1, MARGIN2
from .._data.pairs import pair_names
from .._data.table import open_table
from .._data.target.columns import find
from .._design.atoms import Atom
from .._design.formula import PARAMETERS, parse
from .flags import ADJUST_KEYS, COMMANDS, Options


def _formulas(options: Options) -> list[str]:
    if "formula1" in COMMANDS[options["command"]].keys.split():
        return [options.get(key, default) for key, default in zip(PARAMETERS, "..1", strict=True)]
    return [options.get(key, "1") for key in ADJUST_KEYS]


def _atoms(formulas: Sequence[str], names: Sequence[str]) -> Iterator[Atom]:
    table = open_table(pd.DataFrame(np.zeros((1, len(names))), columns=list(names)))
    for formula, margin in zip(formulas, (MARGIN1, MARGIN2, None), strict=True):
        for product in parse(table, formula, "formula", margin, wide=True):
            yield from product


def factors(options: Options) -> set[str]:
    """The columns in C() or strata(). If a formula reads one as a number too, the fit's own audit sees that."""
    calls = re.findall(r"\b(?:C|strata)\(([^()]*)", " ".join(_formulas(options)))
    return {argument.strip(" `") for call in calls for argument in call.split(",")} | {
        *options.get("reference_levels", ())
    }


def needed_features(options: Options, names: list[str], long: bool) -> set[str]:
    """Those of a file's features that the command will read. A search reads them all."""
    if "formula1" not in COMMANDS[options["command"]].keys.split():
        return set(names)
    formulas = _formulas(options)
    text = " ".join(formulas)
    stem_of = {
        side: name
        for name in names
        if long
        for side in pair_names(name)
        if side in text and side not in names
    }
    try:
        read = {name for atom in _atoms(formulas, [*names, *stem_of]) for name in atom.names}
    except ValueError:  # it names a marker, or has a fault that the fit will report
        everything = "." in text.replace("+", " ").replace("-", " ").split()
        read = {name for name in names if everything or name in text or name[:-2] in text.split()}
    named = [options[key] for key in ("weights", "by") if key in options]
    for name in [*named, *options.get("reference_levels", ())]:
        sides = [name] if find(names, name) else pair_names(name)
        read |= {str(found) for side in sides if (found := find(names, side))}
    return {stem_of.get(name, name) for name in read}


def unsavable_terms(options: Options, X: Any) -> list[str]:
    def runs_code(tree: Any) -> bool:
        return (
            isinstance(tree, tuple)
            and tree[:1] != ("constant",)
            and (tree[:1] == ("python",) or any(map(runs_code, tree)))
        )

    with suppress(ValueError):  # the fit will report it
        return list(
            dict.fromkeys(
                atom.label() for atom in _atoms(_formulas(options), X.columns) if runs_code(atom.trees)
            )
        )
    return []
