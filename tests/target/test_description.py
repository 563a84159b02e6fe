"""What y knows of its margins reaches the estimator, whatever happens to X on the way."""

import pickle

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import make, strong_pair
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.exceptions import InferenceWarning

X, Y = strong_pair(120, 2)
LONG = pd.concat(
    X.assign(id=X.index, eye=eye, lower=Y[f"lower{k}"], upper=Y[f"upper{k}"])
    for k, eye in enumerate(("left", "right"), 1)
)
ROUTES = {
    "slice": lambda y: y[np.arange(len(y))][::1],
    "pickle": lambda y: pickle.loads(pickle.dumps(y)),
    "concatenate": lambda y: np.concatenate([y[:50], np.asarray(y[50:])]),
}


@pytest.mark.parametrize("route", ROUTES)
def test_pairs_from_clusters_stay_unordered(route):
    pairs = BivariateSurv.from_clusters(LONG.drop(columns="eye"), lower="lower", upper="upper")
    merged = pairs.X.reset_index().merge(pd.DataFrame({"id": X.index})).drop(columns="id")
    with pytest.warns(InferenceWarning, match="pairs from clusters"):
        make_pipeline(StandardScaler(), make("regressor")).fit(merged, ROUTES[route](pairs.y))
    with pytest.raises(ValueError, match="pairs from clusters"):
        make("regressor", treated=1).fit(merged.to_numpy(), ROUTES[route](pairs.y))


def test_the_margins_names_reach_every_fold():
    features, y = BivariateSurv.from_long(LONG, margin="eye", lower="lower", upper="upper")
    folds = cross_validate(
        make_pipeline(StandardScaler(), make("regressor")), features, y, cv=2, return_estimator=True
    )
    assert {fold[-1].margin_names_ for fold in folds["estimator"]} == {("eye = left", "eye = right")}
    assert b"_data" not in pickle.dumps(y)
    np.testing.assert_array_equal(y, Y)
