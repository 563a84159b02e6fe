"""What the three selectors share: the support, the transform, and the refitted model."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import wraps
from inspect import getmembers, isfunction, signature
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import flag, one_of
from .._common import EQUATIONS, Array
from .._data.containers import foreign_frame, to_pandas
from .._data.margins import Margins
from .._data.sample import WEIGHT_MEANINGS
from .._data.schema import Schema
from .._data.table import Table, references_of, restore_columns, take_columns
from .._design.formula import PARAMETERS, Formula, Parsed
from .._diagnostics.kinds import Finding
from .._diagnostics.selection_findings import copy_findings, null_model_findings
from .._messages import Message
from .._model.inputs import Inputs
from .._model.structure import Structure
from .._present.summary import Section, Summary, warning_sections
from .._present.tables import column_names
from .._present.wording import report
from .._search.after_selection import Search
from .._search.death import search_death
from .._search.selected_model import Pick, SelectedModel
from .._search.study import Study
from .._storage.migrations import notes_to_save
from . import saved_selector
from .base import Estimator
from .regressor import CopulaSurvivalRegressor, codes_of
from .settings import specify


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
    selected_for_death_: list[str]
    _notes: list[str]  # the warnings that the search gave
    _public_notes: bool  # those of an older file may quote rows
    weight_type_: str | None
    terminal_: int | None
    _header: (
        dict[str, Any] | str
    )  # the search's settings as they were in the fit; an older file has them worded

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Once it is fitted, folders are left out, and so is what an older file held of single patients."""
        state = dict(super().__getstate__())
        if "_schema" in state:
            state |= dict.fromkeys(state.keys() & {"checkpoint", "memory"})
            state["_schema"] = self._schema.reading(self._needed_columns())
            state |= {"_notes": notes_to_save(self._notes, self._public_notes), "_public_notes": True}
        return state

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``estimator__n_basis`` and the like work while `estimator` is None too."""
        is_nested = any(name.startswith("estimator__") for name in params)
        if is_nested and params.get("estimator", self.estimator) is None:
            params["estimator"] = CopulaSurvivalRegressor()
        if hasattr(self, "estimator_"):  # which reads these two when it predicts
            self.estimator_.set_params(**{n: params[n] for n in ("audit", "extrapolate") if n in params})
        return super().set_params(**params)

    def _begin(
        self,
        read: Callable[[Any, Any, Any], Table],
        X: Any,
        y: Any,
        sample_weight: Any,
        cluster: Any,
        **changes: Any,
    ) -> Inputs:
        """Start a fit by checking the settings and reading the data. `changes` are made to the specification."""
        flag("refit", self.refit)
        specification = replace(specify(saved_selector.own_class(type(self)), vars(self)), **changes)
        table = read(
            X, specification.settings["categorical_features"], specification.settings["reference_levels"]
        )
        inputs = self._inputs(specification, table, y, sample_weight, cluster)
        self._notes, self._public_notes, self.terminal_ = [], True, inputs.margins.terminal
        self.margin_names_, self.weight_type_ = inputs.margins.names, inputs.sample.weight_type
        return inputs

    def _report(self, found: Iterable[Finding], margins: Margins) -> None:
        self._notes += report(found, margins)

    def _record(
        self, table: Table, structure: Structure, columns: Sequence[Sequence[int]], formulas: Sequence[str]
    ) -> None:
        self.copula_, self.margins_ = codes_of(structure)
        self.formulas_, self.selected_for_death_ = dict(zip(PARAMETERS, formulas, strict=False)), []
        self._keep(table, columns)

    def _keep(self, table: Table, columns: Sequence[Sequence[int] | Array]) -> None:
        self._columns = [np.array(sorted(set(read)), dtype=np.intp) for read in columns]
        self._kept = np.unique(np.concatenate(self._columns))
        self._schema = Schema.of(table, map(table.name, self._kept))
        self._record_columns(self._schema)

    def _adopt_picks(
        self,
        inputs: Inputs,
        study: Study,
        picks: list[Pick],
        modelled: list[Pick],
        final: SelectedModel | None,
    ) -> list[Formula]:
        """Gives the refit's terms, which are those `modelled`."""
        equations, names = inputs.margins.equations, study.candidates.names
        sides = [study.right_hand_side(equation, modelled) for equation in equations]
        kept = [study.right_hand_side(equation, [*modelled, *picks]).columns for equation in equations]
        self._record(inputs.table, study.model.structure, kept, [side.text for side in sides])
        self.selected_ = {EQUATIONS[e]: names(study.features_in(e, picks)) for e in equations}
        self.duplicates_ = study.copies()
        self._report(copy_findings(self.selected_, self.duplicates_), study.model.margins)
        if not self.refit:
            self._report(null_model_findings(study, final), study.model.margins)
        return [side.parsed for side in sides]

    def _adopt_death(
        self, inputs: Inputs, study: Study, groups: Any, n_jobs: int | None, verbose: int
    ) -> list[Parsed]:
        """Gives the further terms of a competing death, whose columns are kept too."""
        if not inputs.margins.competing:
            return []
        self.selected_for_death_, sides = search_death(inputs, study, groups, n_jobs, verbose)
        self._keep(inputs.table, [*self._columns, [column for side in sides for column in side.columns]])
        return [side.parsed for side in sides]

    def _refit(
        self,
        inputs: Inputs,
        structure: Structure,
        terms: Sequence[Formula],
        search: Search | None,
        of_death: Sequence[Parsed] = (),
    ) -> None:
        """Fit `terms`. The model gets `formulas_` too, which say the same, so that it can be cloned.

        After a search for features the data are audited already, and an open copula is chosen afresh, given the picks.
        """
        if not self.refit:
            return
        spec, table = inputs.specification, inputs.table
        factors = [table.name(position) for position in self._kept.tolist() if position in table.levels]
        model = CopulaSurvivalRegressor(**spec.settings).set_params(
            margins=self.margins_, categorical_features=factors or None, shrinkage=False, **self.formulas_
        )
        references = references_of(table, model.reference_levels)
        model.reference_levels = {table.name(p): references[p] for p in references if p in self._kept} or None
        # Where no row observes both margins, "I" was not chosen, and a clone must not take it for known.
        if not spec.unpaired and not (search is not None and (spec.any_copula or spec.cause_specific)):
            model.set_params(copula=structure.family.code)
            inputs = inputs.specifying(families=(structure.family,))
        inputs = inputs.specifying(links=tuple((link,) for link in structure.links))
        self.estimator_ = model._fit(
            replace(inputs, table=self._only_kept(table)), terms, None, search, of_death
        )
        self.copula_ = self.estimator_.copula_

    @property
    def method_(self) -> str:
        """That of the refit."""
        check_is_fitted(self)
        return self.estimator_.method_

    def _model_words(self, used: dict[str, Any]) -> str:
        if self.copula_ is None:
            return f"link {self.margins_[0]}"
        if self.terminal_ and used["copula"] == "I":
            refit = "" if self.copula_ == "I" else f"; copula {self.copula_} for the refit's dependence"
            links = " and ".join(self.margins_)
            return f"cause-specific effects, with death in margin {self.terminal_}; margins {links}{refit}"
        refit = "" if used["copula"] == self.copula_ else f", and {self.copula_} in the refit"
        return f"copula {used['copula']}{refit}; margins {self.margins_[0]} and {self.margins_[1]}"

    def _opening_sections(self, worded: Callable[[dict[str, Any]], str]) -> list[Section]:
        check_is_fitted(self)
        header = self._header if isinstance(self._header, str) else worded(self._header)
        rows = [(equation, tuple(names)) for equation, names in self.selected_.items()]
        rows += [("competing death", tuple(self.selected_for_death_))] if self.selected_for_death_ else []
        return [("", header), ("Selected", pd.DataFrame(rows, columns=["equation", "features"]))]

    def _summary(self, title: str, sections: list[Section], selects: bool = True) -> Summary:
        """With what ends every selector's summary."""
        notes, refitted = list(self._notes), hasattr(self, "estimator_")
        if self.weight_type_:
            sections.append(("Weights", WEIGHT_MEANINGS[self.weight_type_]))
        if refitted:
            notes += ["Refit: " + note for note in self.estimator_._state.notes]
        sections += warning_sections(notes)
        if refitted and selects:
            caution = "The refit's estimates, intervals and p-values allow for the selection."
            if self.estimator_._state.selection is None:
                caution = "This refit is from an older release, and ignores the selection. Fit again to allow for it."
            sections.append(("Refitted model", Message("<See estimator_.summary(). |>") + caution))
        return Summary(title, sections, about=Margins(len(self.margins_), self.margin_names_))

    def _get_support_mask(self) -> Array:
        return self.get_support()

    def get_support(self, indices: bool = False, *, equation: str | None = None) -> Array:
        """A mask, or the positions, of the columns kept: those of any equation, or of the one named."""
        check_is_fitted(self)
        kept = self._kept
        if equation is not None:
            kept = self._columns[EQUATIONS.index(one_of("equation", equation, self.selected_))]
        if indices:
            return kept.copy()
        mask = np.zeros(self._schema.n_columns, dtype=bool)
        mask[kept] = True
        return mask

    def transform(self, X: Any) -> Any:
        """The columns that any equation keeps. A frame stays a frame, with its dtypes."""
        check_is_fitted(self)
        self._checked(X, whole=True)
        kept = take_columns(X, self._kept)
        # scikit-learn hands any frame to pandas' constructor, which refuses Arrow's and loses polars' dtypes.
        output = getattr(self, "_sklearn_output_config", {}).get(
            "transform", get_config()["transform_output"]
        )
        foreign = foreign_frame(kept) if output == "pandas" else None
        return kept if foreign is None else to_pandas(foreign)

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

        A generator given as `random_state` is stored as ``seed_``. `checkpoint` and `memory` are stored as None,
        since a path may name a person.
        """
        check_is_fitted(self)
        saved_selector.save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a selector that :meth:`save` wrote.

        Loading and predicting run nothing from the file. Fitting again evaluates its formulas, and reads any
        folders that it names: look at its parameters first if the file came from a stranger.
        """
        return saved_selector.load(cls, path)

    @available_if(_refits)
    def contrast(self, X_a: Any, X_b: Any, **options: Any) -> pd.DataFrame:
        """The refitted model's :meth:`~CopulaSurvivalRegressor.contrast`."""
        first, second = self._kept_columns(X_a), self._kept_columns(X_b)
        return self.estimator_.contrast(first, second, **options)

    @available_if(_refits)
    def heritability(self, X_identical: Any, X_fraternal: Any, times: Any, **options: Any) -> pd.DataFrame:
        """The refitted model's :meth:`~CopulaSurvivalRegressor.heritability`."""
        first, second = self._kept_columns(X_identical), self._kept_columns(X_fraternal)
        return self.estimator_.heritability(first, second, times, **options)


# Every other method of the regressor that starts from X is the refitted model's.
for _name, _method in getmembers(CopulaSurvivalRegressor, isfunction):
    _takes_X = list(signature(_method).parameters)[1:2] == ["X"]
    if _takes_X and not _name.startswith("_") and _name not in ("fit", "score"):
        setattr(Selector, _name, _delegated(_method))
