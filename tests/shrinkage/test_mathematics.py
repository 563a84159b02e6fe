"""The prior and the left-out predictions, against quadrature and refits."""

import numpy as np
import pytest
from scipy import integrate, stats

from sklearn_brbvs._shrinkage.linear import Reduced
from sklearn_brbvs._shrinkage.prior import Sizes
from sklearn_brbvs._shrinkage.rows import Units


@pytest.mark.parametrize(("shift", "precision"), [(0.3, 1.0), (-4.0, 0.6), (9.0, 2.0)])
def test_bayes_factors_and_moments(shift, precision):
    sizes = Sizes.between(2.5, 3, 1.5)
    b = np.linspace(-25, 25, 20_001)
    prior = sum(stats.norm.pdf(b, sign * sizes.values, sizes.spread * sizes.values) for sign in (1, -1)) / 2
    factor, mean, square = (
        integrate.trapezoid(b**power * prior * np.exp(shift * b - precision * b**2 / 2), b)
        for power in range(3)
    )
    np.testing.assert_allclose(
        sizes.log_factors(np.array([shift]), precision).ravel(), np.log(factor), rtol=1e-8
    )
    found = np.squeeze(sizes.moments(np.array([shift]), precision))
    np.testing.assert_allclose(found, [mean / factor, square / factor], rtol=1e-8)


@pytest.mark.parametrize("size", [4, 7])
def test_learnt_chances_are_calibrated(size):
    rng, sizes, true, chances = (
        np.random.default_rng(size),
        Sizes.between(4, 25, 1.15),
        np.arange(300) < 15,
        [],
    )
    for _ in range(40):
        chances.append(sizes.learn(sizes.log_factors(size * true + rng.normal(size=300), 1), 300).chances)
    bins, errors = np.digitize(chances, [0.05, 0.4, 0.95]).ravel(), (np.array(chances) - true).ravel()
    assert (
        np.bincount(bins)[-1] > 250
        and (np.abs(np.bincount(bins, errors)) < 5 + 0.1 * np.bincount(bins)).all()
    )


@pytest.mark.parametrize("width", [8, 50])
@pytest.mark.parametrize("clusters", [None, np.arange(30) ** 2 // 120])
def test_a_units_own_pull_is_what_a_ridge_fit_without_it_loses(width, clusters):
    rng = np.random.default_rng(0)
    X, z, weights = rng.normal(size=(30, width)), rng.normal(size=30), rng.uniform(0.3, 1, 30)

    def ridge(rows):
        weighted = X[rows].T * weights[rows]
        return X @ np.linalg.solve(weighted @ X[rows] + 5 * np.eye(width), weighted @ z[rows])

    roots, units = np.sqrt(weights), np.arange(30) if clusters is None else clusters
    margin, fitted = Reduced.of(X, np.zeros((30, 1)), roots), ridge(units >= 0)
    gram = margin.columns @ margin.columns.T
    smoother = gram @ np.linalg.inv(gram + 5 * np.eye(len(gram)))
    pull = Units(weights, clusters).own_pull([margin], smoother, 0 * smoother, (roots * (z - fitted))[None])
    np.testing.assert_allclose(
        fitted - pull[0] / roots, [ridge(units != unit)[i] for i, unit in enumerate(units)]
    )
