"""Subsamples, scores, screening and the size rule."""

import warnings

import numpy as np
import pandas as pd
import pytest
from engine_cases import simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import spatial, special, stats

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, feature_scores
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._inference.score_test import ScoreTest
from sklearn_brbvs._model.batch import NullFits
from sklearn_brbvs._model.newton import maximise
from sklearn_brbvs._search.candidates import Candidates
from sklearn_brbvs._search.ranking import measures
from sklearn_brbvs._search.ranking.entropy import mutual_information
from sklearn_brbvs._search.ranking.leaders import Subsamples
from sklearn_brbvs._search.ranking.measures import measure
from sklearn_brbvs._search.ranking.size_rule import top_sets
from sklearn_brbvs.datasets import make_bivariate_survival


def test_a_shuffle_is_cut_into_disjoint_subsamples():
    subsamples = Subsamples(103, 25, 7, seed=3)
    rows = np.vstack([subsamples.rows(group) for group in subsamples.groups()])
    assert rows.shape == (28, 25)
    assert all(len(np.unique(shuffle)) == 100 for shuffle in rows.reshape(7, 100))
    assert len(np.unique(rows, axis=0)) == 28
    assert_array_equal(subsamples.rows(range(9, 10))[0], rows[9])


def test_the_size_rule_counts_unordered_sets():
    rankings = np.array([[0, 1, 2], [1, 0, 3], [0, 1, 4], [1, 0, 2], [0, 2, 1]])
    path = top_sets(rankings, 0.5, seed=0)
    assert path.sets == ((), (0,), (0, 1), (0, 1, 2))
    assert_allclose(path.probabilities, [1, 0.6, 0.8, 0.6])
    assert_allclose(path.ratios, [0.6**0.5, 0.8**0.5 / 0.6, 0.6**0.5 / 0.8])
    assert path.selected == ()
    assert top_sets(rankings[:4], 0.5, seed=0).size == 2  # 0.5^0.5 at both k = 0 and k = 2


def test_tied_sets_go_by_mean_rank_or_by_the_seed_and_not_by_column_order():
    assert top_sets(np.array([[0, 7], [7, 5]]), 0.5, seed=0).sets[1] == (7,)
    # Each is in every ranking, so only their ranks tell them apart.
    assert {top_sets(np.array([[0, 1, 5], [1, 5, 0]]), 0.5, seed).sets[3] for seed in range(5)} == {(1, 0, 5)}
    rankings = np.array([[0, 1], [1, 0]])
    winners = [top_sets(rankings, 0.5, seed).sets[1] for seed in range(20)]
    assert set(winners) == {(0,), (1,)}
    assert [top_sets(1 - rankings, 0.5, seed).sets[1] for seed in range(20)] == [(1 - w,) for (w,) in winners]


def with_a_factor(seed=0):
    X, y = make_bivariate_survival("A", 300, 4, censoring="mixed", random_state=seed, return_X_y=True)
    return X.assign(x3=pd.qcut(X["x3"], 3, labels=["low", "middle", "high"]), x4=X["x4"] * 1e3 + 50), y


@pytest.mark.slow
def test_scores_are_those_of_the_regressor_with_one_feature():
    X, y = with_a_factor()
    settings = {"copula": "C0", "margins": ("PH", "PO")}
    scores = {metric: feature_scores(X, y, metric=metric, **settings) for metric in ("FIM", "Abs")}
    for name in ("x1", "x4"):
        model = CopulaSurvivalRegressor(**settings, method="joint", formula1=name, formula2=name).fit(X, y)
        fit = model._fitted.fit
        assert_allclose(scores["Abs"].loc[name], model.predict_risk(X).std(axis=0), rtol=0.02, atol=0.002)
        forms = [
            fit.parameters[own] @ fit.information[own, own] @ fit.parameters[own]
            for own in fit.structure.block_slices
        ]
        # The smoothing differs a little.
        assert_allclose(scores["FIM"].loc[name], forms, rtol=0.04, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["FIM", "Abs"])
def test_with_adjust_only_the_unexplained_part_of_a_feature_counts(metric):
    X, y = make_bivariate_survival("A", 400, 40, random_state=0, return_X_y=True)
    mixed = X.assign(**{name: X[name] + 3 * X["x2"] for name in X.columns[3::2]})
    plain, found = (feature_scores(own, y, metric=metric, adjust=["x2"]) for own in (X, mixed))
    assert_allclose(
        found, plain, rtol=0.25 if metric == "Abs" else 0.01, atol=0.002
    )  # unadjusted, Abs triples
    options = {"metric": metric, "adjust": ["x2"], "kmax": 5, "n_rep": 3, "random_state": 0, "refit": False}
    screened, exhaustive = (BRBVSSelector(**options, screen=s).fit(mixed, y).path_ for s in (True, False))
    pd.testing.assert_frame_equal(screened, exhaustive)


@pytest.mark.parametrize("shared", [False, True])
def test_the_screen_is_one_newton_step(shared):
    model, _ = simulated(("x2", "x3", "1"), censoring="mixed", delayed_entry=True)
    X = with_a_factor(seed=5)[0].rename(columns={"x1": "a_1", "x2": "a_2"})
    features = Candidates.of(read_table(X), shared=shared).features
    fits = NullFits.on_subsamples(model, model.fit(), Subsamples(300, 150, 1, 0).rows(range(2)))
    screen = ScoreTest(fits, (0, 1), shared)
    for _, array in features.chunks():
        x = screen.prepare(array.read(features.source))[0]
        step = screen.statistics(x)
        first, second = x[0, :, 0], x[-1, :, 0]
        larger = model.extended([{0: first, 1: second}] if shared else [{0: first}, {1: second}])
        size = len(step.estimate)
        start, penalty = np.hstack([fits.parameters, np.zeros((2, size))]), fits.penalty_with(size)
        _, gradient, information = larger.likelihood.evaluate(start, mask=fits.mask)
        expected = np.linalg.solve(information + penalty, (gradient - start @ penalty)[:, :, None])[
            :, -size:, 0
        ]
        assert_allclose(step.estimate[:, :, 0].T, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("metric", ["FIM", "Abs"])
@pytest.mark.parametrize(
    ("scenario", "features"),
    [("A", "normal"), ("B", "normal"), ("weak", "normal"), ("blocks", "normal"), ("A", "genotype")],
)
def test_screening_gives_the_exhaustive_order(scenario, features, metric, monkeypatch):
    monkeypatch.setattr(
        "sklearn_brbvs._search.features._SINGLE_PRECISION_FROM", 1 if metric == "Abs" else 10**6
    )
    model, table = simulated(scenario=scenario, n=500, p=50, features=features)
    candidates = Candidates.of(table).features
    fits = NullFits.on_subsamples(model, model.fit(), Subsamples(500, 250, 3, 0).rows(range(6)))
    rare, uncommon = ((table.frame().to_numpy() != 0).sum(axis=0) < least for least in (40, 160))
    screened, exhaustive = (
        measure(fits, candidates, metric, leaders=k, doubtful=rare, uncommon=uncommon) for k in (6, None)
    )
    assert screened.n_refits < 0.7 * exhaustive.n_refits
    assert_array_equal(np.argsort(-screened.values)[..., :6], np.argsort(-exhaustive.values)[..., :6])
    assert_allclose(np.sort(screened.values)[..., -6:], np.sort(exhaustive.values)[..., -6:], rtol=1e-6)


def test_a_subsamples_score_is_that_of_a_fit_on_its_rows_alone():
    model, table = simulated()
    fit, rows = model.fit(), Subsamples(300, 60, 1, 0).rows(range(2))
    scores = measure(NullFits.on_subsamples(model, fit, rows), Candidates.of(table).features, "Abs").values
    x = table.frame()[["x2"]].to_numpy()
    x = (x - x[rows[1]].mean()) / x[rows[1]].std()
    larger = model.extended([{0: x}, {1: x}])
    alone = maximise(
        larger.likelihood.take(rows[1]).objective(),
        larger.start()[None],
        larger.structure.penalty_matrix(fit.smoothing),
    )
    assert_allclose(np.sqrt(scores[:, 1, 1]), np.abs(alone.parameters[0, -2:]), rtol=1e-4)


def test_mutual_information_against_a_tree_search_and_the_normal_value():
    rng = np.random.default_rng(0)
    x = np.sort(rng.standard_normal(1500))
    ranks = (
        stats.rankdata([0.8 * x + 0.6 * rng.standard_normal(1500), rng.random(1500)], axis=1).T.astype(
            np.int16
        )
        - 1
    )
    found = mutual_information(ranks)
    assert_allclose(found, [-np.log(1 - 0.8**2) / 2, 0], atol=0.07)
    points = np.column_stack([np.arange(1500), ranks[:, 0]])
    radius = spatial.KDTree(points).query(points, 4, p=np.inf)[0][:, 3:]
    counts = [(np.abs(own[:, None] - own) < radius).sum(axis=1) for own in points.T]
    assert found[0] == pytest.approx(
        special.digamma(3) + special.digamma(1500) - special.digamma(counts).mean(axis=1).sum()
    )


def test_copula_entropy_ranks_strong_features_and_factors_first():
    X, y = make_bivariate_survival("A", 800, 10, random_state=0, return_X_y=True)
    X["x3"] = pd.qcut(X["x3"], 4, labels=list("cadb")).astype(str)
    selector = BRBVSSelector(metric="CE", kmax=5, n_rep=5, random_state=0, refit=False)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        path = selector.fit(X, y).path_.set_index(["equation", "k"])
    assert set(path.loc[("margin2", 2), "features"]) == {"x1", "x3"}
    assert set(feature_scores(X, y, metric="CE")["margin2"].nlargest(2).index) == {"x1", "x3"}


@pytest.mark.slow
def test_the_order_of_the_columns_does_not_matter():
    X, y = make_bivariate_survival("A", 400, 25, random_state=0, return_X_y=True)
    selector = BRBVSSelector(kmax=6, n_rep=8, random_state=0, refit=False)
    forward, backward = (selector.fit(columns, y).path_ for columns in (X, X.iloc[:, ::-1]))
    pd.testing.assert_frame_equal(forward, backward)
    assert set(selector.selected_["margin1"]) == {"x1", "x2"}
    assert set(selector.selected_["margin2"]) == {"x1", "x2", "x3"}


def test_a_false_leader_does_not_send_the_noise_to_be_refitted(monkeypatch):
    model, table = simulated(scenario="null", n=300, p=600)
    fits = NullFits.on_subsamples(model, model.fit(), Subsamples(300, 150, 1, 0).rows(range(2)))
    features, screen = Candidates.of(table).features, measures._screen

    def with_false_leaders(*arguments):
        scores, *rest = screen(*arguments)
        for fit in range(2):
            scores[:, fit, scores[:, fit].sum(axis=0).argmin()] = 1e3
        return scores, *rest

    plain = measure(fits, features, "FIM", leaders=3)
    monkeypatch.setattr(measures, "_screen", with_false_leaders)
    misled = measure(fits, features, "FIM", leaders=3)
    assert_array_equal(np.argsort(-misled.values)[..., :3], np.argsort(-plain.values)[..., :3])
    assert misled.n_refits < 2 * plain.n_refits
