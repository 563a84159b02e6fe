"""Exact derivatives against numerical ones, for every censoring pattern, link and family."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from engine_cases import differences, every_pattern
from numpy.testing import assert_allclose

from sklearn_brbvs._inference.sandwich import score_covariance
from sklearn_brbvs._model import likelihood as likelihood_module
from sklearn_brbvs._model.data import AddedColumns
from sklearn_brbvs._model.predictors import Predictor, PredictorDesign
from sklearn_brbvs._model.row_derivatives import RowDerivatives
from sklearn_brbvs.copulas._registry import CODES, SWITCHING_CODES

LINKS = ("PH", "PO", "probit")
CLOSE = {"rtol": 2e-6, "atol": 2e-6}


def assert_each_row_matches(model, point):
    likelihood, rows = model.likelihood, np.eye(len(model.outcomes), dtype=bool)
    exact = likelihood.evaluate(np.tile(point, (len(rows), 1)), mask=rows)
    assert np.isfinite(exact.value).all()
    assert_allclose(
        exact.gradient.T, differences(lambda p: RowDerivatives(likelihood, p).values(), point), **CLOSE
    )
    hessians = differences(lambda p: RowDerivatives(likelihood, p).scores(), point)
    assert_allclose(-exact.information, hessians.transpose(1, 0, 2), **CLOSE)


@pytest.mark.parametrize("links", [("PH", "PO"), ("PO", "probit"), ("probit", "PH")], ids="-".join)
@pytest.mark.parametrize("copula", [*CODES, *SWITCHING_CODES])
def test_every_pattern_link_and_family(copula, links):
    model, point = every_pattern(copula, links)
    if copula in SWITCHING_CODES:
        point[model.structure.equation_parameters[2]] = 0.1, 0.8  # rows on both sides
    assert_each_row_matches(model, point)


@pytest.mark.parametrize(
    ("entry", "shared", "scale"), list(itertools.product([False, True], [False, True], ["log", "linear"]))
)
def test_delayed_entry_shared_effects_and_both_baselines(entry, shared, scale):
    assert_each_row_matches(*every_pattern("G0", ("PO", "PO"), entry=entry, shared=shared, scale=scale))


@pytest.mark.parametrize("margin", [0, 1])
@pytest.mark.parametrize("link", LINKS)
def test_a_margin_alone(link, margin):
    model = every_pattern("N", (link, link), entry=True)[0].alone(margin)
    assert_each_row_matches(model, model.start() + 0.1)


@pytest.mark.parametrize(
    ("copula", "eta"), [("C0", 4.0), ("G0", 3.0), ("C90", 4.0), ("N", 2.5), ("F", -80.0)]
)
def test_strong_dependence_where_corners_cancel(copula, eta):
    model, point = every_pattern(copula, ("PH", "PO"))
    point[model.structure.dependence_intercept] = eta
    likelihood = model.likelihood
    exact = likelihood.evaluate(point[None])
    assert_allclose(
        exact.gradient[0],
        differences(lambda p: likelihood.evaluate(p).value, point, 1e-6),
        rtol=1e-5,
        atol=1e-4,
    )
    hessian = differences(lambda p: likelihood.evaluate(p).gradient, point, 1e-6)
    assert_allclose(-exact.information[0], hessian, rtol=1e-4, atol=1e-6 * np.abs(hessian).max())


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("n_members", [2, 7])  # either way of forming the information
def test_a_batch_with_extra_columns_is_its_members_one_by_one(shared, n_members):
    model, point = every_pattern("PL", ("PO", "PO"), entry=True, shared=shared)
    rng = np.random.default_rng(1)
    model = replace(model, weights=rng.uniform(0.5, 2, len(model.outcomes)))
    columns = rng.standard_normal((3, n_members, 2, len(model.outcomes)))
    added, mask = AddedColumns(tuple(columns), shared), rng.random((n_members, len(model.outcomes))) < 0.7
    points = np.hstack([np.tile(point, (n_members, 1)), rng.normal(0, 0.2, (n_members, added.n_parameters))])
    batch = model.likelihood.evaluate(points, added, mask)
    for member in range(n_members):
        first, second, third = (own[member].T for own in columns)
        additions = [{0: first, 1: second}] if shared else [{0: first}, {1: second}]
        alone = model.extended([*additions, {2: third}]).likelihood.take(np.flatnonzero(mask[member]))
        for together, single in zip(batch, alone.evaluate(points[[member]]), strict=True):
            assert_allclose(together[member], single[0], rtol=1e-10, atol=1e-10)


def test_chunks_of_rows_and_members_change_nothing(monkeypatch):
    model, point = every_pattern("C0", ("PH", "PO"), entry=True)
    points = point + np.random.default_rng(0).normal(0, 0.05, (6, len(point)))
    whole, middle = model.likelihood.evaluate(points), score_covariance(model.likelihood, point)
    monkeypatch.setattr(likelihood_module, "_ROWS_AT_ONCE", 7)
    monkeypatch.setattr(likelihood_module, "_CELLS_AT_ONCE", 20)
    assert len(model.likelihood.chunks) == 4
    for cut, uncut in zip(model.likelihood.evaluate(points), whole, strict=True):
        assert_allclose(cut, uncut, rtol=1e-10, atol=1e-10)
    assert_allclose(score_covariance(model.likelihood, point), middle, rtol=1e-10)


def test_a_term_can_enter_a_margins_slope():
    """x times log t in margin 1 is what a Weibull baseline of another shape for each x would give."""
    model, point = every_pattern("C0", ("PH", "PO"))
    times, x = model.outcomes, np.resize([0.0, 1.0], len(model.outcomes))
    point[model.structure.baseline_slices[0][0]][1:] = 0.4  # equal steps: a straight line in log t
    first = np.log(np.select([times.lower[0] > 0, times.events[0]], [times.lower[0], times.upper[0]], 1))
    interval = (times.lower[0] > 0) & times.events[0]
    gap = np.where(
        times.lower[0] == times.upper[0],
        np.exp(-first),
        np.log(np.where(interval, times.upper[0], 1)) - first,
    )
    larger = model.extended([{0: (x * first)[:, None]}])
    rows = larger.likelihood.parts[0][1]
    old, designs = rows.designs[Predictor.GAP1], list(rows.designs)
    columns = np.column_stack([old.columns, x * gap * interval])
    designs[Predictor.GAP1] = PredictorDesign(columns, np.append(old.parameters, len(point)))
    varying = replace(larger.likelihood, parts=((1.0, replace(rows, designs=tuple(designs))),))

    baseline, where = model.structure.baselines[0][0], model.structure.baseline_slices[0][0]
    at_1, at_e = baseline.ramps(baseline.position(np.exp([0.0, 1.0]))).sum(axis=1)
    steeper, step = point.copy(), np.exp(0.4) + 0.3 / (at_e - at_1)
    steeper[where] = [point[0] - (step - np.exp(0.4)) * at_1, *[np.log(step)] * baseline.n_steps]
    expected = np.where(x, *(model.likelihood.row_values(p) for p in (steeper, point)))
    point = np.append(point, 0.3)
    assert_allclose(varying.row_values(point), expected, rtol=1e-9)
    exact = varying.evaluate(point[None])
    assert_allclose(exact.gradient[0], differences(lambda p: varying.evaluate(p).value, point), **CLOSE)
    assert_allclose(
        -exact.information[0], differences(lambda p: varying.evaluate(p).gradient, point), **CLOSE
    )
