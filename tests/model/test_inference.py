"""The one sandwich and the one score test, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from engine_cases import differences, every_pattern, simulated
from numpy.testing import assert_allclose

from sklearn_brbvs._inference.sandwich import EstimatingRows, outer_products, sandwich, score_covariance
from sklearn_brbvs._inference.score_test import ScoreTest
from sklearn_brbvs._model import likelihood as likelihood_module
from sklearn_brbvs._model.batch import NullFits


def row_gradients(model, point):
    """(rows, parameters), numerically."""
    return differences(lambda points: np.array([model.likelihood.row_values(p) for p in points]), point).T


def test_clusters_are_summed_before_the_outer_product(monkeypatch):
    monkeypatch.setattr(likelihood_module, "_ROWS_AT_ONCE", 7)
    model, point = every_pattern("C0", ("PH", "PO"), entry=True)
    rng = np.random.default_rng(0)
    weights, clusters = rng.uniform(0.5, 2, 25), rng.integers(0, 6, 25)
    gradients, likelihood = row_gradients(model, point), replace(model, weights=weights).likelihood
    totals = np.array([weights[clusters == c] @ gradients[clusters == c] for c in range(6)])
    assert_allclose(outer_products(gradients, weights, clusters), totals.T @ totals)
    assert_allclose(
        score_covariance(likelihood, point), gradients.T * weights @ gradients, rtol=1e-5, atol=1e-6
    )


def test_copies_in_one_cluster_add_no_precision():
    model = replace(simulated(("x1", "x3", "1"), n=150)[0], smoothing=1e-6)
    fit, copies = model.fit(), np.tile(np.arange(150), 3)
    tripled, bread = model.likelihood.take(copies), fit.covariance / 3
    alone = np.diag(sandwich(fit.covariance, score_covariance(model.likelihood, fit.parameters)))
    assert_allclose(
        np.diag(
            sandwich(
                bread, outer_products(EstimatingRows(tripled, fit.parameters, None).scores(), None, copies)
            )
        ),
        alone,
        rtol=1e-5,
    )
    assert_allclose(np.diag(sandwich(bread, score_covariance(tripled, fit.parameters))), alone / 3, rtol=1e-5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("equations", "shared"), [((0,), False), ((2,), False), ((0, 1), False), ((0, 1), True)]
)
@pytest.mark.parametrize("clustered", [False, True])
def test_score_statistics_are_those_of_the_larger_model(equations, shared, clustered):
    model, table = simulated(("x1", "x3", "1"), "F", n=120, censoring="mixed")
    rng = np.random.default_rng(1)
    model = replace(model, weights=rng.uniform(0.5, 2, 120), smoothing=5.0)
    fit, x, clusters = model.fit(), table.frame()[["x2", "x5"]].to_numpy(), np.arange(120) // 3
    larger = model.extended([dict.fromkeys(equations, x)] if shared else [{e: x} for e in equations])
    n_old, n_new = len(fit.parameters), larger.structure.n_parameters - len(fit.parameters)
    point = np.append(fit.parameters, np.zeros(n_new))
    _, (gradient,), (information,) = larger.likelihood.evaluate(point[None])
    efficient = np.hstack([-information[n_old:, :n_old] @ fit.covariance, np.eye(n_new)])
    score, rows = gradient[n_old:], row_gradients(larger, point) @ efficient.T
    totals = (rows * model.weights[:, None]).reshape(40, 3, n_new).sum(axis=1)
    meat = totals.T @ totals if clustered else rows.T * model.weights @ rows

    model = replace(model, clusters=clusters if clustered else None)
    test, block = ScoreTest(NullFits.on_all_rows(model, fit), equations, shared), x[None, :, None, :]
    plain = score @ np.linalg.solve(efficient @ information[:, n_old:], score)
    assert test.statistics(block).chi2.item() == pytest.approx(plain, rel=1e-5)
    robust = test.robust_chi2(block).item()
    assert robust == pytest.approx(score @ np.linalg.solve(meat, score), rel=1e-4)
