"""The published ranking scores a factor or a group as it does a single column of the same evidence."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import run, times_for
from numpy.testing import assert_allclose

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, feature_scores
from sklearn_brbvs._search import brbvs
from sklearn_brbvs._search.ranking import leaders
from sklearn_brbvs.datasets import load_retinopathy

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.BRBVSWarning")
STRONG = 5.0  # Clayton's parameter at Kendall's tau 0.71


def columns(rng, n_rows, count, prefix="column"):
    return pd.DataFrame(rng.normal(size=(n_rows, count))).add_prefix(prefix)


def factors(rng, n_rows, count, n_levels, rare=False):
    shares = np.arange(1.0, n_levels + 1) ** (-1.5 * rare)
    codes = rng.choice(n_levels, (n_rows, count), p=shares / shares.sum())
    return pd.DataFrame(codes).add_prefix("wide").astype("category")


def share_above_the_columns(scores, quantile):
    limit = scores.filter(like="column", axis=0).quantile(quantile)
    return (scores.filter(like="wide", axis=0) > limit).to_numpy().mean()


def rank(X, y, **options):
    return run("brbvs", X, y, strategy="marginal", refit=False, **options)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("metric", ["FIM", "Abs"])
@pytest.mark.parametrize(("n_levels", "rare"), [(3, False), (10, False), (50, False), (50, True)])
def test_noise_factors_score_like_noise_columns(n_levels, rare, metric):
    rng = np.random.default_rng(n_levels)
    X = columns(rng, 200, 300).join(factors(rng, 200, 80 + 900 // n_levels, n_levels, rare))
    scores = run("scores", X, times_for(*np.zeros((2, 200)), theta=STRONG), metric=metric)
    assert share_above_the_columns(scores, 0.95) <= 0.09
    assert 0.3 < share_above_the_columns(scores, 0.5) < 0.65


@pytest.mark.parametrize("metric", ["FIM", "Abs", "CE"])
def test_noise_groups_score_like_noise_columns(metric):
    rng = np.random.default_rng(0)
    members = columns(rng, 200, 60 * 20, "member")
    groups = {f"wide{j}": list(members.columns[j::60]) for j in range(60)}
    y = times_for(*np.zeros((2, 200)), theta=STRONG)
    scores = run("scores", columns(rng, 200, 100).join(members), y, metric=metric, feature_groups=groups)
    assert share_above_the_columns(scores, 0.95) <= 0.09
    assert 0.3 < share_above_the_columns(scores, 0.5) < 0.65


def test_factors_with_one_large_level_do_not_share_their_luck_in_copula_entropy():
    rng = np.random.default_rng(0)
    codes = np.column_stack([rng.permutation(np.repeat([0, 1, 2], [290, 6, 4])) for _ in range(100)])
    X = columns(rng, 300, 100).join(pd.DataFrame(codes).add_prefix("wide").astype("category"))
    scores = run("scores", X, times_for(*np.zeros((2, 300))), metric="CE")
    assert_allclose(scores[100:].std(), scores[:100].std(), rtol=0.25)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", ["clusters", "weights", "adjust", "one outcome", "split"])
def test_noise_factors_score_no_higher_in_other_designs(case):
    rng = np.random.default_rng(1)
    wide, narrow, known = factors(rng, 300, 60, 20), columns(rng, 300, 100), rng.normal(size=300)
    risk, options = np.zeros(300), {"copula": "C0", "metric": "Abs"}
    if case == "clusters":
        options["cluster"] = cluster = np.arange(300) // 5
        risk, wide = known[cluster], wide.iloc[cluster].reset_index(drop=True)
    elif case == "weights":
        options["sample_weight"] = rng.lognormal(0, 0.8, 300)
    elif case == "adjust":
        risk, options["adjust"], narrow["known"] = known, ["known"], known
        wide = wide.apply(lambda _: pd.qcut(known + 0.5 * rng.normal(size=300), 20, labels=False))
        wide = wide.astype("category")
    elif case == "split":
        options["estimator"] = CopulaSurvivalRegressor(shared="all")
        wide = wide.add_suffix("_1").join(factors(rng, 300, 60, 20).add_suffix("_2"))
        narrow = narrow.add_suffix("_1").join(columns(rng, 300, 100).add_suffix("_2"))
    y = times_for(risk, risk, theta=STRONG)
    if case == "one outcome":
        y = BivariateSurv.from_events(y["lower1"], np.isfinite(y["upper1"]))
        del options["copula"]
    scores = feature_scores(narrow.join(wide), y, **options)
    assert share_above_the_columns(scores, 0.95) <= 0.1
    assert share_above_the_columns(scores, 0.5) > 0.15


def test_a_random_factor_of_50_levels_is_not_picked_on_a_real_trial():
    X, y = load_retinopathy(return_X_y=True)
    for seed in range(3):
        noise = factors(np.random.default_rng(seed), len(X), 1, 50)
        selector = rank(X.join(noise), y, tau=0.5, n_rep=10, random_state=seed)
        assert "wide0" not in selector.selected_["margin1"] + selector.selected_["margin2"]


@pytest.mark.parametrize("metric", ["FIM", "Abs"])
@pytest.mark.parametrize(
    ("sizes", "effects"),
    [([100] * 4, [-1, 0, 0.5, 1]), ([370, 20, 10], [0, 2, 3]), ([16] * 25, np.linspace(-2, 2, 25))],
    ids=["balanced", "rare levels", "many levels"],
)
def test_a_real_factor_scores_near_the_column_of_its_effect_and_only_in_its_margin(sizes, effects, metric):
    level, effect = np.repeat(np.arange(len(sizes)), sizes), np.repeat(effects, sizes)
    X = columns(np.random.default_rng(0), 400, 20).assign(factor=pd.Categorical(level), effect=effect)
    scores = run("scores", X, times_for(effect, 0 * effect, theta=STRONG), metric=metric)
    assert 0.6 < scores.loc["factor", "margin1"] / scores.loc["effect", "margin1"] < 1.3
    assert scores.loc["factor", "margin2"] < scores["margin2"].filter(like="column").max()


def test_a_factor_of_many_rare_levels_does_not_leak_into_the_other_margin():
    found = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = factors(rng, 400, 1, 50, rare=True)
        effect = rng.normal(size=50)[X["wide0"].to_numpy(int)]
        found.append(
            run("scores", X.join(columns(rng, 400, 20)), times_for(effect, 0 * effect, theta=STRONG))
        )
    assert all(scores["margin1"].idxmax() == "wide0" for scores in found)
    assert all(scores["margin2"].idxmax() != "wide0" for scores in found)


def with_real_factors():
    rng = np.random.default_rng(0)
    X = columns(rng, 300, 10).join(factors(rng, 300, 20, 4, rare=True))
    risk = 0.5 * X["column0"] + sum(0.2 * j * (X[f"wide{j}"] == 0) for j in range(7))
    return X, times_for(risk, 0.5 * X["column1"] + 1.0 * (X["wide7"] == 1))


@pytest.mark.parametrize("options", [{"metric": "FIM"}, {"metric": "Abs", "effects": "smooth"}])
def test_the_screen_ranks_factors_as_the_exhaustive_search_does(options):
    screened, exhaustive = (rank(*with_real_factors(), screen=s, **options) for s in (True, False))
    pd.testing.assert_frame_equal(screened.path_, exhaustive.path_)
    pd.testing.assert_frame_equal(screened.frequencies_, exhaustive.frequencies_)


def test_a_factors_score_depends_on_neither_its_coding_nor_the_other_features():
    X, y = with_real_factors()
    some = X[["wide9", "wide6"]].apply(lambda own: own.cat.reorder_categories([3, 1, 0, 2]))
    assert_allclose(run("scores", some, y), run("scores", X, y).loc[list(some)], rtol=1e-4)


def test_frequency_weights_score_a_factor_as_repeated_rows_do():
    X, y = with_real_factors()
    counts = np.random.default_rng(0).integers(1, 3, 300)
    X, rows = X.filter(like="wide"), np.repeat(np.arange(300), counts)
    weighted, repeated = run("scores", X, y, sample_weight=counts), run("scores", X.iloc[rows], y[rows])
    assert_allclose(weighted, repeated, rtol=0.03)


def test_very_many_factors_with_a_rare_level_are_all_ranked():
    rng = np.random.default_rng(0)
    codes = np.column_stack([rng.permutation(np.repeat([0, 1, 2], [100, 90, 10])) for _ in range(1010)])
    X = pd.DataFrame(codes).add_prefix("wide").astype("category").join(columns(rng, 200, 2))
    selector = rank(X, times_for(*np.tile(2.0 * (codes[:, 0] == 1), (2, 1))), n_rep=2)
    assert selector.selected_["margin1"] == ["wide0"]


@pytest.mark.parametrize("store", ["checkpoint", "memory"])
def test_a_ranking_stored_under_the_earlier_scores_is_not_reused(store, tmp_path, monkeypatch):
    X, y = with_real_factors()
    with monkeypatch.context() as earlier:
        for module in (leaders, brbvs):
            earlier.setattr(module, "scoring_rule", lambda _: None)
        earlier.setattr(leaders, "chance_scores", lambda *_: None)
        stale = rank(X, y, n_rep=1, **{store: tmp_path}).frequencies_
    resumed = rank(X, y, n_rep=1, **{store: tmp_path}).frequencies_
    assert resumed.equals(rank(X, y, n_rep=1).frequencies_)
    assert not resumed.equals(stale)
