"""The block algebra and sparse products of many strata, against their dense forms."""

import numpy as np
import pandas as pd
import pytest
from engine_cases import inputs_of
from numpy.testing import assert_allclose

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._model.arrowhead import NO_BLOCKS, Arrowhead
from sklearn_brbvs._model.build import build_model
from sklearn_brbvs._model.data import AddedColumns
from sklearn_brbvs.datasets import make_bivariate_survival

X, Y = make_bivariate_survival(
    "A", 700, 3, censoring="mixed", delayed_entry=True, random_state=0, return_X_y=True
)
X = X.assign(site=pd.Categorical(np.arange(700) % 12), ward=pd.Categorical(np.arange(700) % 7))
BY_SITE = "x1 + s(x2, k=5) + strata(site)"
DESIGNS = {
    "alike": (BY_SITE, BY_SITE, None),
    "shared": (BY_SITE, BY_SITE, "all"),
    "crossed": (BY_SITE, "x1 + strata(ward)", None),
    "one margin": ("x1 + x3", BY_SITE, None),
}


def use_blocks(monkeypatch, used):
    monkeypatch.setattr("sklearn_brbvs._model.structure._BLOCKS_FROM", 0 if used else np.inf)
    monkeypatch.setattr("sklearn_brbvs._model.rows._SPARSE_FROM", 0 if used else np.inf)
    monkeypatch.setattr("sklearn_brbvs._model.rows._MOST_FILLED", np.inf)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_likelihood_and_its_newton_step_are_the_dense_ones(name, monkeypatch):
    *formulas, shared = DESIGNS[name]
    rng, found = np.random.default_rng(0), []
    added, mask = AddedColumns((*[rng.normal(size=(2, 1, 700))] * 2, None)), rng.random((2, 700)) < 0.8
    for used in (False, True):
        use_blocks(monkeypatch, used)
        model = build_model(inputs_of(X, Y, copula="C0", shared=shared), [*formulas, "x3"])[1]
        assert model.likelihood.parts[0][1].is_sparse == bool(len(model.likelihood.blocks)) == used
        found.append(
            model.likelihood.evaluate(np.tile(np.append(model.start(), [0.1, 0.2]), (2, 1)), added, mask)
        )
    for dense, sparse in zip(*found, strict=True):
        assert_allclose(sparse, dense, atol=1e-9)

    _, (gradient, _), (information, _) = found[1]
    matrix = information + (1 - np.linalg.eigvalsh(information)[0]) * np.eye(len(gradient))
    arrowhead, spans = (
        Arrowhead.of(matrix, model.likelihood.blocks),
        [p.parameters for p in model.structure.penalties],
    )
    assert len(arrowhead.blocks) == 12
    assert arrowhead.positive
    assert_allclose(arrowhead @ gradient, matrix @ gradient, atol=1e-8)
    assert_allclose(arrowhead.solve(gradient), np.linalg.solve(matrix, gradient), atol=1e-9)
    inverse = np.linalg.inv(matrix)
    for span, part in zip(spans, arrowhead.inverse_parts(spans), strict=True):
        assert_allclose(part, inverse[span, span], atol=1e-10)


@pytest.mark.parametrize("blocks", [NO_BLOCKS, np.array([[0, 1, 2], [4, 5, -1], [6, -1, -1]])])
@pytest.mark.parametrize("negative", [1, 3])
def test_an_indefinite_matrix_is_noticed_and_repaired(blocks, negative):
    matrix = 3 * np.eye(8)
    matrix[[3, 7]] += 0.3
    matrix = matrix + matrix.T
    matrix[negative, negative] = -1
    arrowhead, units = Arrowhead.of(matrix, blocks), np.eye(8)
    assert not arrowhead.positive
    assert np.linalg.eigvalsh([arrowhead.solve(unit) for unit in units])[0] > 0
    clipped = np.array([arrowhead.semidefinite() @ unit for unit in units])
    assert np.linalg.eigvalsh(clipped)[0] == pytest.approx(0, abs=1e-12)
    assert_allclose(np.diag(clipped)[4:7], 6, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "two-stage"])
def test_a_fit_by_blocks_is_the_dense_fit(method, monkeypatch):
    models = []
    for used in (False, True):
        use_blocks(monkeypatch, used)
        model = CopulaSurvivalRegressor(
            "C0", formula1=BY_SITE, formula2="x1 + x3 + strata(site)", method=method, n_basis=6
        )
        models.append(model.fit(X, Y))
    dense, blocks = (model.coef_table() for model in models)
    assert ((blocks["coef"] - dense["coef"]).abs() < 0.02 * dense["se"]).all()
    assert_allclose(blocks["se"], dense["se"], rtol=0.005)
