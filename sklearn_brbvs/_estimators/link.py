"""LinkSelector."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_workers, one_of
from .._common import EQUATIONS
from .._data.table import Table, open_table
from .._design.design import Design
from .._diagnostics.auditing import data_findings
from .._diagnostics.findings import choice_findings, fit_findings
from .._inference.sandwich import assessed
from .._messages import value_error
from .._model.build import build_model
from .._model.inputs import Inputs
from .._model.links import Link, get_link
from .._parallel.runner import Runner
from .._present.selection_tables import choice_tables
from .._present.summary import Section, Summary
from .._search.choice import Choice, choose
from .._threads import single_threaded
from .regressor import CopulaSurvivalRegressor
from .selector import Selector


class LinkSelector(Selector):
    """Choose each margin's link, and then the copula, by AIC or BIC.

    Each margin is fitted alone under each link, and then the copulas are compared by joint fits. A margin
    that death ends gets the link of its cause-specific hazard, or if `method` is set that of its net one. It chooses a
    model and no columns, so `transform` changes nothing. Inside a Pipeline, use it as the last step, or give
    the next step ``margins="auto"`` and ``copula="auto"``, which run the same search.

    Parameters
    ----------
    links : list of str, default=("PH", "PO", "probit")
    criterion : {"AIC", "BIC"}, default="AIC"
    copula : str or list of str, default="auto"
        One copula, several to compare, or ``"auto"`` for the 23 plain codes.
    formula1, formula2 : str, default="."
        As in :class:`CopulaSurvivalRegressor`. The dependence is constant.
    baseline, estimator, refit, n_jobs, categorical_features, terminal, audit, method, extrapolate
        As in :class:`BRBVSSelector`. Here `estimator` may also supply the formulas, and any `shared`.

    Attributes
    ----------
    margins_ : (str, str)
    copula_ : str
    results_ : DataFrame
        ``equation, link, log_likelihood, edf, aic, bic, converged`` for each margin and link.
    copula_results_ : DataFrame
        ``copula, log_likelihood, edf, aic, bic, converged`` for each copula. A single outcome has none.
    selected_, formulas_, estimator_
        As in :class:`BRBVSSelector`; ``selected_`` has the columns that each formula reads.

    Examples
    --------
    >>> from sklearn_brbvs import LinkSelector
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", 2000, 3, random_state=0, return_X_y=True)
    >>> selector = LinkSelector(("PH", "PO"), copula=["N", "C0", "G0"]).fit(X, y)
    >>> selector.margins_, selector.copula_
    (('PH', 'PO'), 'C0')
    """

    def __init__(
        self,
        links: Sequence[str] = ("PH", "PO", "probit"),
        *,
        criterion: str = "AIC",
        copula: str | Sequence[str] = "auto",
        formula1: str = ".",
        formula2: str = ".",
        baseline: str = "log",
        estimator: CopulaSurvivalRegressor | None = None,
        refit: bool = True,
        n_jobs: int | None = None,
        categorical_features: Sequence[str | int] | None = None,
        terminal: int | str | None = "auto",
        audit: str = "raise",
        method: str = "auto",
        extrapolate: bool = False,
    ) -> None:
        self.links = links
        self.criterion = criterion
        self.copula = copula
        self.formula1 = formula1
        self.formula2 = formula2
        self.baseline = baseline
        self.estimator = estimator
        self.refit = refit
        self.n_jobs = n_jobs
        self.categorical_features = categorical_features
        self.terminal = terminal
        self.audit = audit
        self.method = method
        self.extrapolate = extrapolate

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, cluster: Any = None) -> Self:
        """Compare the candidates, and refit the best. The arguments are those of the regressor's `fit`."""
        with self._fitting(), single_threaded():
            check_workers(self.n_jobs)
            links, criterion = self._links(), one_of("criterion", self.criterion, ("AIC", "BIC"))
            inputs = self._begin(open_table, X, y, sample_weight, cluster, links=(links, links))
            design, model = build_model(inputs, inputs.specification.formulas)
            # A mistake must not wait for the search. The refit finds the rest again, and keeps it with the model.
            found = data_findings(inputs, design, model)
            with Runner(None, self.n_jobs) as runner:
                choice = choose(runner, model, inputs.specification, criterion, always_fit=True)
            self._adopt(inputs, design, choice, criterion)
            if not self.refit:
                fit = assessed(choice.model, choice.model.fit())
                of_fit = fit_findings(inputs.table, inputs.sample.rows, design, choice.model, fit)
                self._report([*found, *of_fit], inputs.margins)
            self._refit(inputs, choice.model.structure, inputs.specification.formulas, None)
        return self

    def _links(self) -> tuple[type[Link], ...]:
        names = [self.links] if isinstance(self.links, str) else self.links
        if not isinstance(names, Sequence | np.ndarray) or not len(names):
            raise value_error("<links> must list at least one of 'PH', 'PO' and 'probit'; got {!r}.", names)
        return tuple(dict.fromkeys(map(get_link, names)))

    def _adopt(self, inputs: Inputs, design: Design, choice: Choice, criterion: str) -> None:
        self._report(choice_findings(choice), inputs.margins)
        self.results_, self.copula_results_ = choice_tables(choice)
        equations, table = inputs.margins.equations, inputs.table
        formulas = [inputs.specification.formulas[equation] for equation in equations]
        self._record(table, choice.model.structure, [range(table.n_columns) for _ in equations], formulas)
        self.selected_ = {EQUATIONS[equation]: design.inputs_of(equation) for equation in equations}
        self._schema, self._criterion = self._schema.reading(self._needed_columns()), criterion

    def _only_kept(self, table: Table) -> Table:
        # Every column is kept, and those that no formula reads may be unreadable.
        return replace(table, _names=table.names if table.n_columns else None)

    def _kept_frame(self, X: Any) -> pd.DataFrame:
        table = self._kept_columns(X)
        try:
            frame = self._checked(X, whole=True).frame()
        except (ValueError, TypeError):
            frame = table.frame(sorted(table.positions(self._needed_columns(), "The model")))
        return frame if table.index is None else frame.set_axis(table.index)

    def _needed_columns(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.selected_.values() for name in names))

    def _checked(self, X: Any, whole: bool) -> Table:
        return self._schema.check(X, type(self).__name__, self._needed_columns(), whole=whole)

    def summary(self) -> Summary:
        """Every candidate, best first. Prints as text, and as HTML in a notebook."""
        check_is_fitted(self)
        criterion = self._criterion.lower()
        header = f"By {criterion.upper()}: link {self.margins_[0]}"
        if self.copula_ is not None:
            header = f"By {criterion.upper()}: margins {' and '.join(self.margins_)}; copula {self.copula_}"
        heading = "Links" if self.copula_ is None else "Each margin alone"
        if self.terminal_ and self.method != "auto":
            heading += ", but the one that death ends in a joint fit"
        ranked = self.results_.sort_values(["equation", criterion])
        sections: list[Section] = [("", header), (heading, ranked)]
        if len(self.copula_results_):
            sections.append(("Joint fits", self.copula_results_.sort_values(criterion, kind="stable")))
        title = "Link selection" if self.copula_ is None else "Link and copula selection"
        return self._summary(title, sections, selects=False)
