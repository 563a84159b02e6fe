"""BRBVSSelector."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_memory

from .. import __version__
from .._checks import between, check_seed, flag, one_of, whole_number
from .._common import Array
from .._data.table import Table, read_table
from .._results import selection_tables as evidence
from .._results.summary import Section, Summary
from .._selection.candidates import refuse_ambiguous_pairs
from .._selection.conditional import select_conditionally
from .._selection.features import margin_targets
from .._selection.measures import METRICS
from .._selection.ranking import Ranking, Stage, rank_marginally
from .._selection.size_rule import top_sets
from .._selection.study import Study, open_study
from .._selection.subsamples import Subsamples
from .lifecycle import fitting
from .regressor import CopulaSurvivalRegressor
from .selector import Selector
from .settings import Settings


class BRBVSSelector(Selector):
    """Ranking-based variable selection for a pair of censored event times.

    Features are ranked on many random subsamples, and the sets that keep coming first are selected. As the
    last step of a Pipeline it predicts with a model in which each equation has its own set. In the middle it
    passes on only the union of the columns.

    Parameters
    ----------
    copula : str, default="C0"
    margins : str or (str, str), default=("PH", "PO")
        As in :class:`CopulaSurvivalRegressor`, ``"auto"`` included.
    kmax : int, default=10
        How many leading features are tracked. The marginal strategy selects at most ``kmax - 1``.
    m : float or int, optional
        A subsample's size: a fraction of the rows, or above 1 a number of rows. Half by default.
    tau : float in (0, 1], default=0.5
        The exponent in the size rule, which minimises ``pi[k + 1] ** tau / pi[k]``.
    n_rep : int, default=50
        How often the rows are shuffled and cut into ``n // m`` subsamples.
    metric : {"FIM", "Abs", "CE"}, default="FIM"
        A feature's score: its squared coefficient times its information, its absolute standardised
        coefficient, or copula entropy. The method's authors found ``"CE"`` poor.
    strategy : {"marginal", "conditional"}, default="marginal"
        ``"marginal"`` is the published method, which ranks each feature alone. ``"conditional"`` goes on from
        there: it ranks given the features already chosen, drops bystanders and selects for the dependence.
    alpha : float, default=0.02
        The conditional strategy's bound on the chance of any false pick.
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
        Supplies `df`, `n_basis`, `smoothing` and `max_iter`.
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

    Attributes
    ----------
    selected_ : dict
        The features of ``"margin1"``, ``"margin2"`` and ``"dependence"``, without the `adjust` columns.
    path_ : DataFrame
        For each ``equation`` and size ``k``: the most frequent top ``features``, their ``probability`` and the
        size rule's ``ratio``. Under the conditional strategy the rankings are those given the final model.
    frequencies_ : DataFrame
        Features by equations: the share of subsamples with the feature among the top s, for s selected
        features (the top one if there are none).
    rounds_ : DataFrame
        Conditional strategy only: every ``round``'s ``action`` on a ``feature`` in an ``equation``, with the
        ``adjusted_p`` of those dropped. Round 0 is the marginal selection.
    evidence_ : DataFrame
        Conditional strategy only: each pick's ``equation``, ``feature``, the ``round`` in which it entered, its
        ``stability`` (as in ``frequencies_``) and its Bonferroni ``adjusted_p``.
    formulas_ : dict
        The regressor's three formula parameters.
    estimator_ : CopulaSurvivalRegressor
        The refit, on the kept columns. Its p-values ignore the selection.
    duplicates_ : dict
        For each ranked feature that has copies, their names.
    copula_ : str
    margins_ : (str, str)
    n_subsamples_, n_skipped_subsamples_, n_failed_fits_ : int
        Subsamples used and left out, and ranking fits that did not converge.
    seed_ : int
        A `random_state` that repeats this run.

    Examples
    --------
    >>> from sklearn_brbvs import BRBVSSelector
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=20, random_state=0, return_X_y=True)
    >>> selector = BRBVSSelector(kmax=6, n_rep=10, strategy="conditional", random_state=0).fit(X, y)
    >>> sorted(selector.selected_["margin1"]), sorted(selector.selected_["margin2"])
    (['x1', 'x2'], ['x1', 'x3'])
    """

    def __init__(
        self,
        copula: str = "C0",
        margins: str | Sequence[str] = ("PH", "PO"),
        *,
        kmax: int = 10,
        m: float | None = None,
        tau: float = 0.5,
        n_rep: int = 50,
        metric: str = "FIM",
        strategy: str = "marginal",
        alpha: float = 0.02,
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

    def fit(self, X: Any, y: Any) -> Self:
        """Select features, and refit on them.

        Parameters
        ----------
        X : array, sparse matrix, frame or the result of `io.read_plink`
        y : target
            From :class:`BivariateSurv`, or a frame that its ``from_frame`` reads, or (n, 4) bounds.
        """
        with fitting(self):
            settings, shared = self._begin(self.copula, self.margins), flag("shared", self.shared)
            self._check_parameters()
            table = read_table(X, self.categorical_features)
            target = self._read_target(table, y)
            if shared:
                refuse_ambiguous_pairs(table)
            size = self._subsample_size(table.n_rows)
            with open_study(
                settings,
                table,
                target,
                adjust=self.adjust,
                groups=self.feature_groups,
                shared=shared,
                n_jobs=self.n_jobs,
                verbose=self.verbose,
            ) as study:
                self._notes += study.notes
                self._select(table, study, settings, size)
            self._refit(table, target, shared=shared)
        return self

    def _check_parameters(self) -> None:
        whole_number("kmax", self.kmax, 1)
        whole_number("n_rep", self.n_rep, 1)
        between("tau", self.tau, 0, 1, closed=True)
        between("alpha", self.alpha, 0, 1)
        one_of("metric", self.metric, METRICS)
        one_of("strategy", self.strategy, ("marginal", "conditional"))
        one_of("dependence", self.dependence, ("selected", "intersection"))
        flag("screen", self.screen)
        check_seed(self.random_state)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise ValueError(f"checkpoint must be the path of a folder, or None; got {self.checkpoint!r}.")
        if self.memory is not None and not isinstance(self.random_state, Integral):
            raise ValueError("memory needs a whole-number random_state: without one, no ranking comes twice.")

    def _subsample_size(self, n_rows: int) -> int:
        m = 0.5 if self.m is None else between("m", self.m, 0)
        size = int(m) if m > 1 else int(m * n_rows + 1e-9)
        if not 4 <= size <= n_rows:
            raise ValueError(
                f"m={self.m!r} gives subsamples of {size} rows, from n_samples = {n_rows}. A subsample needs at "
                "least 4 rows and at most all. Give m as a fraction of the rows or, above 1, as their number."
            )
        return size

    def _seed(self) -> int:
        if isinstance(self.random_state, Integral):
            return int(self.random_state)
        if isinstance(self.random_state, np.random.Generator):
            return int(self.random_state.integers(2**31))
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _select(self, table: Table, study: Study, settings: Settings, size: int) -> None:
        n_rows, metric = len(study.model.times), one_of("metric", self.metric, METRICS)
        conditional = self.strategy.strip().lower() == "conditional"
        ranked, doubtful, notes = evidence.sort_out(study, size, self.screen and metric != "CE")
        identity = self._identity(study, settings, size)
        self.seed_ = self._seed()
        if self.checkpoint is not None:
            rest = {
                "strategy": conditional,
                "tau": conditional and self.tau,
                "alpha": conditional and self.alpha,
            }
            given = isinstance(self.random_state, Integral)
            self.seed_ = study.runner.resume(self.checkpoint, identity | rest, self.seed_, given)
        subsamples = Subsamples(n_rows, size, self.n_rep, self.seed_)
        stage = Stage(study.model, study.fit, subsamples, ranked, min(self.kmax, int(ranked.sum())))
        memory = check_memory(os.fspath(self.memory) if isinstance(self.memory, os.PathLike) else self.memory)
        rank = memory.cache(_rank, ignore=["study", "stage", "doubtful"])
        ranking = rank((__version__, identity, self.seed_), study, stage, metric, self.screen, doubtful)

        targets = margin_targets(study.shared)
        leaders = dict(zip(targets, ranking.leaders, strict=True))
        paths = {target: top_sets(own, self.tau, self.seed_) for target, own in leaders.items()}
        chosen = {target: list(path.selected) for target, path in paths.items()}
        notes += evidence.ranking_findings(study, ranking, subsamples)
        if conditional:
            start = [(target, place) for target, own in chosen.items() for place in own]
            fixed = settings.smoothing is not None
            result = select_conditionally(
                study.runner, stage, start, study.shared, self.tau, self.alpha, fixed
            )
            leaders = result.rankings
            paths = {target: top_sets(own, self.tau, self.seed_) for target, own in leaders.items()}
            chosen = {target: result.chosen(target) for target in leaders}
            self.rounds_, self.evidence_ = evidence.conditional_tables(study.candidates, result)
            notes += evidence.conditional_findings(result, subsamples)
        else:
            notes += evidence.blind_spots(study, paths, leaders, self.kmax)

        self.path_ = evidence.path_table(study.candidates, paths)
        self.frequencies_ = evidence.frequency_table(study.candidates, leaders, chosen)
        self.n_subsamples_, self.n_failed_fits_ = len(ranking.numbers), len(ranking.failed)
        self.n_skipped_subsamples_ = len(subsamples) - len(ranking.numbers)
        self._report(notes)
        sets = [
            next((own for target, own in chosen.items() if equation in target), []) for equation in range(3)
        ]
        common = [place for place in sets[0] if place in sets[1] and place not in sets[2]]
        intersect = self.dependence.strip().lower() == "intersection"
        self._record_selection(table, study, sets, [sets[0], sets[1], sets[2] + common * intersect])
        self._header = (
            f"{'Conditional' if conditional else 'Marginal'} strategy; metric {metric}; copula {self.copula_}; "
            f"margins {self.margins_[0]} and {self.margins_[1]}\n"
            f"{len(self.frequencies_):,} features; {self.n_subsamples_} subsamples of {size:,} rows; "
            f"kmax {self.kmax}; tau {self.tau:g}; {f'alpha {self.alpha:g}; ' * conditional}seed {self.seed_}"
        )

    def _identity(self, study: Study, settings: Settings, size: int) -> dict[str, Any]:
        """All that a ranking depends on but the seed, as plain data, by the names a user knows."""
        if self.memory is None and self.checkpoint is None:
            return {}
        model, structure = study.model, study.model.structure
        return {
            "X": hashlib.sha256(study.survey.digest.tobytes()).hexdigest(),
            "y": hashlib.sha256(
                np.array([model.times.lower, model.times.upper, model.times.entry]).tobytes()
            ).hexdigest(),
            "adjust": study.adjustment.digest(study.candidates.table),
            "copula": structure.family.code,
            "margins": [link.name for link in structure.links],
            "baseline": settings.baseline,
            "estimator": [
                settings.n_basis,
                float(self._inherited()["df"]),
                settings.smoothing,
                settings.max_iter,
            ],
            "kmax": int(self.kmax),
            "m": size,
            "n_rep": int(self.n_rep),
            "metric": one_of("metric", self.metric, METRICS),
            "shared": study.shared,
            "screen": bool(self.screen),
        }

    def summary(self) -> Summary:
        """The selection and the evidence for it. Prints as text, and as HTML in a notebook."""
        check_is_fitted(self)
        sections: list[Section] = [("", self._header), ("Selected", self._selected_table())]
        if hasattr(self, "evidence_"):
            if len(self.evidence_):
                sections.append(("Evidence (picks have an adjusted p below alpha)", self.evidence_))
            sections.append(("Rounds", evidence.rounds_digest(self.rounds_)))
        else:
            cut = self.path_["k"] == self.path_["equation"].map(
                lambda equation: len(self.selected_[equation])
            )
            sections.append(
                ("Most frequent top sets", self.path_.assign(cut=np.where(cut, "<- selected", "")))
            )
        return Summary("Ranking-based variable selection", sections + self._selection_sections())


def _rank(identity: Any, study: Study, stage: Stage, metric: str, screen: bool, doubtful: Array) -> Ranking:
    """`identity` is the key under which `memory` keeps the result."""
    return rank_marginally(study.runner, stage, metric, study.shared, screen, doubtful)
