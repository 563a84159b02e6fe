"""A model's settings, checked, and the step from a design and a target to the engine's model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import between, one_of, whole_number
from .._common import Array, listing
from .._data.outcomes import times_of
from .._data.table import Table
from .._data.times import Times
from .._design.build import build_design
from .._design.design import Design
from .._model.baseline import SCALES
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.links import LINKS, Link, get_link
from .._model.model import Model
from .._model.structure import Block, Structure, Terms
from .._selection.choice import Choice, choose
from .._threads import single_threaded
from ..copulas._family import Family
from ..copulas._registry import CODES, get_family

_MOST_PARAMETERS = 2_000


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


@dataclass(frozen=True)
class Settings:
    families: tuple[Family, ...]  # the candidates
    links: tuple[tuple[type[Link], ...], ...]  # each margin's candidates
    baseline: str
    n_basis: int
    smoothing: float | None  # None is automatic
    max_iter: int

    @classmethod
    def read(
        cls,
        copula: Any,
        margins: Any,
        baseline: Any,
        n_basis: Any = 10,
        df: Any = 3,
        smoothing: Any = "auto",
        max_iter: Any = 500,
    ) -> "Settings":
        df = between("df", df, 2)
        names = CODES if _is_auto(copula) else [copula] if isinstance(copula, str) else copula
        if not isinstance(names, Sequence | np.ndarray) or not len(names):
            raise ValueError(
                f"copula must be a code such as 'C0', a name, a list of them or 'auto'; got {copula!r}."
            )
        pair = [margins] * 2 if isinstance(margins, str) else margins
        if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
            raise ValueError(f"margins must be one link or a pair, such as ('PH', 'PO'); got {margins!r}.")
        return cls(
            tuple({family.code: family for family in (get_family(name, df) for name in names)}.values()),
            tuple(LINKS if _is_auto(name) else (get_link(name),) for name in pair),
            one_of("baseline", baseline, SCALES),
            whole_number("n_basis", n_basis, 2),
            None if _is_auto(smoothing) else between("smoothing, unless 'auto',", smoothing, 0),
            whole_number("max_iter", max_iter, 1),
        )

    @property
    def open_choice(self) -> bool:
        return max(map(len, (self.families, *self.links))) > 1

    def model(
        self,
        table: Table,
        target: Array,
        formulas: Sequence[str],
        shared: Any = None,
        rows: Array | None = None,
        weights: Array | None = None,
    ) -> tuple[Design, Model]:
        """The model under the first candidate copula and links."""
        times = times_of(target if rows is None else target[rows])
        if len(times) < 2:
            raise ValueError("Got 1 sample, and a fit needs more: each row of X and y is one subject.")
        design = build_design(table, formulas, weights=weights, rows=rows, shared=shared)
        covariates, terms = covariates_of(design, table, rows), terms_of(design)
        _require_events(design, times, covariates)
        size = sum(terms.n_strata) * self.n_basis + sum(block.width for block in terms.blocks)
        if size > _MOST_PARAMETERS:
            raise ValueError(
                f"The model would have {size:,} coefficients, and the limit is {_MOST_PARAMETERS:,}. "
                "Use fewer strata, terms or basis functions."
            )
        links = self._links(shares(design))
        with np.errstate(all="ignore"):
            structure = Structure.build(
                self.families[0],
                (links[0][0], links[1][0]),
                terms,
                times,
                covariates,
                self.baseline,
                self.n_basis,
            )
        return design, Model(structure, times, covariates, weights, self.max_iter)

    def _links(self, shared: bool) -> tuple[tuple[type[Link], ...], ...]:
        if not shared:
            return self.links
        common = tuple(link for link in self.links[0] if link in self.links[1])
        if not common:
            first, second = (links[0].name for links in self.links)
            raise ValueError(
                f"Effects cannot be shared between a {first!r} margin and a {second!r} margin, because their "
                f"coefficients are on different scales. Give both one link, as in margins={second!r}."
            )
        return common, common

    def choose(
        self,
        model: Model,
        shared: bool,
        criterion: str = "AIC",
        n_jobs: int | None = None,
        always_fit: bool = False,
    ) -> Choice:
        return choose(
            model,
            self._links(shared),
            self.families,
            criterion=criterion,
            same_link=shared,
            smoothing=self.smoothing,
            n_jobs=n_jobs,
            always_fit=always_fit,
        )

    def fit(self, model: Model) -> Fit:
        fixed = self.smoothing is not None
        smoothing = np.full(len(model.structure.penalties), self.smoothing) if fixed else None
        with single_threaded():
            return model.fit(None, smoothing, fixed_smoothing=fixed)


def shares(design: Design) -> bool:
    return design.shared_baseline or any(term.equation == "shared" for term in design.terms)


def terms_of(design: Design) -> Terms:
    places = {id(term): place for place, term in enumerate(design.terms)}
    return Terms(
        tuple(Block(len(term.columns), term.penalty) for term in design.terms),
        tuple(tuple(places[id(term)] for term in design.terms_of(equation)) for equation in range(3)),
        (len(design.strata_labels[0]), len(design.strata_labels[1])),
        design.shared_baseline,
    )


def covariates_of(design: Design, table: Table, rows: Array | None = None) -> Covariates:
    return Covariates(design.matrices(table, rows), design.strata(table, rows))


def dropped_message(design: Design) -> str | None:
    if not design.dropped:
        return None
    where: dict[str, list[str]] = {}
    for equation, column in design.dropped:
        where.setdefault(equation, []).append(column)
    named = "; ".join(f"{listing(columns, 20)} from {equation}" for equation, columns in where.items())
    return f"Dropped columns that are constant or follow from earlier ones: {named}."
