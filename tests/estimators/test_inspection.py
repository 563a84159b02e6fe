"""scikit-learn's partial dependence, and its set_output on frames that are not pandas'."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from assumptions.studies import study
from estimators.helpers import make, strong_pair
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.inspection import PartialDependenceDisplay, partial_dependence
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_brbvs import CopulaSurvivalRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.BRBVSWarning")
X, Y = strong_pair(200, 3)


@pytest.mark.parametrize("kind", ["regressor", "brbvs", "pipeline"])
def test_partial_dependence_is_the_mean_of_the_medians(kind):
    model = make("regressor" if kind == "pipeline" else kind, extrapolate=True)
    model = (make_pipeline(StandardScaler(), model) if kind == "pipeline" else model).fit(X, Y)
    found = partial_dependence(model, X, ["x1"], grid_resolution=3)
    means = np.transpose([model.predict(X.assign(x1=at)).mean(axis=0) for at in found["grid_values"][0]])
    assert np.isfinite(means).all()
    assert_allclose(found["average"], means)
    display = PartialDependenceDisplay.from_estimator(
        model, X, ["x1"], target=1, grid_resolution=3, ax=Figure().subplots()
    )
    assert_allclose(display.lines_[0, 0].get_ydata(), means[1])


def test_a_selector_without_a_model_is_no_regressor():
    assert not sklearn.base.is_regressor(make("stepwise", refit=False))


def test_a_subclass_gives_the_partial_dependence_of_a_risk():
    class Risk(CopulaSurvivalRegressor):
        def predict(self, X):
            return self.predict_cumulative_incidence(X, 1, margin=1)

    X, y = study(terminal=True)
    model = Risk("C0").fit(X, y)
    display = PartialDependenceDisplay.from_estimator(model, X, ["arm"], ax=Figure().subplots())
    contrast = model.contrast(X.assign(arm=0), X.assign(arm=1), quantity="cumulative_incidence", times=1)
    assert_allclose(display.lines_[0, 0].get_ydata(), contrast.loc[0, ["a", "b"]])


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_pandas_output_keeps_the_values_and_dtypes_of_another_librarys_frame(library):
    frame = X.assign(site=pd.Categorical(np.resize(["a", "b"], 200)))
    module, selector = pytest.importorskip(library), make("stepwise", adjust=["site"])
    table = module.table(frame) if library == "pyarrow" else module.from_pandas(frame)
    assert type(selector.fit_transform(table, Y)) is type(table)
    expected = frame[selector.get_feature_names_out()]
    with sklearn.config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(selector.transform(table), expected)
    pd.testing.assert_frame_equal(selector.set_output(transform="pandas").fit_transform(table, Y), expected)
    assert selector.set_output(transform="polars").transform(table)["x1"].to_list() == X["x1"].tolist()
