"""What the three selectors share: the support, the transform, and the refitted model."""

from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import flag, one_of
from .._common import EQUATIONS, Array, listing
from .._data.table import Schema, Table, take_columns
from .._model.structure import Structure
from .._results.findings import Finding, report
from .._results.summary import Section
from .._results.tables import column_names
from .._selection.candidates import formula_of
from .._selection.study import Study
from ..exceptions import BRBVSWarning, DataWarning
from .lifecycle import ReadsTarget, record_columns
from .regressor import CopulaSurvivalRegressor
from .settings import Settings

_FORMULAS = ("formula1", "formula2", "formula_dependence")
_INHERITED = ("n_basis", "df", "smoothing", "max_iter")


def _refits(selector: Any) -> bool:
    if not selector.refit:
        raise AttributeError("This needs the refitted model, so it is only available with refit=True.")
    return True


def _delegated(method: Callable[..., Any]) -> Any:
    """A method of `estimator_` that takes all of the selector's columns."""

    @wraps(method)
    def forward(self: "Selector", X: Any, *args: Any, **kwargs: Any) -> Any:
        return method(*self._inner(X), *args, **kwargs)

    return available_if(_refits)(forward)


class Selector(ReadsTarget, SelectorMixin, BaseEstimator):
    estimator: CopulaSurvivalRegressor | None
    baseline: str
    refit: bool
    selected_: dict[str, list[str]]
    _notes: list[str]  # the warnings that the search gave
    _header: str  # the settings as they were in the fit

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _inherited(self) -> dict[str, Any]:
        """The settings that `estimator` supplies."""
        source = CopulaSurvivalRegressor() if self.estimator is None else self.estimator
        if not isinstance(source, CopulaSurvivalRegressor):
            raise ValueError(f"estimator must be a CopulaSurvivalRegressor or None; got {self.estimator!r}.")
        return {name: getattr(source, name) for name in _INHERITED}

    def _begin(self, copula: Any, margins: Any) -> Settings:
        """Start a fit by checking the model's settings."""
        flag("refit", self.refit)
        settings = Settings.read(copula, margins, self.baseline, **self._inherited())
        self._notes = []
        given = {} if self.estimator is None else self.estimator.get_params()
        defaults, own = CopulaSurvivalRegressor().get_params(), self.get_params(deep=False)
        ignored = [
            name
            for name, value in given.items()
            if name not in _INHERITED and repr(value) not in (repr(defaults.get(name)), repr(own.get(name)))
        ]
        if ignored:
            message = (
                f"estimator supplies only {listing(_INHERITED)}, so its {listing(ignored, 10)} had no effect."
            )
            self._report([(f"{message} Use the selector's own parameters.", BRBVSWarning)])
        return settings

    def _report(self, found: Iterable[Finding]) -> None:
        self._notes += report(found)

    def _record(
        self, table: Table, structure: Structure, columns: Sequence[Sequence[int]], formulas: Sequence[str]
    ) -> None:
        self._schema = Schema.of(table)
        record_columns(self, self._schema)
        self.copula_, self.margins_ = structure.family.code, tuple(link.name for link in structure.links)
        self._columns = [np.array(sorted(set(own)), dtype=np.intp) for own in columns]
        self._kept = np.unique(np.concatenate(self._columns))
        self.formulas_ = dict(zip(_FORMULAS, formulas, strict=True))

    def _record_selection(
        self, table: Table, study: Study, chosen: Sequence[Sequence[int]], modelled: Sequence[Sequence[int]]
    ) -> None:
        """`chosen` has each equation's selected features, and `modelled` those of its formula."""
        candidates, adjustment = study.candidates, study.adjustment
        added = [[c for place in own for c in candidates.columns(place, e)] for e, own in enumerate(modelled)]
        self._record(
            table,
            study.model.structure,
            [[*held, *own] for held, own in zip(adjustment.columns, added, strict=True)],
            [formula_of(table, start, own) for start, own in zip(adjustment.formulas, added, strict=True)],
        )
        self.selected_ = {
            equation: candidates.names(own) for equation, own in zip(EQUATIONS, chosen, strict=True)
        }
        self.duplicates_ = study.copies()
        picks = dict.fromkeys(name for own in self.selected_.values() for name in own)
        copied = [
            f"{name!r} stands for {listing(self.duplicates_[name], 20)}"
            for name in picks
            if name in self.duplicates_
        ]
        if copied:
            message = (
                f"Selected features have copies that the data cannot tell from them: {'; '.join(copied)}."
            )
            self._report([(message, DataWarning)])
        if not self.refit:
            self._report(study.findings())

    def _refit(
        self,
        table: Table,
        target: Array,
        sample_weight: Any = None,
        shared: bool = False,
        find_leaks: bool = False,
    ) -> None:
        if not self.refit:
            return
        model = CopulaSurvivalRegressor(
            self.copula_,
            self.margins_,
            shared="all" if shared else None,
            baseline=self.baseline,
            categorical_features=[table.name(p) for p in self._kept.tolist() if p in table.levels] or None,
            **self._inherited(),
        ).set_params(**self.formulas_)
        self.estimator_ = model._fit(table.frame(self._kept.tolist()), target, sample_weight, find_leaks)

    def _warning_sections(self) -> list[Section]:
        refit = self.estimator_._state.notes if hasattr(self, "estimator_") else ()
        notes = [*self._notes, *(f"Refit: {note}" for note in refit)]
        return [("Warnings", "\n".join(notes))] if notes else []

    def _selection_sections(self) -> list[Section]:
        """The sections that end a summary of a selection."""
        sections = self._warning_sections()
        if hasattr(self, "estimator_"):
            caution = "The refit's standard errors and p-values ignore the selection, so they are too small."
            sections.append(("Refitted model", f"See estimator_.summary(). {caution}"))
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
        self._schema.check(X, type(self).__name__)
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
        names = column_names(self._schema)
        kept = [names[position] for position in self._kept]
        if isinstance(X, pd.DataFrame):
            return X.set_axis(kept, axis=1).reindex(columns=list(names), fill_value=0)
        given = dict(zip(kept, X.get_columns(), strict=True))
        return type(X)({name: given.get(name, np.zeros(len(X))) for name in names})

    def _inner(self, X: Any) -> tuple[CopulaSurvivalRegressor, pd.DataFrame]:
        """The refitted model, and X as it takes it."""
        check_is_fitted(self, "estimator_")
        table = self._schema.check(X, type(self).__name__)
        frame = table.frame(self._kept.tolist())
        return self.estimator_, frame if table.index is None else frame.set_axis(table.index)

    @available_if(_refits)
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The refitted model's mean log-likelihood of the rows."""
        model, frame = self._inner(X)
        return model.score(frame, y if isinstance(y, pd.DataFrame) else self._parse_target(y), sample_weight)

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
    predict_conditional_survival = _delegated(CopulaSurvivalRegressor.predict_conditional_survival)
    predict_theta = _delegated(CopulaSurvivalRegressor.predict_theta)
    predict_kendall_tau = _delegated(CopulaSurvivalRegressor.predict_kendall_tau)
