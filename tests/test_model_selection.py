import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV, cross_validate
from target_views import censoring_kinds

from sklearn_brbvs._data.target import as_target
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.model_selection import CensoringStratifiedKFold

pytestmark = pytest.mark.filterwarnings("error")


class CountsEvents(BaseEstimator):
    def __init__(self, weight=1):
        self.weight = weight

    def fit(self, X, y):
        return self

    def score(self, X, y):
        return self.weight * np.isfinite(as_target(y)["upper1"]).sum()


@pytest.fixture(scope="module")
def data():
    return make_bivariate_survival("A", 63, 3, censoring="mixed", random_state=0, return_X_y=True)


@pytest.mark.parametrize("options", [{}, {"shuffle": True, "random_state": 0}])
def test_folds_partition_the_rows_and_share_even_rare_patterns(data, options):
    X, y = data
    patterns = np.char.add(censoring_kinds(y, 1), censoring_kinds(y, 2))
    assert pd.Series(patterns).value_counts().min() < 5
    splits = list(CensoringStratifiedKFold(5, **options).split(X, y))
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(63))
    assert all(sorted([*train, *test]) == list(range(63)) for train, test in splits)
    assert sorted(len(test) for _, test in splits) == [12, 12, 13, 13, 13]
    for pattern in set(patterns):
        assert np.ptp([np.sum(patterns[test] == pattern) for _, test in splits]) <= 1


def test_the_seed_decides_the_shuffle(data):
    def first_fold(seed):
        return next(CensoringStratifiedKFold(shuffle=True, random_state=seed).split(*data))[1].tolist()

    assert first_fold(1) == first_fold(1) != first_fold(2)


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, lambda y: np.array(y.tolist())])
def test_in_a_search_and_in_cross_validate(data, form):
    X, y = data
    cv = CensoringStratifiedKFold(3)
    events = cross_validate(CountsEvents(), X, form(y), cv=cv)["test_score"]
    assert events.sum() == np.isfinite(y["upper1"]).sum()
    assert np.ptp(events) <= 1
    assert GridSearchCV(CountsEvents(), {"weight": [1, 2]}, cv=cv).fit(X, form(y)).best_params_["weight"] == 2


def test_errors(data):
    X, y = data
    for options in ({"n_splits": 1}, {"n_splits": 2.5}, {"shuffle": "yes"}, {"random_state": 0}):
        with pytest.raises(ValueError, match=next(iter(options))):
            CensoringStratifiedKFold(**options)
    for arguments, message in [
        ((X,), "y is None"),
        ((X[:9], y), "inconsistent"),
        ((X[:3], y[:3]), "more than"),
    ]:
        with pytest.raises(ValueError, match=message):
            CensoringStratifiedKFold().split(*arguments)
