"""BRBVSSelector."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_memory

from .._data.table import read_table
from .._design.formula import Formula
from .._diagnostics.selection_findings import opening_findings, ranking_findings
from .._model.inputs import Inputs
from .._present import selection_tables as tables
from .._present.summary import Summary
from .._search.brbvs import (
    RankedSelection,
    RankingOptions,
    checkpoint_identity,
    for_the_refit,
    revision,
    select_by_ranking,
)
from .._search.study import Study, open_study
from .ranking_options import read_options
from .regressor import CopulaSurvivalRegressor, codes_of
from .selector import Selector


class BRBVSSelector(Selector):
    """Ranking-based variable selection for a pair of censored event times, or for one.

    By default features are added and dropped, each given the others, at a false discovery rate of 0.1. Setting any of
    the paper's own parameters, `tau`, `m`, `kmax` or `metric`, runs the published method: features are ranked on many
    random subsamples, and the sets that keep coming first are selected.

    As the last step of a Pipeline it predicts with a model in which each equation has its own set. In the middle
    it passes on only the union of the columns.

    With a single outcome the results hold only ``margin1``, and the parameters that concern a pair are refused.

    Parameters
    ----------
    copula : str, default="auto"
    margins : str or (str, str), default="PH"
        As in :class:`CopulaSurvivalRegressor`. At the default, the conditional search changes to other links if they
        fit clearly better. The refit does not. ``"auto"`` chooses with all the features in the model if they have at
        most 50 coefficients and ten events for each, and otherwise with `adjust` and the five best.
    kmax : int, optional
        How many leading features are tracked, 10 by default. The marginal strategy selects at most ``kmax - 1``.
    m : float or int, optional
        A subsample's size: a fraction of the rows, or above 1 a number of rows. Half by default.
    tau : float in (0, 1], optional
        The exponent in the size rule, which minimises ``pi[k + 1] ** tau / pi[k]``. It is 0.5 by default.
    n_rep : int, default=50
        How often the rows are shuffled and cut into ``n // m`` subsamples.
    metric : {"FIM", "Abs", "CE"}, optional
        A feature's score: by default its squared coefficient times its information, or its absolute standardised
        coefficient, or copula entropy. The method's authors found ``"CE"`` poor.
    strategy : {"auto", "marginal", "conditional"}, default="auto"
        ``"marginal"`` is the published method, which ranks each feature alone. ``"conditional"`` tests given the
        features already chosen, drops bystanders and selects for the dependence. ``"auto"`` is the published method if
        `tau`, `m`, `kmax` or `metric` is set and neither `fdr` nor `alpha` is, and otherwise the conditional one.
    alpha : float, optional
        The conditional strategy's bound on the chance of any false pick. It is 0.02 under
        ``strategy="conditional"`` without `fdr`.
    adjust : list or dict, optional
        Columns that are in both margins of every fit, are never ranked and are always kept; or
        ``{equation: formula}``.
    feature_groups : dict, optional
        ``{name: columns}``: each is ranked and kept as one feature.
    shared : bool, default=False
        Rank by one effect common to both margins, under one baseline. Columns ``name_1`` and ``name_2`` are
        then the one feature ``name``, and `adjust` is shared too. The margins must have the same link.
    screen : bool, default=True
        Fit exactly only the features that one Newton step puts near the top. False fits all.
    baseline : {"log", "linear"}, default="log"
    estimator : CopulaSurvivalRegressor, optional
        Supplies every setting that the selector lacks or leaves at its default, such as `n_basis` and `treated`. It is
        an error if the two disagree, or if it sets a formula. Its `treated` or ``shared="all"`` implies `shared`.
    refit : bool, default=True
        Fit ``estimator_`` on all rows, for `score` and the predictions.
    dependence : {"selected", "intersection"}, default="selected"
        ``"intersection"`` also puts the features chosen for both margins into the refit's dependence.
    memory : str or joblib.Memory, optional
        Caches the marginal ranking, so that a search over `tau` ranks once. Needs an integer `random_state`.
    checkpoint : path, optional
        A folder for finished work. A run that was killed resumes from it and gives the same result.
    n_jobs : int, optional
        Workers, through joblib. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
    verbose : int, default=0
        Above 0, show a progress bar on standard error.
    categorical_features : list of str or int, optional
        Numeric columns to read as factors. A factor is one feature.
    fdr : float, optional
        For the conditional strategy: a bound on the expected share of false picks, in place of `alpha`. It is 0.1
        when ``strategy="auto"`` finds nothing set. A pick that stands for a correlated true feature is not false, so
        report its credible set with it. The search then runs on all rows, and the subsamples only measure its
        stability.
    effects : {"linear", "smooth"}, default="linear"
        With ``"smooth"``, a numeric feature may act through a curve. One that does is ``s(name)`` in ``formulas_``.
    terminal : {"auto", 1, 2, None}, default="auto"
        The margin that is death, as in :class:`CopulaSurvivalRegressor`.
    audit : {"raise", "warn"}, default="raise"
        As in :class:`CopulaSurvivalRegressor`. Every candidate feature is audited.
    method : {"auto", "joint", "two-stage"}, default="auto"
    extrapolate : bool, default=False
        As in :class:`CopulaSurvivalRegressor`. They govern the refit.
    n_features_to_select : int, optional
        For the conditional strategy: keep exactly this many features, beside those of `adjust`. They are the picks
        and then the likeliest of the others, for which no error rate holds. ``evidence_`` lists only those that passed.

    Attributes
    ----------
    selected_ : dict
        The features of ``"margin1"``, ``"margin2"`` and ``"dependence"``, without the `adjust` columns.
    selected_for_death_ : list
        Where death competes with every margin, the features on which it depends, by a conditional search of its own at
        an `fdr` of 0.1. They change the risks, so the refit and `transform` keep them too.
    path_ : DataFrame
        For each ``equation`` and size ``k``: the most frequent top ``features``, their ``probability`` and the
        size rule's ``ratio``. Under the conditional strategy the rankings are those given the final model.
    frequencies_ : DataFrame
        Features by equations: the share of subsamples with the feature among the top s, for s selected
        features (the top one if there are none). Under the conditional strategy, a pick loses its rank wherever a
        correlated feature does better in its place.
    rounds_ : DataFrame
        Conditional strategy only: every ``round``'s ``action`` on a ``feature`` in an ``equation``, with the
        ``adjusted_p`` of those dropped. Round 0 is the marginal selection, which `fdr` does without. A swap is an
        addition and a drop.
    evidence_ : DataFrame
        Conditional strategy only: each pick's ``equation``, ``feature``, the ``round`` in which it entered, its
        ``stability`` (as in ``frequencies_``, and shared with its exact copies), its ``adjusted_p`` (Bonferroni's,
        or Benjamini and Hochberg's under `fdr`), its ``inclusion`` probability, and the ``alternatives`` that could
        be the true feature in its place. ``adjusted_p`` tests for a signal, and not that this feature is its cause.
    inclusion_ : DataFrame
        Conditional strategy only: features by equations, with the probability that the feature has an effect.
    credible_sets_ : DataFrame
        Conditional strategy only: for each signal that is at least 95% certain, its ``equation``, the fewest
        ``features`` that hold it (a list, likeliest first), the ``probability`` that they do, and their
        ``min_correlation``.
    formulas_ : dict
        The regressor's formula parameters.
    estimator_ : CopulaSurvivalRegressor
        The refit, on the kept columns. Its picks are shrunk, and their intervals and p-values allow for the selection.
        The terms of `adjust` are reported as in a plain fit. To fit a clone of it afresh ignores the selection.
    duplicates_ : dict
        For each ranked feature that has copies, their names.
    strategy_ : {"marginal", "conditional"}
        The strategy that ran.
    copula_, margins_, method_
        As in :class:`CopulaSurvivalRegressor`. Under ``copula="auto"`` the refit chooses afresh, given the picks, and
        this is its choice.
    n_subsamples_, n_skipped_subsamples_, n_failed_fits_ : int
        Subsamples used and left out, and ranking fits that did not converge.
    seed_ : int
        A `random_state` that repeats this run.

    Examples
    --------
    >>> from sklearn_brbvs import BRBVSSelector
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=20, random_state=0, return_X_y=True)
    >>> selector = BRBVSSelector(fdr=0.01, random_state=0).fit(X, y)
    >>> sorted(selector.selected_["margin1"]), sorted(selector.selected_["margin2"])
    (['x1', 'x2'], ['x1', 'x3'])
    """

    def __init__(
        self,
        copula: str = "auto",
        margins: str | Sequence[str] = "PH",
        *,
        kmax: int | None = None,
        m: float | None = None,
        tau: float | None = None,
        n_rep: int = 50,
        metric: str | None = None,
        strategy: str = "auto",
        alpha: float | None = None,
        adjust: Sequence[str | int] | Mapping[str, str] | None = None,
        feature_groups: Mapping[str, Sequence[str | int]] | None = None,
        shared: bool = False,
        screen: bool = True,
        baseline: str = "log",
        estimator: CopulaSurvivalRegressor | None = None,
        refit: bool = True,
        dependence: str = "selected",
        memory: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        categorical_features: Sequence[str | int] | None = None,
        fdr: float | None = None,
        effects: str = "linear",
        terminal: int | str | None = "auto",
        audit: str = "raise",
        method: str = "auto",
        extrapolate: bool = False,
        n_features_to_select: int | None = None,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.kmax = kmax
        self.m = m
        self.tau = tau
        self.n_rep = n_rep
        self.metric = metric
        self.strategy = strategy
        self.alpha = alpha
        self.adjust = adjust
        self.feature_groups = feature_groups
        self.shared = shared
        self.screen = screen
        self.baseline = baseline
        self.estimator = estimator
        self.refit = refit
        self.dependence = dependence
        self.memory = memory
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.categorical_features = categorical_features
        self.fdr = fdr
        self.effects = effects
        self.terminal = terminal
        self.audit = audit
        self.method = method
        self.extrapolate = extrapolate
        self.n_features_to_select = n_features_to_select

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, cluster: Any = None) -> Self:
        """Select features, and refit on them.

        Parameters
        ----------
        X : array, sparse matrix, frame or the result of `io.read_genotypes`
        y : target
            From :class:`BivariateSurv`, or a frame that its ``from_frame`` reads, or (n, 4) bounds, or
            scikit-survival's array.
        sample_weight, cluster : optional
            As for the regressor. Whole frequencies, up to a million in all, act as repeated rows. Otherwise a
            subsample takes a row with all its weight, and a cluster with all its rows. The cluster of a start-stop
            row is its subject.
        """
        with self._fitting():
            inputs = self._begin(read_table, X, y, sample_weight, cluster)
            subjects = replace(inputs, sample=inputs.sample.written_out(inputs.table.n_rows))
            options, found = read_options(vars(self), subjects)
            self._report(found, inputs.margins)
            reading = {"curves": options.curves, "resistant": options.conditional}
            with open_study(
                subjects, self.adjust, self.feature_groups, self.n_jobs, self.verbose, **reading
            ) as study:
                self._report(opening_findings(subjects, study), inputs.margins)
                selection = select_by_ranking(study, options, self._seed(study, options), self._memory())
                terms = self._adopt(inputs, study, selection, options)
                search = for_the_refit(study, selection) if self.refit else None
            of_death = self._adopt_death(inputs, study, self.feature_groups, self.n_jobs, self.verbose)
            self._refit(inputs, study.model.structure, terms, search, of_death)
        return self

    def _seed(self, study: Study, options: RankingOptions) -> int:
        """That of the checkpoint, which is opened here, unless `random_state` is a number."""
        if given := isinstance(self.random_state, Integral):
            self.seed_ = int(self.random_state)
        elif isinstance(self.random_state, np.random.Generator):
            self.seed_ = int(self.random_state.integers(2**31))
        else:
            self.seed_ = int(check_random_state(self.random_state).randint(2**31 - 1))
        if self.checkpoint is not None:
            identity = checkpoint_identity(study, options)
            self.seed_ = study.runner.resume(
                self.checkpoint, identity, self.seed_, given, revision(study, options)
            )
        return self.seed_

    def _memory(self) -> Any:
        if self.memory is None:
            return None
        return check_memory(os.fspath(self.memory) if isinstance(self.memory, os.PathLike) else self.memory)

    def _adopt(
        self, inputs: Inputs, study: Study, selection: RankedSelection, options: RankingOptions
    ) -> list[Formula]:
        candidates, ranking, conditional = study.candidates, selection.marginal, selection.conditional
        if conditional is not None:
            self.rounds_ = tables.rounds_table(candidates, conditional)
            self.evidence_ = tables.evidence_table(study, selection)
            self.inclusion_ = tables.inclusion_table(study, conditional)
            self.credible_sets_ = tables.credible_sets_table(study, conditional)
        self.path_ = tables.path_table(candidates, selection)
        self.frequencies_ = tables.frequency_table(candidates, selection)
        self.n_subsamples_, self.n_failed_fits_ = len(ranking.numbers), len(ranking.failed)
        self.n_skipped_subsamples_ = len(selection.subsamples) - len(ranking.numbers)
        self._header = asdict(options) | {"copula": study.model.structure.family.code}
        self._report(ranking_findings(study, selection, options.kmax), inputs.margins)
        final = None if conditional is None else conditional.final
        if final is not None and (codes := codes_of(final.model.structure)) != codes_of(
            study.model.structure
        ):
            self._header["changed_to"] = [code for code in (codes[0], *codes[1]) if code]
        return self._adopt_picks(inputs, study, selection.picks, selection.modelled, final)

    @property
    def strategy_(self) -> str:
        check_is_fitted(self)
        return "conditional" if hasattr(self, "evidence_") else "marginal"

    def _worded(self, used: dict[str, Any]) -> str:
        strategy = f"{self.strategy_.title()} strategy"
        if used["conditional"]:
            strategy += f" at alpha {used['alpha']:g}" if used["fdr"] is None else f" at fdr {used['fdr']:g}"
        else:
            strategy += " (the published method)"
        reason = f"since you set {' and '.join(used['decided_by'])}" if used["decided_by"] else "by default"
        ranking = (
            f"metric {used['metric']}; kmax {used['kmax']}; tau {used['tau']:g}; "
            if used["fdr"] is None
            else ""
        )
        model = self._model_words(used)
        if changed := used.get("changed_to"):
            model += f"; the search ended under {', '.join(changed)}, which fitted better"
        return (
            f"{strategy}, {reason}; {model}\n{len(self.frequencies_):,} features; "
            f"{self.n_subsamples_} subsamples of {used['size']:,} rows; {ranking}seed {self.seed_}"
        ) + ("; smooth effects" if used["curves"] else "")

    def summary(self) -> Summary:
        """The selection and the evidence for it. Prints as text, and as HTML in a notebook."""
        sections = self._opening_sections(self._worded)
        if hasattr(self, "evidence_"):
            fdr = self.fdr if isinstance(self._header, str) else self._header["fdr"]
            sets = getattr(self, "credible_sets_", None)
            sections += tables.evidence_sections(self.evidence_, sets, "alpha" if fdr is None else "fdr")
            if wanted := isinstance(self._header, dict) and self._header.get("n_features"):
                passed = set(self.evidence_["feature"])
                extra = {name for names in self.selected_.values() for name in names} - passed
                note = (
                    f"{len(extra)} of the {wanted} only make up the number, and no error rate holds for them."
                )
                sections.append(
                    ("", note if extra else f"Only the {wanted} most significant features are kept.")
                )
            sections.append(("Rounds", tables.rounds_digest(self.rounds_)))
        else:
            sizes = [len(self.selected_[equation]) for equation in self.path_["equation"]]
            marks = np.where(self.path_["k"] == sizes, "<- selected", "")
            sections.append(("Most frequent top sets", self.path_.assign(cut=marks)))
        return self._summary("Ranking-based variable selection", sections)
