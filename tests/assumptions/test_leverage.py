"""Robust errors where a coefficient rests on few rows or clusters."""

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import regressor, study
from estimators.helpers import caught, make, silent, times_for, warns_once
from scipy import linalg, optimize, stats

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, association_scan, metrics, pool
from sklearn_brbvs._inference import leverage
from sklearn_brbvs.exceptions import InferenceWarning, SeparationWarning
from sklearn_brbvs.nonparametric import survival_curve

X, Y = study()
CENTRE = np.arange(len(X)) // 10


def untested(table):
    blank = table["p"].isna()
    assert table["se"].isna().equals(blank) and np.isinf(table[["lower", "upper"]][blank]).all(axis=None)
    assert np.isfinite(table[["se", "lower", "upper"]][~blank]).all(axis=None)
    return sorted(table["equation"][blank] + " " + table["term"][blank])


def bell_and_mccaffrey(design, time, event, clusters):
    """The exact CR2 error and degrees of freedom of each slope in a Weibull model."""
    design = np.column_stack([np.ones(len(time)), np.log(time), design])
    shape = np.eye(design.shape[1])[1]

    def scores(b):
        return (event - np.exp(design @ b))[:, None] * design + np.outer(event, shape) / b[1]

    b = optimize.fsolve(lambda b: scores(b).sum(axis=0), shape)
    rows = np.einsum("i,ij,ik->ijk", np.exp(design @ b), design, design)
    rows += np.multiply.outer(event, np.outer(shape, shape)) / b[1] ** 2
    root = linalg.inv(linalg.sqrtm(rows.sum(axis=0)))
    own = np.array([root @ rows[clusters == g].sum(axis=0) @ root for g in np.unique(clusters)])
    totals = np.array([root @ scores(b)[clusters == g].sum(axis=0) for g in np.unique(clusters)])
    for contrast in root[2:]:
        raised = np.array([linalg.solve(linalg.sqrtm(np.eye(len(b)) - h), contrast) for h in own])
        pulled = np.einsum("gij,gj->gi", own, raised)
        law = np.diag((raised * pulled).sum(axis=1)) - pulled @ pulled.T
        yield np.linalg.norm((raised * totals).sum(axis=1)), np.trace(law) ** 2 / (law**2).sum()


def test_errors_and_freedom_are_near_bell_and_mccaffreys():
    data = X.assign(rare=1.0 * (CENTRE < 6))
    table = regressor("I", smoothing=1e9).fit(data, Y, cluster=CENTRE).coef_table()[:3]
    se, df = np.array(list(bell_and_mccaffrey(data, Y["lower1"], np.isfinite(Y["upper1"]), CENTRE))).T
    assert df[2] < 8 < 15 < df[0]
    np.testing.assert_allclose(table["se"], se, rtol=0.02)
    np.testing.assert_allclose(
        (table["upper"] - table["coef"]) / table["se"], stats.t.isf(0.025, df), rtol=0.02
    )


@pytest.mark.parametrize("method", ["joint", "two-stage"])
def test_one_cluster_cannot_test_its_own_covariate(method):
    data = X.assign(rare=1.0 * (CENTRE == 0))
    with warns_once(InferenceWarning, "one or two independent units", "'rare in margin1', 'rare in margin2'"):
        model = regressor(method=method).fit(data, Y, cluster=CENTRE)
    assert untested(model.coef_table()) == ["margin1 rare", "margin2 rare"]
    assert (
        model.ratio_table().query("term == 'rare'")[["lower", "upper"]].to_numpy().tolist()
        == [[0, np.inf]] * 2
    )
    assert model.term_table()["p"].isna().tolist() == [False, False, True] * 2
    arms = [
        model.contrast(data.assign(**{name: 0}), data.assign(**{name: 1}), times=1)
        for name in ("rare", "arm")
    ]
    assert [bool(arm["p"].isna().all()) for arm in arms] == [True, False]
    assert model.check(data, Y, cluster=CENTRE, n_boot=1).margins.query("term == 'rare'")["p"].isna().all()
    with caught():
        other = regressor(method=method).fit(data.assign(z=X["z"].round(1)), Y, cluster=CENTRE)
    assert untested(pool([model, other])) == ["margin1 rare", "margin2 rare"]
    smaller = regressor(method=method).fit(X, Y, cluster=CENTRE)
    assert np.isnan(metrics.likelihood_ratio_test(smaller, model).p)


# A second stage inherits the error of the centres' effects, which the sandwich cannot see.
@pytest.mark.parametrize(
    ("method", "copula_of_margins", "others"), [("joint", "C0", []), ("auto", "I", ["dependence Intercept"])]
)
def test_a_centre_as_factor_and_cluster(method, copula_of_margins, others):
    centre = CENTRE % 20
    data = X.assign(centre=pd.Categorical(centre))
    with caught():
        model = regressor(method=method).fit(data, Y, cluster=centre)
        plain = regressor(copula_of_margins, covariance="model").fit(data, Y)
    centres = [f"margin{margin} centre[T.{level}]" for margin in (1, 2) for level in range(1, 20)]
    assert untested(model.coef_table()) == sorted(centres + others)
    assert model.term_table().query("term == 'centre'")[["chi2", "p"]].isna().all(axis=None)
    assert model.feature_importances_[2] < 2 * plain.feature_importances_[2]
    widths = [
        np.ptp(m.predict_survival_function(data, [1], margin=1, return_interval=True), axis=0)
        for m in (model, plain)
    ]
    assert (widths[0] > 0.8 * widths[1]).all()


def test_as_many_changes_with_time_as_clusters_are_not_tested():
    centre = np.random.default_rng(2).permutation(len(X)) % 15
    data = X.assign(centre=pd.Categorical(centre))
    with caught():
        model = regressor(formula1=".", formula2=".").fit(data, Y, cluster=centre)
    table = metrics.proportionality_test(model, data, Y, cluster=centre)
    assert table["chi2"].max() == pytest.approx(15)
    assert table["p"].isna().equals(table["term"].isin(["centre", "GLOBAL"]))


def test_a_centre_as_stratum_and_cluster():
    data, options = X.assign(centre=CENTRE % 5), {"formula1": "z + strata(centre)"}
    with caught():
        model, plain = (
            regressor(**options).fit(data, Y, cluster=data["centre"]),
            regressor(**options).fit(data, Y),
        )
    widths = [np.ptp(m.predict_quantile(data, 0.2, return_interval=True), axis=0) for m in (model, plain)]
    assert (widths[0][:, 0] > 0.8 * widths[1][:, 0]).all()
    assert model.smooth_table().query("equation == 'margin1'")["p"].isna().all()


def test_a_level_of_one_row():
    row = np.flatnonzero(np.isfinite(Y["upper1"]) & np.isfinite(Y["upper2"]))[0]
    data = X.assign(site=np.where(np.arange(len(X)) == row, "c", np.where(CENTRE % 2, "a", "b")))
    with warns_once(InferenceWarning, "one or two rows"):
        staged = regressor(method="two-stage").fit(data, Y)
    with silent():
        joint = regressor(method="joint").fit(data, Y)
    for table in (staged.coef_table(), joint.coef_table(robust=True)):
        assert untested(table) == ["margin1 site[T.c]", "margin2 site[T.c]"]
    # One event fixes a log hazard to within a standard error of 1.
    _, lower, upper = staged.predict_cumulative_hazard_function(
        data[row : row + 1], [1], margin=1, return_interval=True
    )
    assert np.log(upper / lower).item() / 2 / 1.96 == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("lower", [0.0, 1.0], ids=["unobserved", "no events"])
def test_a_level_that_says_nothing_of_one_margin(lower):
    data, y = X.assign(site=np.where(CENTRE < 3, "c", np.where(CENTRE % 2, "a", "b"))), Y.copy()
    y["lower2"][CENTRE < 3], y["upper2"][CENTRE < 3] = lower, np.inf
    with warns_once(SeparationWarning, "site[T.c] in margin2"):
        model = regressor(method="two-stage").fit(data, y)
    assert untested(model.coef_table()) == ["margin2 site[T.c]"]
    assert (
        model.contrast(data.assign(arm=0, site="a"), data.assign(arm=1, site="a"), margin=2)["p"]
        .notna()
        .all()
    )


@pytest.mark.parametrize("method", ["joint", "two-stage"])
def test_a_contrast_with_a_level_without_events_has_no_limits(method):
    data = X.assign(rare=1.0 * np.isin(np.arange(len(X)), np.flatnonzero(np.isinf(Y["upper1"]))[:3]))
    with caught():
        model = regressor(formula1="z + arm + rare", formula2="z", method=method).fit(data, Y)
    for quantity in ("survival", "restricted_mean", "joint_survival"):
        found = model.contrast(data.assign(rare=0.0), data.assign(rare=1.0), quantity=quantity, times=0.5)
        assert found["p"].isna().all() and np.isinf(found[["lower", "upper"]]).all(axis=None)
    assert model.contrast(data.assign(arm=0), data.assign(arm=1), times=0.5)["p"].item() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("n_clusters", [2, 5])
def test_the_observed_curve_of_a_few_clusters_covers(n_clusters):
    rng, cluster, limits = np.random.default_rng(n_clusters), np.arange(10 * n_clusters) // 10, []
    for _ in range(200):
        normal = 0.2**0.5 * rng.normal(size=n_clusters)[cluster] + 0.8**0.5 * rng.normal(size=len(cluster))
        y = BivariateSurv.from_events(
            np.exp(normal), np.ones(len(cluster)), np.exp(normal), np.ones(len(cluster))
        )
        limits.append(survival_curve(y, margin=1, times=[1], cluster=cluster)[["lower", "upper"]].iloc[0])
    lower, upper = np.transpose(limits)
    assert (upper - lower).min() > 0.1 and np.mean((lower < 0.5) & (upper > 0.5)) > 0.92


def test_a_dependence_that_one_cluster_holds_has_no_limits():
    data = X.assign(rare=1.0 * (CENTRE == 0))
    with caught():
        model = regressor("N", formula1="z", formula2="z", formula_dependence="rare").fit(
            data, Y, cluster=CENTRE
        )
    usual, rare = model.tau_table().set_index("rows").loc[["rare=0", "rare=1"], ["lower", "upper"]].to_numpy()
    assert np.ptp(usual) < 0.3 and np.ptp(rare) > 1.9


def test_frequencies_are_repeated_rows_and_chunks_change_nothing(monkeypatch):
    counts = 1 + np.arange(len(X)) % 3
    rows, model = np.repeat(np.arange(len(X)), counts), regressor(method="two-stage")
    repeated = model.fit(X.iloc[rows], Y[rows]).coef_table()
    pd.testing.assert_frame_equal(model.fit(X, Y, counts).coef_table(), repeated, rtol=1e-4)
    families = np.random.default_rng(0).integers(0, 40, len(X))
    whole = model.fit(X, Y, cluster=families).coef_table()
    monkeypatch.setattr(leverage, "BLOCK_CELLS", 1)
    pd.testing.assert_frame_equal(model.fit(X, Y, cluster=families).coef_table(), whole, rtol=1e-8)


def test_an_odd_centre_makes_no_discovery():
    """Its rows have a frailty of their own, which a column that marks them would absorb."""
    centre = np.arange(900) // 30
    data = pd.DataFrame({"z": np.random.default_rng(0).normal(size=900), "mark": 1.0 * (centre == 0)})
    y = times_for(data["z"] + 3 * data["mark"], data["z"] + 3 * data["mark"])
    with caught():
        selector = make("brbvs", strategy="conditional", fdr=0.1).fit(data, y, cluster=centre)
    with caught():
        scan = association_scan(data, y, margins="PH", adjust=["z"], cluster=centre)
    assert selector.get_feature_names_out().tolist() == ["z"]
    assert not (scan.loc["mark", ["p", "p1", "p2"]] < 0.05).any()


def test_a_saved_model_keeps_its_freedom(tmp_path):
    with caught():
        model = regressor().fit(
            X.assign(rare=1.0 * (CENTRE == 0), few=1.0 * (CENTRE > 24)), Y, cluster=CENTRE
        )
    model.save(tmp_path / "model.json")
    loaded = CopulaSurvivalRegressor.load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.coef_table(), model.coef_table())
    pd.testing.assert_frame_equal(loaded.term_table(), model.term_table())
