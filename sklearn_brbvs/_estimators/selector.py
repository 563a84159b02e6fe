"""What the three selectors share: the support, the transform, and the refitted model."""

import os
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import flag, one_of
from .._common import EQUATIONS, Array, listing
from .._data.outcomes import times_of
from .._data.sample import WEIGHT_MEANINGS, Sample
from .._data.schema import Schema
from .._data.table import Table, restore_columns, take_columns
from .._design.formula import PARAMETERS, Formula
from .._diagnostics.auditing import Audit
from .._diagnostics.findings import Finding, report
from .._diagnostics.selection_findings import copy_findings, null_model_findings
from .._messages import Message
from .._model.options import ModelOptions
from .._model.structure import Structure
from .._present.summary import Section
from .._present.tables import column_names
from .._search.selected_model import SelectedModel
from .._search.study import Study
from ..exceptions import BRBVSWarning
from . import saved_selector
from .base import Estimator
from .parameters import INHERITED, read_options
from .regressor import CopulaSurvivalRegressor


def _refits(selector: Any) -> bool:
    if not selector.refit:
        raise AttributeError("This needs the refitted model, so it is only available with refit=True.")
    return True


def _delegated(method: Callable[..., Any]) -> Any:
    """A method of `estimator_` that takes all of the selector's columns."""

    @wraps(method)
    def forward(self: "Selector", X: Any, *args: Any, **kwargs: Any) -> Any:
        table = self._kept_columns(X)
        return method(self.estimator_, table, *args, **kwargs)

    return available_if(_refits)(forward)


class Selector(SelectorMixin, Estimator):
    estimator: CopulaSurvivalRegressor | None
    copula: str | Sequence[str]
    baseline: str
    refit: bool
    selected_: dict[str, list[str]]
    _notes: list[str]  # the warnings that the search gave
    _public_notes = False  # those of an older file may quote rows
    _header: str  # the settings as they were in the fit

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``estimator__n_basis`` and the like work while `estimator` is None too."""
        if params.get("estimator", self.estimator) is None and any(
            p.startswith("estimator__") for p in params
        ):
            params["estimator"] = CopulaSurvivalRegressor()
        if "audit" in params and hasattr(self, "estimator_"):  # which audits the rows to predict for
            self.estimator_.set_params(audit=params["audit"])
        return super().set_params(**params)

    def _inherited(self) -> dict[str, Any]:
        """The settings that `estimator` supplies."""
        source = CopulaSurvivalRegressor() if self.estimator is None else self.estimator
        if not isinstance(source, CopulaSurvivalRegressor):
            raise ValueError(f"estimator must be a CopulaSurvivalRegressor or None; got {self.estimator!r}.")
        return {name: getattr(source, name) for name in INHERITED}

    def _begin(self, copula: Any, margins: Any) -> ModelOptions:
        """Start a fit by checking the model's settings."""
        flag("refit", self.refit)
        options = read_options(copula, margins, self.baseline, terminal=self.terminal, **self._inherited())
        self._notes, self._public_notes, self.margin_names_ = [], True, options.margin_names
        given = {} if self.estimator is None else self.estimator.get_params()
        defaults, mine = CopulaSurvivalRegressor().get_params(), self.get_params(deep=False)
        ignored = [
            name
            for name, value in given.items()
            if name not in INHERITED and repr(value) not in (repr(defaults.get(name)), repr(mine.get(name)))
        ]
        if ignored:
            message = (
                f"estimator supplies only {listing(INHERITED)}, so its {listing(ignored, 10)} had no effect."
            )
            self._report([(f"{message} Use the selector's own parameters.", BRBVSWarning)])
        return options

    def _report(self, found: Iterable[Finding]) -> None:
        self._notes += report(found)

    def _record(
        self, table: Table, structure: Structure, columns: Sequence[Sequence[int]], formulas: Sequence[str]
    ) -> None:
        self.margin_names_ = table.provenance.names_or(self.margin_names_)
        self.copula_, self.margins_ = structure.family.code, tuple(link.name for link in structure.links)
        self._columns = [np.array(sorted(set(read)), dtype=np.intp) for read in columns]
        self._kept = np.unique(np.concatenate(self._columns))
        self._schema = Schema.of(table, map(table.name, self._kept))
        self._record_columns(self._schema)
        self.formulas_ = dict(zip(PARAMETERS, formulas, strict=True))

    def _record_selection(
        self,
        table: Table,
        study: Study,
        chosen: Sequence[Sequence[int]],
        modelled: Sequence[Sequence[int]],
        curved: Container[tuple[int, int]] = (),
        final: SelectedModel | None = None,
    ) -> list[Formula]:
        """`chosen` has each equation's selected features, and `modelled` those of the terms that it gives."""
        sides = study.right_hand_sides(modelled, curved)
        self._record(table, study.model.structure, [s.columns for s in sides], [s.text for s in sides])
        self.selected_ = dict(zip(EQUATIONS, map(study.candidates.names, chosen), strict=True))
        self.duplicates_ = study.copies()
        self._report(copy_findings(self.selected_, self.duplicates_))
        if not self.refit:
            self._report(null_model_findings(study, final))
        return [side.parsed for side in sides]

    def _refit(
        self,
        table: Table,
        target: Array,
        terms: Sequence[Formula],
        sample: Sample,
        shared: bool = False,
        audit: Audit | None = None,
    ) -> None:
        """Fit `terms`. The model gets `formulas_` too, which say the same, so that it can be cloned."""
        self.weight_type_ = sample.weight_type
        if not self.refit:
            return
        kept = self._kept.tolist()
        model = CopulaSurvivalRegressor(
            # Where no row observes both margins, "I" was not chosen, and the refit must not take it for known.
            self.copula if self.copula_ == "I" and not times_of(sample.of(target)).paired else self.copula_,
            self.margins_,
            shared="all" if shared else None,
            baseline=self.baseline,
            terminal=self.terminal,
            audit=self.audit,
            categorical_features=[table.name(position) for position in kept if position in table.levels]
            or None,
            **self._inherited(),
        ).set_params(**self.formulas_)
        options = replace(model._options(), margin_names=self.margin_names_)
        self.estimator_ = model._fit(options, self._only_kept(table), target, terms, sample, audit)

    def _closing_sections(self) -> list[Section]:
        refit = self.estimator_._state.notes if hasattr(self, "estimator_") else ()
        notes = [*self._notes, *("Refit: " + note for note in refit)]
        weights: list[Section] = (
            [("Weights", WEIGHT_MEANINGS[self.weight_type_])] if self.weight_type_ else []
        )
        return [*weights, ("Warnings", Message("\n").join(notes))] if notes else weights

    def _selection_sections(self) -> list[Section]:
        """The sections that end a summary of a selection."""
        sections = self._closing_sections()
        if hasattr(self, "estimator_"):
            caution = "The refit's standard errors and p-values ignore the selection, so they are too small."
            sections.append(("Refitted model", Message("<See estimator_.summary(). |>") + caution))
        return sections

    def _selected_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"equation": EQUATIONS, "features": [tuple(self.selected_[e]) for e in EQUATIONS]}
        )

    def _get_support_mask(self) -> Array:
        return self.get_support()

    def get_support(self, indices: bool = False, *, equation: str | None = None) -> Array:
        """A mask, or the positions, of the columns kept: those of any equation, or of the one named."""
        check_is_fitted(self)
        kept = (
            self._kept
            if equation is None
            else self._columns[EQUATIONS.index(one_of("equation", equation, EQUATIONS))]
        )
        if indices:
            return kept.copy()
        mask = np.zeros(self._schema.n_columns, dtype=bool)
        mask[kept] = True
        return mask

    def transform(self, X: Any) -> Any:
        """The columns that any equation keeps. A frame stays a frame, with its dtypes."""
        check_is_fitted(self)
        self._checked(X, whole=True)
        return take_columns(X, self._kept)

    def inverse_transform(self, X: Any) -> Any:
        """X with columns of zeros where columns were removed."""
        check_is_fitted(self)
        if not hasattr(X, "columns") and (len(self._kept) or np.shape(X)[1:] != (0,)):
            return super().inverse_transform(X)
        if np.shape(X)[1] != len(self._kept):
            raise ValueError("X has a different shape than during fitting.")
        if not hasattr(X, "columns"):
            return np.zeros((np.shape(X)[0], self._schema.n_columns))
        return restore_columns(X, column_names(self._schema), self._kept)

    def _kept_columns(self, X: Any) -> Table:
        """X as the refitted model takes it."""
        check_is_fitted(self, "estimator_")
        return self._only_kept(self._checked(X, whole=False))

    def _kept_frame(self, X: Any) -> pd.DataFrame:
        table = self._kept_columns(X)
        return table.frame() if table.index is None else table.frame().set_axis(table.index)

    def _only_kept(self, table: Table) -> Table:
        return table.take(self._kept.tolist())

    def _needed_columns(self) -> list[str]:
        """The names of the columns on which the selector's model depends."""
        return list(map(self._schema.name, self._kept))

    def _checked(self, X: Any, whole: bool) -> Table:
        """As scikit-learn's selectors do, demand every column unless the needed ones can be told by name."""
        needed = self._needed_columns()
        table = self._schema.check(X, type(self).__name__, needed, whole=whole or not needed)
        if self._schema.names is None:
            table.require(None)
        return table

    @available_if(_refits)
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, cluster: Any = None) -> float:
        """The refitted model's mean log-likelihood of the rows."""
        table, target = self._kept_columns(X), y if isinstance(y, pd.DataFrame) else self._parse_target(y)
        return self.estimator_.score(table, target, sample_weight, cluster=cluster)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the selection, its tables and the refit as a versioned JSON file, without code or rows of data.

        A generator given as `random_state` is stored as ``seed_``, and a `memory` as its folder.
        """
        check_is_fitted(self)
        saved_selector.save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a selector that :meth:`save` wrote.

        Loading and predicting run nothing from the file. Fitting again evaluates its formulas and reads the
        folders that it names: look at its parameters first if the file came from a stranger.
        """
        return saved_selector.load(cls, path)

    @available_if(_refits)
    def contrast(self, X_a: Any, X_b: Any, **options: Any) -> pd.DataFrame:
        """The refitted model's :meth:`~CopulaSurvivalRegressor.contrast`. Its intervals ignore the selection."""
        first, second = self._kept_columns(X_a), self._kept_columns(X_b)
        return self.estimator_.contrast(first, second, **options)

    predict_table = _delegated(CopulaSurvivalRegressor.predict_table)
    log_likelihood_samples = _delegated(CopulaSurvivalRegressor.log_likelihood_samples)
    residuals = _delegated(CopulaSurvivalRegressor.residuals)
    sample = _delegated(CopulaSurvivalRegressor.sample)
    predict = _delegated(CopulaSurvivalRegressor.predict)
    predict_risk = _delegated(CopulaSurvivalRegressor.predict_risk)
    predict_survival_function = _delegated(CopulaSurvivalRegressor.predict_survival_function)
    predict_hazard_function = _delegated(CopulaSurvivalRegressor.predict_hazard_function)
    predict_cumulative_hazard_function = _delegated(
        CopulaSurvivalRegressor.predict_cumulative_hazard_function
    )
    predict_quantile = _delegated(CopulaSurvivalRegressor.predict_quantile)
    predict_restricted_mean = _delegated(CopulaSurvivalRegressor.predict_restricted_mean)
    predict_joint_survival = _delegated(CopulaSurvivalRegressor.predict_joint_survival)
    predict_event_free_survival = _delegated(CopulaSurvivalRegressor.predict_event_free_survival)
    predict_cumulative_incidence = _delegated(CopulaSurvivalRegressor.predict_cumulative_incidence)
    check = _delegated(CopulaSurvivalRegressor.check)
    predict_conditional_survival = _delegated(CopulaSurvivalRegressor.predict_conditional_survival)
    predict_theta = _delegated(CopulaSurvivalRegressor.predict_theta)
    predict_kendall_tau = _delegated(CopulaSurvivalRegressor.predict_kendall_tau)
