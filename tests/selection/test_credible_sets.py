"""Rivals, swaps, inclusion probabilities and credible sets."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from engine_cases import simulated
from estimators.helpers import caught, make, run, times_for, warns_once
from scipy import special, stats
from selection.real_cases import noise, select, with_twin
from shared_data import shared_file

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs._inference.score_test import ScoreTest, estimates_on
from sklearn_brbvs._model.batch import NullFits
from sklearn_brbvs._search.candidates import Candidates
from sklearn_brbvs._search.conditional.fine_mapping import _Option, _Sampler
from sklearn_brbvs._search.ranking.leaders import Subsamples
from sklearn_brbvs._search.score_tests import score_statistics
from sklearn_brbvs._search.selected_model import Pick
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import DataWarning, SelectionWarning


def test_the_gain_in_a_picks_place_is_that_of_an_exact_fit():
    model, table = simulated(("x1", "x1 + x3", "1"), scenario="weak", n=600)
    x, other = table.frame()[["x4"]].to_numpy(), table.frame()[["x10", "x11", "x12"]].to_numpy()
    rivals = np.hstack([x + 0.3 * other, -3 * x])
    larger = model.extended([{0: x}])
    fit, held = larger.fit(), slice(model.structure.n_parameters, model.structure.n_parameters + 1)
    test, block = ScoreTest(NullFits.on_all_rows(larger, fit), (0,)), rivals[None, :, :, None]
    (gains,), (shares,) = test.in_place_of([held], fit.parameters[None], block, test.statistics(block))
    exact = [model.extended([{0: rival[:, None]}]).fit(None, fit.smoothing, True) for rival in rivals.T]
    expected = [2 * (other.penalised_log_likelihood - fit.penalised_log_likelihood) for other in exact]
    np.testing.assert_allclose(gains, expected, rtol=0.1, atol=0.15)
    assert np.ptp(expected) > 2
    np.testing.assert_allclose(shares, [*[1 / 1.09] * 3, 1], atol=0.03)


def test_the_sampler_gives_the_posterior_of_all_subsets(monkeypatch):
    monkeypatch.setattr("sklearn_brbvs._search.conditional.fine_mapping._SWEEPS", 3000)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 6)) + 1.5 * rng.normal(size=(30, 1))
    y, options = x[:, 0] * 0.5 + rng.normal(size=30), [[0], [1], [2], [3], [4, 5]]
    subsets = [s for size in range(4) for s in itertools.combinations(range(5), size)]
    logs, means = [], np.array([1.0, -0.5, 0.3, 0, 0.2, 0])
    for subset in subsets:
        used = [column for option in subset for column in options[option]]
        columns = x[:, used]
        logs.append(
            stats.multivariate_normal.logpdf(y, columns @ means[used], np.eye(30) + columns @ columns.T)
            + len(subset) * np.log(2)
        )
    expected = [special.softmax(logs) @ [option in subset for subset in subsets] for option in range(5)]
    found, _ = _Sampler(
        x.T @ y, x.T @ x, [_Option(np.array(option), means[option]) for option in options]
    ).run([0, -1, -1], np.full(5, np.log(2)), rng)
    np.testing.assert_allclose(found, expected, atol=0.025)


@pytest.mark.parametrize("fdr", [None, 0.05])
def test_a_near_copy_shares_the_signal_and_the_stability(fdr):
    X, y = with_twin(0.9995)
    selector = select(X, y, n_rep=10, fdr=fdr)
    twin, alone = selector.evidence_.iloc[0], selector.evidence_.iloc[1]
    assert {twin["feature"], *twin["alternatives"]} == {"x1", "x2"} and 0.3 < twin["stability"] < 0.9
    assert (alone["feature"], alone["alternatives"], alone["stability"]) == ("x3", [], 1)
    assert selector.frequencies_.loc[["x1", "x2"], "margin1"].sum() == pytest.approx(1)

    sets, inclusion = selector.credible_sets_, selector.inclusion_["margin1"]
    assert list(sets.columns) == ["equation", "features", "probability", "min_correlation"]
    assert sets["features"][0] == list(inclusion.nlargest(2).index) and (sets["probability"] >= 0.95).all()
    np.testing.assert_allclose(sets["min_correlation"], [X["x1"].corr(X["x2"]), 1], atol=1e-5)
    ratio = np.exp(
        np.subtract(
            *(run("regressor", X, y, formula1=x, formula2="x3").log_likelihood_ for x in ("x1", "x2"))
        )
    )
    assert inclusion["x1"] / inclusion["x2"] == pytest.approx(ratio, rel=0.15)


def test_exact_copies_share_equally():
    X, y = with_twin(0)
    with warns_once(DataWarning, "copies"):
        selector = select(X.assign(copy=-2 * X["x1"]), y)
    assert selector.credible_sets_["features"].tolist() == [["x1", "copy"], ["x3"]]
    np.testing.assert_allclose(selector.inclusion_.loc[["x1", "copy"], "margin1"], 0.5, atol=1e-3)
    assert selector.evidence_.loc[0, ["stability", "alternatives"]].tolist() == [0.5, ["copy"]]


def test_a_pick_is_swapped_for_a_rival_that_fits_better(monkeypatch):
    X, y = with_twin(0.98)
    likelihoods = [run("regressor", X, y, formula1=x, formula2="x3").log_likelihood_ for x in ("x1", "x2")]
    worse, better = np.argsort(likelihoods).tolist()
    offers = iter([[((0,), worse), ((1,), 2)]])
    picks = lambda *_: [Pick(*pick) for pick in next(offers, [])]  # noqa: E731
    monkeypatch.setattr("sklearn_brbvs._search.conditional.search.discoveries", picks)
    selector = select(X, y, fdr=0.05)
    assert selector.selected_["margin1"] == [X.columns[better]]
    assert selector.rounds_["action"].tolist() == ["add", "add", "add", "drop"]


def test_a_feature_between_two_signals_gives_way_to_them():
    X = noise(400, 8)
    X["x3"] = (X["x1"] + X["x2"]) / np.sqrt(2) + 0.45 * X["x3"]
    y = times_for(0.5 * (X["x1"] + X["x2"]), 0 * X["x1"], theta=1.0)
    selector = select(X, y, fdr=0.001)
    assert sorted(selector.selected_["margin1"]) == ["x1", "x2"]
    assert selector.inclusion_.loc["x3", "margin1"] < 0.2


def test_one_margin_tells_the_other_which_feature_acts():
    X = with_twin(0.99)[0]
    alone, both = (select(X, times_for(0.4 * X["x1"], b * X["x1"], theta=0.5), fdr=0.01) for b in (0, 1.5))
    assert alone.inclusion_.loc["x1", "margin1"] < 0.7 < 0.85 < both.inclusion_.loc["x1", "margin1"]


@pytest.mark.slow
def test_under_extreme_dependence_every_pick_keeps_its_certainty():
    study = make_bivariate_survival("B", random_state=3)
    selector = BRBVSSelector(strategy="conditional", fdr=0.1, n_rep=1, random_state=0, refit=False)
    selector.fit(study.data, study.target)
    assert len(selector.credible_sets_) == 7 and selector.evidence_["inclusion"].min() > 0.99
    assert selector.inclusion_.to_numpy().sum() < 8


def test_noise_has_no_sets():
    X = noise(200, 30)
    selector = select(X, times_for(0 * X["x1"], 0 * X["x1"]))
    assert selector.credible_sets_.empty and selector.inclusion_.shape == (30, 3)
    assert selector.inclusion_.to_numpy().max() < 0.5 and "Credible" not in str(selector.summary())


@pytest.mark.slow
def test_sets_cover_on_real_genotypes():
    X, covered, found = pd.read_csv(shared_file("data/genotypes.csv.gz")), [], []
    for seed in range(24):
        study = make_bivariate_survival("linkage", X=X, random_state=seed)
        with caught():
            sets = select(X, study.target, margins=("PH", "PO"), n_rep=1, fdr=0.1).credible_sets_
        hits = [{*row.features} & {*study.support[row.equation]} for row in sets.itertuples()]
        covered, found = covered + list(map(bool, hits)), [*found, sum(map(len, hits)) / 4]
    # Two Monte Carlo standard errors below 95% of the sets, and below 85% of the signals.
    assert np.mean(covered) > 0.95 - 2 * np.sqrt(0.95 * 0.05 / len(covered))
    assert np.mean(found) > 0.85 - 2 * np.sqrt(0.85 * 0.15 / (4 * len(found)))


def test_split_votes_are_named():
    X = noise(400, 30)
    X[["x2", "x3", "x4"]] = X[["x1"]].to_numpy() + 0.1 * X[["x2", "x3", "x4"]]
    y = times_for(0.5 * X["x1"] + 1.5 * X["x9"], 1.5 * X["x9"], theta=1.0)
    with warns_once(SelectionWarning, "votes are split", "'x1', 'x2'", "in margin1", "fdr=0.1"):
        selector = make("brbvs", kmax=3, n_rep=10, tau=0.5, refit=False).fit(X, y)
    assert selector.selected_["margin1"] == ["x9"]
    with caught() as found:
        selector.fit(X, times_for(1.5 * X["x9"], 1.5 * X["x9"], theta=1.0))
    assert not any("split" in str(warning.message) for warning in found)


def test_under_separation_markers_that_fit_alike_share_the_set():
    marker = 1.0 * (np.arange(400) < 40)
    y = times_for(-30 * marker, 0 * marker, theta=1.0)
    earliest = np.where(np.isinf(y["upper1"]) & (marker == 0), y["lower1"], np.inf).argmin()
    X = noise(400, 3).assign(marker=marker, twin=np.maximum(marker, np.arange(400) == earliest))
    with caught():
        selector = select(X, y, fdr=0.01)
    fits = []
    for name in ("marker", "twin"):
        with caught():
            fits.append(run("regressor", X, y, formula1=name, formula2="1").log_likelihood_)
    assert sorted(selector.credible_sets_["features"][0]) == ["marker", "twin"]
    np.testing.assert_allclose(
        selector.inclusion_.loc[["marker", "twin"], "margin1"], special.softmax(fits), atol=0.02
    )


def test_a_probable_signal_has_a_set_although_it_fails_the_bound():
    X, y = with_twin(0)
    selector = select(X, y, alpha=1e-200)
    assert selector.evidence_.empty and sorted(selector.credible_sets_["features"]) == [["x1"], ["x3"]]


def test_carriers_who_by_chance_have_no_events_are_not_a_signal():
    X = noise(1000, 3)
    y = times_for(X["x1"] - 4, X["x1"] - 4, theta=1.0)
    spared = np.flatnonzero(np.isinf(y["upper1"]) & np.isinf(y["upper2"]) & (X["x1"].abs() < 0.5))[:50]
    with caught():
        selector = select(X.assign(lucky=np.isin(np.arange(1000), spared) * 1.0), y, fdr=0.01)
    assert selector.credible_sets_["features"].tolist() == [["x1"], ["x1"]]
    assert selector.inclusion_.loc["lucky", ["margin1", "margin2"]].max() < 0.7


@pytest.mark.parametrize("weighted", [False, True])
def test_first_order_statistics_on_subsamples_are_those_of_refits(weighted):
    model, table = simulated(("x1 + x2", "x1 + x3", "1"), scenario="weak", n=1200, p=12)
    model = replace(model, weights=np.tile([1.0, 3.0], 600)) if weighted else model
    fit, features = model.fit(), Candidates.of(table, excluded=[0, 1, 2]).features
    refits = NullFits.on_subsamples(model, fit, Subsamples(1200, 600, 4, 0).rows(range(8)))
    whole = NullFits.on_all_rows(model, fit)
    exact, quick = (
        score_statistics(refits, features),
        score_statistics(whole, features, subsamples=refits.mask),
    )
    # In the first margin, where three of these features have an effect.
    assert np.corrcoef(np.sqrt(exact[0]).ravel(), np.sqrt(quick[0]).ravel())[0, 1] > 0.99
    assert quick[0].mean() == pytest.approx(exact[0].mean(), rel=0.1)
    terms, shares = (
        model.structure.term_parameters(0),
        refits.mask @ model.row_weights / model.row_weights.sum(),
    )
    estimates = estimates_on(whole, refits.mask)[:, terms] / np.sqrt(shares)[:, None]
    assert (estimates - refits.parameters[:, terms]).std() < refits.parameters[:, terms].std(
        axis=0
    ).mean() / 4
