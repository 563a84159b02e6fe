"""StepwiseCopulaSelector."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._checks import flag, one_of, whole_number
from .._data.table import read_table
from .._design.formula import Formula
from .._diagnostics.selection_findings import opening_findings, stepwise_findings
from .._messages import value_error
from .._model.inputs import Inputs
from .._present.selection_tables import steps_table
from .._present.summary import Summary
from .._search.after_selection import by_rank
from .._search.stepwise.search import Stepwise, search_stepwise
from .._search.study import Study, open_study
from .regressor import CopulaSurvivalRegressor
from .selector import Selector


class StepwiseCopulaSelector(Selector):
    """Stepwise selection by AIC or BIC for a pair of censored event times, or for one.

    Each step makes the move that lowers the criterion most, until none does. It does not bound the share
    of false picks, so for a wide X use :class:`BRBVSSelector`. In the middle of a Pipeline it passes on only the
    union of the columns.

    Parameters
    ----------
    copula : str, default="auto"
    margins : str or (str, str), default="PH"
        As in :class:`CopulaSurvivalRegressor`.
    direction : {"forward", "backward", "both"}, default="forward"
        ``"both"`` starts empty, and may add or remove at every step.
    criterion : {"AIC", "BIC"}, default="BIC"
    scope : {"together", "separate"}, default="together"
        Whether a feature moves in all three equations at once, or in one at a time. A single outcome has one
        equation, and refuses ``"separate"``.
    max_steps : int or None, default=None
        The most moves to make. The search warns if it stops there with a good move left.
    screen : bool, default=True
        Among more than 12 moves, fit only those that a score or Wald test leaves a chance of being the
        best. False fits every move, which is far slower. Either way the search stops, with a warning, once it has
        filled the dependence with so much noise that its best additions have no maximum.
    shared : bool, default=False
        Give a feature one effect common to both margins, as in :class:`BRBVSSelector`.
    adjust, feature_groups, baseline, estimator, refit, n_jobs, verbose, categorical_features, terminal, audit
        As in :class:`BRBVSSelector`. A factor or a group moves whole.
    method, extrapolate
        They govern the refit, as in :class:`BRBVSSelector`.

    Attributes
    ----------
    steps_ : DataFrame
        ``step, action, feature, equation, criterion``. Row 0 is the start; the equation is ``"all"`` when the
        three move together. If such an addition fails to converge, it is tried again without the dependence,
        as ``"margin1 and margin2"``, or as ``"shared"``. The search compares joint fits, so the refit has the last
        step's criterion only under ``method="joint"``.
    candidates_ : DataFrame
        Every move that was considered, with the same columns and ``fitted``. Where that is false, the criterion
        is an estimate from the move's test. It is NaN where the fit failed. A move far from the best is fitted
        under the smoothing of the model before it.
    selected_, selected_for_death_, formulas_, estimator_, duplicates_, copula_, margins_, method_
        As in :class:`BRBVSSelector`.

    Examples
    --------
    >>> from sklearn_brbvs import StepwiseCopulaSelector
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=5, random_state=0, return_X_y=True)
    >>> selector = StepwiseCopulaSelector().fit(X, y)
    >>> selector.get_feature_names_out().tolist()
    ['x1', 'x2', 'x3']
    """

    def __init__(
        self,
        copula: str = "auto",
        margins: str | Sequence[str] = "PH",
        *,
        direction: str = "forward",
        criterion: str = "BIC",
        scope: str = "together",
        adjust: Sequence[str | int] | Mapping[str, str] | None = None,
        feature_groups: Mapping[str, Sequence[str | int]] | None = None,
        baseline: str = "log",
        estimator: CopulaSurvivalRegressor | None = None,
        refit: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        categorical_features: Sequence[str | int] | None = None,
        terminal: int | str | None = "auto",
        max_steps: int | None = None,
        screen: bool = True,
        audit: str = "raise",
        shared: bool = False,
        method: str = "auto",
        extrapolate: bool = False,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.direction = direction
        self.criterion = criterion
        self.scope = scope
        self.adjust = adjust
        self.feature_groups = feature_groups
        self.baseline = baseline
        self.estimator = estimator
        self.refit = refit
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.categorical_features = categorical_features
        self.terminal = terminal
        self.max_steps = max_steps
        self.screen = screen
        self.audit = audit
        self.shared = shared
        self.method = method
        self.extrapolate = extrapolate

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, cluster: Any = None) -> Self:
        """Select features, and refit on them. The arguments are those of the regressor's `fit`."""
        with self._fitting():
            direction = one_of("direction", self.direction, ("forward", "backward", "both"))
            criterion = one_of("criterion", self.criterion, ("AIC", "BIC"))
            together = one_of("scope", self.scope, ("together", "separate")) == "together"
            max_steps = None if self.max_steps is None else whole_number("max_steps", self.max_steps, 1)
            screen = flag("screen", self.screen)
            inputs = self._begin(read_table, X, y, sample_weight, cluster)
            if inputs.margins.single and not together:
                raise value_error("<scope='separate'> is for a pair, but y holds one outcome.")
            with open_study(inputs, self.adjust, self.feature_groups, self.n_jobs, self.verbose) as study:
                self._report(opening_findings(inputs, study), study.model.margins)
                result = search_stepwise(study, direction, criterion, together, max_steps, screen)
                search = by_rank(study, result.final, together, result.cost) if self.refit else None
            terms = self._adopt(inputs, study, result, {"direction": direction, "criterion": criterion})
            of_death = self._adopt_death(inputs, study, self.feature_groups, self.n_jobs, self.verbose)
            self._refit(inputs, study.model.structure, terms, search, of_death)
        return self

    def _adopt(self, inputs: Inputs, study: Study, result: Stepwise, used: dict[str, str]) -> list[Formula]:
        fitted = np.array([step.fitted for step in result.tried], dtype=bool)
        self.steps_ = steps_table(study.candidates, result.taken)
        self._header = used | {"copula": study.model.structure.family.code}
        self.candidates_ = steps_table(study.candidates, result.tried).assign(fitted=fitted)
        self._report(stepwise_findings(study, result, self.candidates_, used["criterion"]), inputs.margins)
        return self._adopt_picks(inputs, study, result.final.picks, result.final.picks, None)

    def summary(self) -> Summary:
        """The steps and the selection. Prints as text, and as HTML in a notebook."""
        sections = self._opening_sections(
            lambda used: (
                f"Direction {used['direction']}; criterion {used['criterion']}; {self._model_words(used)}"
            )
        )
        return self._summary("Stepwise selection", [*sections, ("Steps", self.steps_)])
