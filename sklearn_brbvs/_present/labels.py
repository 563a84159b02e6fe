"""Readable names for margins, terms and subjects. A coefficient that cannot be put plainly keeps its name."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common import EQUATIONS
from .._data.margins import Margins
from .._design.design import Term
from .._design.recipe import Piece, PlainColumns, input_names
from .._inference.fitted import FittedModel
from .expressions import CHANGING, variable_words

TITLES = {"margin1": "Margin 1", "margin2": "Margin 2", "shared": "Both margins", "dependence": "Dependence"}
LONGEST_LABEL = 48
TIMES = " \N{MULTIPLICATION SIGN} "
_NO_EFFECT = {"ratio": 1.0, "coef": 0.0}

# A coefficient's variable, its level or "", and the reference level if that deserves a row.
TermLabel = tuple[str, str, str | None]


def equation_title(equation: str, margin_names: Sequence[str] | None) -> str:
    """A margin's own name if it has one, and otherwise a title such as "Margin 1" or "Dependence"."""
    return (TITLES | dict(zip(EQUATIONS, margin_names or (), strict=False)))[equation]


def place(equation: str, margins: Margins) -> str:
    """An equation, for a sentence."""
    if equation not in EQUATIONS[:2]:
        return "both margins" if equation == "shared" else "the dependence"
    margin = EQUATIONS.index(equation)
    if margins.names:
        return f"'{margins.names[margin]}'"
    return "the outcome" if margins.single else f"margin {margin + 1}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def value_text(value: Any, digits: int = 12) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float | np.floating) else str(value)


def readable_table(table: pd.DataFrame, labels: Mapping[tuple[str, str], TermLabel]) -> pd.DataFrame:
    """A table of coefficients or ratios, with each ``term`` split into ``term`` and ``level``.

    `labels` come from `term_labels`. A factor gains a first row such as "adult (reference)", which is marked in
    ``is_reference``. It has a ``ratio`` of 1 or a ``coef`` of 0, and NaN for the other numbers.
    """
    rows, previous = [], None
    for row in table.to_dict("records"):
        variable, level, reference = labels.get((row["equation"], row["term"]), (row["term"], "", None))
        if reference is not None and (row["equation"], variable, reference) != previous:
            kept = {
                name: _NO_EFFECT.get(name, row[name])
                for name in row.keys() & {"equation", "measure", *_NO_EFFECT}
            }
            rows.append(kept | {"term": variable, "level": f"{reference} (reference)", "is_reference": True})
        rows.append(row | {"term": variable, "level": level, "is_reference": False})
        previous = row["equation"], variable, reference
    columns = table.columns.insert(table.columns.get_loc("term") + 1, "level")
    return pd.DataFrame(rows, columns=[*columns, "is_reference"])


def readable_term(variable: str, level: str, reference: str | None) -> str:
    text = f"{variable}: {level}" if level else variable
    return text if reference is None else f"{text} vs {reference}"


def term_labels(fitted: FittedModel) -> dict[tuple[str, str], TermLabel]:
    """By equation and coefficient, the labels of those that can be put plainly."""
    terms = fitted.design.terms + fitted.design.shrunk
    crossed = {term: _crossed(term) for term in terms if not isinstance(term.recipe, PlainColumns)}
    interactions = [
        (term.equation, columns[0]) for term, columns in crossed.items() if columns and columns[0][1:]
    ]
    labels: dict[tuple[str, str], TermLabel] = {}
    for term, columns in crossed.items():
        for name, parts in zip(term.columns, columns, strict=False):
            variable, level, reference = _label(parts)
            held = _held(parts, [others for equation, others in interactions if equation == term.equation])
            labels[term.equation, name] = variable + held, level, reference
    return labels


def term_words(term: Term) -> str:
    if not term.inputs and not term.label.startswith("I("):  # the treatment, which has its words already
        return term.label
    widest = max(term.recipe.products, key=len)
    return TIMES.join(variable_words(piece.variable) for piece in widest)


def whole_term_labels(fitted: FittedModel) -> dict[str, str]:
    """In words, what the tables of tests call the terms, their changes with time and the baselines."""
    design = fitted.design
    labels: dict[str, str] = {}
    for (_, column), label in term_labels(fitted).items():
        labels |= {column: readable_term(*label), f"tv({column})": f"{readable_term(*label)}, {CHANGING}"}
    for term in design.terms:
        words = term_words(term)
        labels[term.label] = words if term.penalty is None else f"a curve in {words}"
        labels[f"tv({term.label})"] = f"{words} ({CHANGING})"
    for strata in design.stratification:
        for name, cell in zip(strata.labels, strata.cells, strict=True):
            parts = zip(strata.variables, strata.levels, cell, strict=True)
            where = ", ".join(
                f"{variable_words(v)} = {value_text(levels[code])}" for v, levels, code in parts
            )
            labels[f"baseline[{name}]"] = f"baseline where {where}"
    return labels


class _Column(NamedTuple):
    """One column of one operand. A number has no `level`, and a full set of dummies no `reference`."""

    name: str
    operand: str
    variable: str
    level: str | None = None
    reference: str | None = None


def _crossed(term: Term) -> list[tuple[_Column, ...]]:
    """Each column's parts, or nothing. They are read from the coding, since names may hold brackets and colons."""
    if term.penalty is not None or len(term.recipe.products) != 1:
        return []
    operands = [_columns_of(piece) for piece in term.recipe.products[0]]
    # The first operand's columns vary fastest.
    crossed = [parts[::-1] for parts in product(*operands[::-1])]
    # The names differ under other contrasts, and once a column is dropped the reference is in doubt.
    names = tuple(":".join(part.name for part in parts) for parts in crossed)
    return crossed if names == term.columns else []


def _columns_of(piece: Piece) -> list[_Column]:
    """Nothing for a factor whose columns are not the indicators of its levels."""
    label, variable = piece.variable.label, variable_words(piece.variable)
    if piece.levels is None or piece.coding is None:
        return [_Column(label, label, variable)]
    coding, levels = piece.coding, piece.levels
    uncoded = np.flatnonzero(~coding.any(axis=1))
    indicates = np.isin(coding, (0, 1)).all() and np.array_equal(coding.T @ coding, np.eye(coding.shape[1]))
    if len(uncoded) > 1 or not indicates:
        return []
    reference, mark = (value_text(levels[uncoded[0]]), "T.") if len(uncoded) else (None, "")
    return [
        _Column(f"{label}[{mark}{levels[row]}]", label, variable, value_text(levels[row]), reference)
        for row in coding.argmax(axis=0)
    ]


def _label(parts: Sequence[_Column]) -> TermLabel:
    variable = TIMES.join(part.variable for part in parts)
    if len(parts) == 1 or all(part.level is None for part in parts):
        return variable, parts[0].level or "", parts[0].reference
    # A factor without a reference does not contrast its levels: it gives the rest an effect within each.
    within = [part.level for part in parts if part.level is not None and part.reference is None]
    effects = [
        part.variable if part.level is None else f"{part.level} vs {part.reference}"
        for part in parts
        if part.level is None or part.reference is not None
    ]
    if len(effects) > 1:
        effects = [f"({effect})" if " vs " in effect else effect for effect in effects]
    return variable, TIMES.join(effects) + (f", within {' and '.join(within)}" if within else ""), None


def _held(parts: Sequence[_Column], interactions: Sequence[Sequence[_Column]]) -> str:
    """Beside an interaction, a term's effect holds only where the interaction's other variables are at their base."""
    own = {part.operand for part in parts}
    bases = dict.fromkeys(
        f"{other.variable} = {0 if other.level is None else other.reference}"
        for others in interactions
        if own < {other.operand for other in others}
        for other in others
        if other.operand not in own and (other.level is None or other.reference is not None)
    )
    return f" (at {', '.join(bases)})" if bases else ""


def subject_labels(fitted: FittedModel, X: Any) -> list[str] | None:
    """The rows of a frame by their named index, or by the columns that tell them apart. None if neither serves."""
    if not isinstance(X, pd.DataFrame) or all(isinstance(name, str) for name in X.index):
        return None
    if None not in X.index.names and X.index.is_unique:
        return _described(X.index.to_frame(), 12)
    design = fitted.design
    read = {name for term in design.terms for name in term.inputs}
    read.update(*(input_names(strata.variables) for strata in design.stratification))
    # Behind a transformer, the model's columns need not be those of X.
    telling = X.loc[:, X.columns.isin(read)] if read <= set(X.columns) else X
    values = telling.to_numpy(dtype=object).astype(str)
    return _described(telling.loc[:, (values != values[0]).any(axis=0)], 5)


def _described(frame: pd.DataFrame, digits: int) -> list[str] | None:
    labels = [
        ", ".join(f"{name} = {value_text(value, digits)}" for name, value in zip(frame, row, strict=True))
        for row in frame.itertuples(index=False, name=None)
    ]
    serves = len(set(labels)) == len(frame) and all(0 < len(label) <= LONGEST_LABEL for label in labels)
    return labels if serves else None


def first_stage_words(margins: Margins) -> str:
    if margins.death is not None:
        return "death"
    return "the margins" if margins.gap is None else place(EQUATIONS[1 - margins.gap], margins)
