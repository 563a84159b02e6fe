import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.metrics import likelihood_ratio_test, vuong_test

pytestmark = pytest.mark.filterwarnings("error::sklearn_brbvs.exceptions.InferenceWarning")

X, y = make_bivariate_survival("A", 300, 5, margins="PO", random_state=0, return_X_y=True)
X["g"] = np.digitize(X["x5"], [-0.5, 0.5])


def fit(formula1="x1 + x2", data=(X, y), **options):
    options = {"copula": "C0", "margins": "PO", "formula2": "x1 + x3", "smoothing": 10} | options
    return CopulaSurvivalRegressor(formula1=formula1, **options).fit(*data)


@pytest.fixture(scope="module")
def base():
    return fit()


@pytest.mark.parametrize("method", ["auto", "joint"])
def test_one_noise_term_agrees_with_walds_test(method):
    smaller, larger = (fit(terms, smoothing="auto", method=method) for terms in ("x1 + x2", "x1 + x2 + x4"))
    result, wald = likelihood_ratio_test(smaller, larger), larger.coef_table().set_index("term").loc["x4"]
    assert 1 <= result.df < 1.2
    assert result.p == pytest.approx(wald["p"], abs=0.05)
    if method == "joint":
        assert result.statistic == pytest.approx(2 * (larger.log_likelihood_ - smaller.log_likelihood_))
        assert result.p == pytest.approx(stats.chi2.sf(result.statistic, result.df))


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        ({}, {"formula1": "x2 + x1 + C(g)"}, 2),
        ({}, {"formula1": "x1 * x2", "formula_dependence": "x4"}, 2),
        ({"formula1": "x1 + x2 + g"}, {"formula1": "x1 + x2 + C(g)"}, 1),
        ({"shared": ["x1"]}, {}, 1),
    ],
)
def test_degrees_of_freedom_count_the_added_coefficients(smaller, larger, df):
    assert likelihood_ratio_test(fit(**smaller), fit(**larger)).df == pytest.approx(df, abs=0.1)


def test_strata_and_separate_baselines_are_larger_models():
    bent = y.copy()
    for bound in ("lower1", "upper1"):
        bent[bound] **= np.where(X["g"] == 0, 3, 1)
    result = likelihood_ratio_test(*(fit(f"x1 + x2 + {term}", (X, bent)) for term in ("C(g)", "strata(g)")))
    assert result.df > 2
    assert result.p < 1e-4
    with pytest.warns(InferenceWarning, match="share a baseline"):
        common = fit(data=(X, bent), shared=["baseline"], method="joint")
    assert likelihood_ratio_test(common, fit(data=(X, bent), method="joint")).p < 0.01


def test_two_stages_find_a_shift_between_the_baselines():
    late = y.copy()
    for bound in ("lower1", "upper1"):
        late[bound] *= 2
    with pytest.warns(InferenceWarning, match="share a baseline.*earlier in margin ?2"):
        common = fit(data=(X, late), shared=["baseline"])
    assert likelihood_ratio_test(common, fit(data=(X, late))).p < 0.01


# Rao and Scott's adjustment estimates the freedom.
@pytest.mark.parametrize(("method", "df"), [("joint", 1), ("auto", pytest.approx(1, abs=0.01))])
def test_a_smooth_that_straightens_is_not_significant(method, df):
    result = likelihood_ratio_test(
        *(fit(f"x1 + {x2}", smoothing=1e8, method=method) for x2 in ("x2", "s(x2)"))
    )
    assert result.df == df
    assert result.p > 0.9


def test_a_real_effect_is_found_through_pipelines():
    smaller, larger = (
        make_pipeline(StandardScaler(), CopulaSurvivalRegressor("C0", formula1=formula, smoothing=10)).fit(
            X, y
        )
        for formula in ("x0", "x0 + x1")
    )
    assert likelihood_ratio_test(smaller, larger).p < 1e-10


@pytest.mark.parametrize(
    ("larger", "message"),
    [
        ({"copula": "F"}, "differ in copula"),
        ({"margins": "PH"}, "differ in margins"),
        ({"baseline": "linear"}, "differ in baseline"),
        ({"n_basis": 6}, "differ in n_basis"),
        ({"smoothing": 1}, "differ in smoothing"),
        ({"formula1": "x1 + x3 + x4"}, "has 'x2' in margin1"),
        ({"formula1": "x1 + x2"}, "no more than"),
        ({"shared": ["x1"]}, "shares 'x1'"),
        ({"shared": ["baseline"]}, "shares its baseline"),
        ({"data": (X[1:], y[1:])}, "300 and 299 observations"),
        ({"data": (X, np.append(y[1:], y[-1]))}, "different times"),
        ({"data": (X.assign(x1=X["x5"]), y)}, "different values of 'x1'"),
    ],
)
def test_fits_that_are_not_nested_are_refused(base, larger, message):
    with pytest.raises(ValueError, match=message):
        likelihood_ratio_test(base, fit(**{"formula1": "x1 + x2 + x4"} | larger))


def test_smooths_and_strata_must_be_kept():
    larger = fit("x1 + x2 + x3 + x4 + C(g)")
    for formula, message in [("x1 + s(x2)", r"has 's\(x2\)'"), ("x1 + strata(g)", "has strata")]:
        with pytest.raises(ValueError, match=message):
            likelihood_ratio_test(fit(formula), larger)


def test_doubtful_comparisons_warn(base):
    with pytest.warns(InferenceWarning, match="'x2 in margin1' only in another form.*lower by"):
        assert likelihood_ratio_test(base, fit("x1 + I(x2**2) + x4")).p == 1
    with pytest.warns(InferenceWarning, match="added smooth"):
        likelihood_ratio_test(fit(smoothing="auto"), fit("x1 + s(x2)", smoothing="auto"))
    selector = BRBVSSelector("C0", "PO", kmax=5, n_rep=3, random_state=0).fit(X, y)
    with pytest.warns(InferenceWarning, match="selected on these data"):
        likelihood_ratio_test(fit("1", formula2="1", smoothing="auto"), selector)
    with pytest.warns(ConvergenceWarning):
        stopped = fit("x1", max_iter=2)
    with pytest.warns(ConvergenceWarning, match="smaller model did not converge"):
        likelihood_ratio_test(stopped, base)


def test_vuong_is_a_paired_test_that_favours_the_true_copula():
    base, rival = (fit(copula=code, method="joint") for code in ("C0", "G0"))
    result = vuong_test(base, rival, X, y)
    paired = stats.ttest_rel(base.log_likelihood_samples(X, y), rival.log_likelihood_samples(X, y))
    assert result.statistic == pytest.approx(paired.statistic)
    assert result.statistic > 2
    assert result.p == pytest.approx(2 * stats.norm.sf(result.statistic))
    assert vuong_test(rival, base, X, y).statistic == pytest.approx(-result.statistic)


def test_vuongs_corrections_are_differences_in_the_criteria(base):
    rival = fit("x1 + x2 + x3 + x4", copula="F")
    for name, gap in [("aic", rival.aic_ - base.aic_), ("BIC", rival.bic_ - base.bic_)]:
        assert vuong_test(base, rival, X, y, correction=name).difference == pytest.approx(gap / 2)
    with pytest.raises(ValueError, match="Held-out rows need no correction"):
        vuong_test(base, rival, X[:100], y[:100], correction="AIC")


def test_vuongs_weights_are_frequencies():
    weights = np.random.default_rng(0).integers(0, 3, len(y))
    rows = np.repeat(np.arange(len(y)), weights)
    models = [fit(data=(X, y, weights), copula=copula) for copula in ("C0", "F")]
    weighted = vuong_test(*models, X, y, correction="BIC", sample_weight=weights)
    assert weighted == pytest.approx(vuong_test(*models, X.iloc[rows], y[rows], correction="BIC"))


def test_vuong_on_identical_and_nested_models(base):
    assert vuong_test(base, base, X, y) == (0, 1, 0)
    assert vuong_test(fit(copula="G0"), fit(copula="HO"), X, y)[:2] == (0, 1)
    with pytest.warns(InferenceWarning, match="nested"):
        vuong_test(fit("x1 + x2 + x4"), base, X, y)
    with pytest.raises(ValueError, match="at least two rows"):
        vuong_test(base, fit("x1"), X[:1], y[:1])
