"""From a design's shrunk terms to their estimates, and from those to new rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._common import DEPENDENCE, MARGINS, Array
from .._data.pairs import is_stem, pair_names
from .._data.sources import as_slice
from .._data.table import Table
from .._design.design import Design, Term
from .._design.formula import PARAMETERS
from .._design.limits import check_shrinkable
from .._design.recipe import Reader
from .._messages import value_error
from .._model.data import Covariates
from .._model.fit import Fit, Freedom
from .._model.inputs import Inputs
from .._model.model import Model
from .._model.structure import Block
from .fit import Shrinking, compensation
from .posterior import Features

MANY_COLUMNS, EVENTS_PER_COEFFICIENT = 20, 10
_DRAWS = 60  # that are kept. A prediction's standard error from them is within about a tenth
_BATCHES = 4  # of that many, for the coefficients' own errors
_HELD = 1e12  # the information on a parameter that stands for a draw


def unshrunk_columns(inputs: Inputs) -> set[str] | None:
    """The names of the columns to leave alone, or None if nothing is to be shrunk."""
    spec, table, given = inputs.specification, inputs.table, inputs.specification.settings["unshrunk"]
    if given is not None and not isinstance(given, np.ndarray):
        listed = given if isinstance(given, list | tuple) else [given] if np.isscalar(given) else list(given)
        split = (
            pair_names(n) if isinstance(n, str) and n not in table and is_stem(table, n) else [n]
            for n in listed
        )
        given = [name for names in split for name in names]
    positions, shrinks = set(table.positions(given, "unshrunk")), spec.shrinkage
    if shrinks is False and positions:
        raise value_error(
            "<unshrunk> does not go with <shrinkage=False|--shrinkage no>, which shrinks nothing."
        )
    is_default = spec.given.isdisjoint(PARAMETERS[:DEPENDENCE])
    if shrinks is None:
        events = (
            inputs.outcomes.events * (1 if inputs.sample.weights is None else inputs.sample.weights)
        ).sum(axis=1)
        n_events = events.sum() if spec.shares else events[: inputs.margins.count].min()
        width = table.n_columns + sum(len(levels) - 2 for levels in table.levels.values())
        many = table.n_columns - len(positions) > MANY_COLUMNS
        shrinks = is_default and many and n_events < EVENTS_PER_COEFFICIENT * width
    if shrinks and any("." in str(formula).split() for formula in spec.formulas):
        check_shrinkable(len(inputs.outcomes), table.n_columns, inputs.margins.count)
    return set(map(table.name, positions)) if shrinks else None


def features_of(
    design: Design, table: Table, rows: Array | None, n_margins: int
) -> tuple[Features, list[Array]]:
    """A column is one feature in both margins. Also gives each term's features."""
    numbers: dict[tuple[bool, str], int] = {}
    places = [
        np.array(
            [numbers.setdefault((term.equation == "shared", name), len(numbers)) for name in term.columns]
        )
        for term in design.shrunk
    ]
    reader, present = Reader(table, rows), np.zeros((n_margins, len(numbers)), dtype=bool)
    check_shrinkable(reader.n_rows, len(numbers), n_margins)
    columns: list[Array] = []
    for margin in range(n_margins if numbers else 0):
        matrix = np.zeros((reader.n_rows, len(numbers)))
        for term, at in zip(design.shrunk, places, strict=True):
            if margin in term.equations:
                matrix[:, as_slice(at)], present[margin, at] = term.standardised(reader, margin), True
        columns.append(columns[0] if columns and np.array_equal(matrix, columns[0]) else matrix)
    return Features(columns, present, np.array([shared for shared, _ in numbers])), places


@dataclass(frozen=True, eq=False)
class Shrunk:
    """The posterior of the standardised columns of `Design.shrunk`, one term after another.

    Draws stand in for the covariance, which would be as large as X and would give its rows away.
    """

    means: Array
    errors: Array
    deviations: Array  # (columns, draws): from the means
    compensation: Array  # (draws, parameters): how the fit's parameters move with each
    own_log_likelihood: float  # of the fit's rows under the means, which have learnt from them
    merged: bool  # equal rows counted as one subject

    @classmethod
    def of(
        cls, design: Design, model: Model, fit: Fit, features: Features, places: list[Array], found: Shrinking
    ) -> Self:
        def by_term(values: Array) -> Array:
            return np.concatenate(
                [values[t.equations[0], at] for t, at in zip(design.shrunk, places, strict=True)]
            )

        rng, drawn = np.random.default_rng(0), np.zeros((*found.means.shape, 1))
        squares = found.scale_doubt * found.means**2
        for _ in range(_BATCHES):
            drawn = drawn if found.posterior is None else found.posterior.deviations(_DRAWS, rng)
            squares += (drawn**2).mean(axis=2) / _BATCHES
        errors, own = by_term(np.sqrt(squares)), model.offset_by(features.predicted(found.means)[[0, -1]])
        # Three figures are plenty, and make the saved file small.
        decimals = 2 - int(np.floor(np.log10(np.median(errors) or 1)))
        return cls(
            by_term(found.means),
            errors,
            by_term(drawn).round(decimals),
            compensation(model, fit, features.predicted(drawn)),
            float(model.row_weights @ own.likelihood.row_values(fit.parameters)),
            found.merged,
        )

    @property
    def spread(self) -> Array:
        """As `Fit.spread`."""
        return self.compensation / np.sqrt(len(self.compensation))

    def added_to(
        self, covariates: Covariates, design: Design, table: Table, rows: Array | None, n_margins: int
    ) -> Covariates:
        """With the means as offsets, and a column for each draw, as the `widened` fit reads them."""
        reader, values = Reader(table, rows), np.column_stack([self.means, self.deviations])
        sums = np.zeros((2, reader.n_rows, values.shape[1]))
        for term, where in located(design):
            for margin in term.equations:
                sums[margin] += term.standardised(reader, margin) @ values[where]
        matrices = [
            np.hstack([m, sums[e, :, 1:]]) if e < n_margins else m for e, m in enumerate(covariates.matrices)
        ]
        return replace(covariates, matrices=tuple(matrices), offsets=sums[..., 0])

    def widened(self, fit: Fit) -> Fit:
        """With a parameter of 0 for each draw. Its doubt is the draw's share, so every interval allows for them."""
        count, terms, size = len(self.compensation), fit.structure.terms, len(fit.parameters)
        margins = [v for v in MARGINS if fit.structure.baselines[v]]
        order = tuple(
            (*held, len(terms.blocks)) if e in margins else held for e, held in enumerate(terms.order)
        )
        terms, information = (
            replace(terms, blocks=(*terms.blocks, Block(count)), order=order),
            np.pad(fit.information, (0, count)),
        )
        information[size:, size:] = _HELD * np.eye(count)
        assert fit.spread is not None
        spread = np.pad(fit.spread, ((0, 0), (0, count)))
        spread[-count:, size:] = np.eye(count) / np.sqrt(count)
        return replace(
            fit,
            structure=replace(fit.structure, terms=terms),
            parameters=np.pad(fit.parameters, (0, count)),
            information=information,
            first_stage=None if fit.first_stage is None else np.pad(fit.first_stage, (0, count)),
            meat=None if fit.meat is None else np.pad(fit.meat, (0, count)),
            freedom=fit.freedom and Freedom(*np.pad(fit.freedom, ((0, 0), (0, count)), "maximum")),
            spread=spread,
        )


def located(design: Design) -> Iterator[tuple[Term, slice]]:
    end = 0
    for term in design.shrunk:
        end += len(term.columns)
        yield term, slice(end - len(term.columns), end)
