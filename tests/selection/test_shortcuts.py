"""Each shortcut of the searches against the long way round."""

import numpy as np
import pytest
from engine_cases import inputs_of, simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import spatial

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._model.batch import NullFits
from sklearn_brbvs._model.build import build_model
from sklearn_brbvs._model.data import AddedColumns
from sklearn_brbvs._model.shifts import Cells, shift_objective
from sklearn_brbvs._search.brbvs import features_to_rank
from sklearn_brbvs._search.candidates import Candidates
from sklearn_brbvs._search.ranking import measures
from sklearn_brbvs._search.ranking.carriers import score_by_carriers
from sklearn_brbvs._search.ranking.entropy import neighbour_distances
from sklearn_brbvs._search.ranking.leaders import Subsamples
from sklearn_brbvs._search.ranking.measures import measure
from sklearn_brbvs._search.selected_model import Pick, SelectedModel
from sklearn_brbvs._search.significance import Significance
from sklearn_brbvs._search.study import open_study
from sklearn_brbvs.datasets import make_bivariate_survival


def on_halves(model, count=4):
    n = len(model.outcomes)
    return NullFits.on_subsamples(model, model.fit(), Subsamples(n, n // 2, count, 0).rows(range(count)))


@pytest.mark.parametrize("shared", [False, True])
def test_the_carriers_rows_give_the_change_in_the_whole_likelihood(shared):
    model, _ = simulated(censoring="mixed", delayed_entry=True)
    parameters, x = model.fit().parameters[None], np.zeros(300)
    rows = np.arange(0, 300, 7)
    x[rows] = np.linspace(0.5, 2, len(rows))
    objective = shift_objective(model.likelihood, parameters, Cells(0 * rows, 0 * rows, rows, x[rows]), 1)
    beta = np.array([[0.4] if shared else [0.4, -0.3]])
    added, size = AddedColumns((x[None, None], x[None, None], None), shared), beta.shape[1]
    whole, null = (model.likelihood.evaluate(np.hstack([parameters, b]), added) for b in (beta, 0 * beta))
    found = objective(beta, slice(None))
    assert_allclose(found.value - objective(0 * beta, slice(None)).value, whole.value - null.value)
    assert_allclose(found.gradient, whole.gradient[:, -size:])
    assert_allclose(found.information, whole.information[:, -size:, -size:])


def rare_markers(n_rows, count=60):
    rng = np.random.default_rng(4)
    return rng.binomial(2, rng.uniform(0.004, 0.035, count), (n_rows, count)).astype(float)


@pytest.mark.parametrize(("metric", "shared"), [("FIM", False), ("Abs", False), ("FIM", True)])
def test_a_rare_markers_carriers_give_nearly_its_exact_score(metric, shared):
    X, y = make_bivariate_survival("null", 500, 12, random_state=0, return_X_y=True)
    settings = {"margins": "PH", "shared": "all"} if shared else {"margins": ("PH", "PO")}
    formulas = ("x2 + x3", "x2 + x3", "1") if shared else ("x2", "x3", "1")
    model = build_model(inputs_of(X, y, copula="C0", **settings), formulas)[1]
    markers = rare_markers(500)
    markers[:, ::2] = 2 - markers[:, ::2]
    fits, features = on_halves(model), Candidates.of(read_table(markers)).features
    quick, exact = score_by_carriers(fits, features, metric), measure(fits, features, metric)
    leading = quick.known & (exact.values > np.quantile(exact.values[np.isfinite(exact.values)], 0.85))
    assert quick.known.mean() > 0.9
    assert np.median(ratios := exact.values[leading] / quick.scores[leading]) > 0.85
    assert ratios.max() < 1.25  # the least margin of safety
    assert_array_equal(quick.separated.sum(axis=0), exact.separated)
    assert shared or exact.separated.any()


def test_a_marker_that_the_adjustment_nearly_repeats_is_fitted_in_full():
    X, y = make_bivariate_survival("null", 500, 3, random_state=0, return_X_y=True)
    rows = np.arange(500)
    X = X.assign(known=1.0 * (rows < 16), twin=1.0 * (rows < 18), other=1.0 * (rows > 482))
    X = X.assign(common=1.0 * (rows % 3 == 0), near=1.0 * ((rows % 3 == 0) | (rows % 50 == 1)))
    with open_study(inputs_of(X, y, copula="C0"), ["known", "common"]) as study:
        doubtful = np.flatnonzero(features_to_rank(study, 250, True)[1])
    assert study.candidates.names(doubtful) == ["twin", "other", "near"]
    fits = NullFits.on_all_rows(study.model, study.fit)
    known = score_by_carriers(fits, study.candidates.features.take(doubtful), "FIM").known
    assert known.tolist() == [[False, True, False]]


def test_rare_markers_are_ranked_exactly_with_few_fits():
    model, _ = simulated(n=500, scenario="null")
    markers = rare_markers(500)
    markers[:, :5] += np.random.default_rng(0).uniform(0, 0.2, (500, 5))  # dosages, whose every row counts
    fits, features = on_halves(model), Candidates.of(read_table(markers)).features
    assert not score_by_carriers(fits, features, "FIM").known[:, :5].any()
    screened = measure(fits, features, "FIM", leaders=4, doubtful=np.ones(60, bool), order_only=True)
    exhaustive = measure(fits, features, "FIM")
    assert screened.n_refits < 0.4 * exhaustive.n_refits
    assert_array_equal(np.argsort(-screened.values)[..., :4], np.argsort(-exhaustive.values)[..., :4])


@pytest.mark.parametrize("metric", ["FIM", "Abs"])
def test_fits_that_stop_early_keep_the_order_of_close_rivals(metric, monkeypatch):
    model, _ = simulated(n=400, scenario="null")
    rng = np.random.default_rng(1)
    rivals = np.repeat(rng.gamma(2, size=(400, 20)), 3, axis=1) + 0.05 * rng.normal(size=(400, 60))
    fits, features = on_halves(model, 10), Candidates.of(read_table(rivals)).features

    def order(**options):
        return np.argsort(-measure(fits, features, metric, **options).values)[..., :6]

    exhaustive = order()
    assert_array_equal(order(leaders=6, order_only=True), exhaustive)
    if metric == "FIM":
        monkeypatch.setattr(measures._Fitted, "settle_order", lambda *_: None)
        assert not np.array_equal(order(leaders=6, order_only=True), exhaustive)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("corrected", [False, True])
def test_one_batch_tests_the_picks_as_separate_fits_do(corrected, monkeypatch):
    model, table = simulated(censoring="mixed", p=6)
    features = Candidates.of(table).features
    picks = [Pick((0,), 0), Pick((0,), 1), Pick((1,), 0), Pick((1,), 4), Pick((2,), 5), Pick((0, 1), 3)]
    selected = SelectedModel(model, model, model.fit(), {}).refitted(features, picks)

    def robust_tests():
        significance = Significance(features, corrected)
        rests = dict(significance._rests(selected))
        batched = not isinstance(rests[picks[0]].nuisance, slice)
        return batched, [significance._robust_test(selected, pick, rests[pick]) for pick in picks]

    batched, together = robust_tests()
    monkeypatch.setattr(SelectedModel, "runaways", property(lambda self: set(self.parameters)))
    again, apart = robust_tests()
    assert (batched, again) == (True, False)
    assert_allclose(together, apart, rtol=1e-4)


@pytest.mark.parametrize("n_points", [5, 999, 3000, 40_000])
def test_neighbours_are_those_of_a_tree(n_points):
    rng = np.random.default_rng(0)
    line, noise = np.linspace(-2, 2, n_points), rng.normal(size=n_points)
    far_out = np.where(rng.random(n_points) < 0.003, 3 * noise, line)
    shapes = np.column_stack([noise, line + 0.3 * noise, line**2 + 0.01 * noise, -line, far_out])
    ranks = shapes.argsort(axis=0).argsort(axis=0).astype(np.int16 if n_points < 2**14 else np.int32)
    for column, found in zip(ranks.T, neighbour_distances(ranks).T, strict=True):
        points = np.column_stack([np.arange(n_points), column])
        assert_array_equal(found, spatial.cKDTree(points).query(points, 4, p=np.inf)[0][:, 3])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.BRBVSWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("metric", "seed", "delayed"), [("FIM", 4, True), ("Abs", 0, False)])
def test_markers_with_very_few_carriers_keep_the_exhaustive_ranking(metric, seed, delayed):
    options = {"features": "genotype", "allele_frequency": (0.004, 0.06), "delayed_entry": delayed}
    X, y = make_bivariate_survival("A", 400, 80, **options, random_state=seed, return_X_y=True)
    selector = BRBVSSelector(metric=metric, refit=False, n_rep=5 if delayed else 2, kmax=5, random_state=0)
    screened, exhaustive = (selector.set_params(screen=screen).fit(X, y).path_ for screen in (True, False))
    assert screened.equals(exhaustive)
