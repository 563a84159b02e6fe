"""The independence copula, and two stages."""

import warnings

import numpy as np
import pytest
from assumptions.studies import regressor, study
from estimators.helpers import EVERYTHING, outputs, run, silent, strong_pair, warns_once
from scipy.optimize import minimize_scalar

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.exceptions import InferenceWarning

X, Y = study("mixed")


def test_independence_is_a_product():
    with silent():
        model = regressor("independence", extrapolate=True).fit(X, Y)
    first, second = (model.predict_survival_function(X, [0.5, 1], margin=v) for v in (1, 2))
    np.testing.assert_allclose(model.predict_event_free_survival(X, [0.5, 1]), first * second)
    assert (model.copula_, set(model.coef_table()["equation"])) == ("I", {"margin1", "margin2"})
    assert not model.predict_kendall_tau(X).any() and all(
        np.isfinite(v).all() for k, v in outputs(model, X, Y).items() if k != "residuals"
    )
    alone = run("link", X, Y, links="PH").results_
    assert model.aic_ == pytest.approx(alone["aic"].sum(), abs=1e-5)
    assert get_copula("I").cdf(0.3, 0.5, 0) == pytest.approx(0.15)
    with pytest.raises(ValueError, match="takes no terms"):
        regressor("I", formula_dependence="z").fit(X, Y)


@pytest.mark.parametrize(("tau", "best"), [(0, "I"), (0.5, "F")])
@pytest.mark.parametrize("candidates", [["I", "F"], ["F", "I"]])
def test_independence_as_a_candidate(tau, best, candidates):
    assert regressor(candidates).fit(*study(tau=tau, seed=1)).copula_ == best


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in EVERYTHING),
        ("brbvs", {"strategy": "conditional"}),
        ("brbvs", {"strategy": "conditional", "fdr": 0.05}),
        ("stepwise", {"direction": "backward"}),
        ("stepwise", {"scope": "separate"}),
    ],
)
def test_every_search_under_independence(kind, options):
    result = run(kind, *strong_pair(), copula="I", **options)
    if kind in ("brbvs", "stepwise"):
        assert (
            result.get_feature_names_out().tolist() == ["x1", "x2"] and result.selected_["dependence"] == []
        )
        assert "Selected" in str(result.summary())
    elif kind == "scan":
        assert result.index[result["q"] < 0.001].tolist() == ["x1", "x2"]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("copula", ["C0", "T", "C0C90"])
@pytest.mark.parametrize("shared", [None, "all"])
def test_the_margins_are_those_under_independence(copula, shared):
    alone = regressor("I", shared=shared).fit(X, Y).coef_table(robust=True)
    staged = regressor(copula, shared=shared, method="two-stage").fit(X, Y).coef_table()[:-1]
    np.testing.assert_allclose(staged[["coef", "se"]], alone[["coef", "se"]], rtol=1e-4)


def test_the_second_stage_maximises_the_likelihood_of_the_dependence():
    X, y = study()
    model, clayton = regressor(method="two-stage").fit(X, y), get_copula("C0")
    residuals, events = model.residuals(X, y), [np.isfinite(y[f"upper{v}"]) for v in (1, 2)]
    u, v = np.exp(-residuals["lower1"]), np.exp(-residuals["lower2"])

    def loss(log_theta):
        theta = np.exp(log_theta)
        terms = [clayton.pdf(u, v, theta), *(clayton.conditional_cdf(u, v, theta, given=k) for k in (1, 2))]
        return -np.log(np.select([events[0] & events[1], *events], terms, clayton.cdf(u, v, theta))).sum()

    assert model.coef_["dependence"].item() == pytest.approx(
        minimize_scalar(loss, bounds=(-2, 3)).x, abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [None, 2])
def test_the_sandwich_is_the_infinitesimal_jackknife(terminal):
    """A row's influence is the derivative of the estimates in its weight. Many copies of it have no leverage."""
    X, y = study(n=60, terminal=bool(terminal))
    model = regressor(method="two-stage", terminal=terminal, formula1="z", formula2="z", n_basis=2)
    influences = []
    with warnings.catch_warnings(action="ignore"):
        for row in range(len(X)):
            weights = 1 + 1e-3 * (np.arange(len(X)) == row)
            influences.append(model.fit(X, y, sample_weight=weights).coef_table()["coef"].to_numpy())
        table = model.fit(X, y, sample_weight=np.full(len(X), 400)).coef_table()
    np.testing.assert_allclose(
        20 * table["se"], np.linalg.norm((influences - table["coef"].to_numpy()) / 1e-3, axis=0), rtol=0.01
    )


def test_a_wrong_copula_moves_the_joint_fit_and_the_summary_says_so():
    X, y = study(n=3000, copula="G0", tau=0.7)
    joint, staged = (regressor(method=method).fit(X, y) for method in ("joint", "two-stage"))
    assert abs(staged.coef_["margin1"]["z"] + 0.4) < 0.05 < abs(joint.coef_["margin1"]["z"] + 0.4)
    assert "The copula moves the margins" in str(joint.summary())
    assert "The copula moves the margins" not in str(regressor("G0").fit(X, y).summary())


def test_what_two_stages_cannot_do():
    with pytest.raises(ValueError, match="covariance='model'"):
        regressor(method="two-stage", covariance="model").fit(X, Y)
    y = study()[1]
    late = BivariateSurv.from_bounds(
        *(y[name] for name in y.dtype.names), entry1=y["lower1"] / 9, entry2=y["lower2"] / 9
    )
    with warns_once(InferenceWarning, "two stages is biased"):
        regressor(method="two-stage").fit(X, late)


def test_selectors_refit_in_two_stages():
    selector = run("brbvs", *strong_pair(), estimator=regressor(method="two-stage"))
    assert "Fitted in two stages" in str(selector.estimator_.summary())
