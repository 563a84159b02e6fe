import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.metrics import selection_errors


@pytest.mark.parametrize(
    ("selected", "truth", "expected"),
    [
        (["a", "d"], ("c", "b", "a"), (1, 2, 2, 1, False)),
        (np.array([True, False, False, True]), [True, True, True, False], (1, 2, 2, 1, False)),
        (np.array([0, 3]), {0, 1, 2}, (1, 2, 2, 1, False)),
        (["b", "a"], ["a", "b"], (0, 0, 2, 2, True)),
        ([], ["a"], (0, 1, 0, 0, False)),
        ([], [], (0, 0, 0, 0, True)),
    ],
)
def test_counts(selected, truth, expected):
    assert selection_errors(selected, truth) == expected


def test_a_selector_is_scored_for_each_equation():
    X, y = make_bivariate_survival("A", 300, 6, random_state=0, return_X_y=True)
    pipeline = make_pipeline(BRBVSSelector(kmax=5, n_rep=3, refit=False, random_state=0)).fit(X, y)
    chosen = pipeline[-1].selected_
    truth = {"margin1": chosen["margin1"], "margin2": chosen["margin2"][1:], "dependence": ["x6"]}
    table = selection_errors(pipeline, truth)
    assert table["false_positives"].to_dict() == {"margin1": 0, "margin2": 1, "dependence": 0}
    assert table["false_negatives"].tolist() == [0, 0, 1]
    assert table["exact"].tolist() == [True, False, False]
    assert table.equals(selection_errors(chosen, truth))


@pytest.mark.parametrize(
    ("selected", "truth", "message"),
    [
        (["a"], [True], "same form"),
        ([True], [True, False], "length 1"),
        ([0, 1, 1], [1], "convert it to booleans"),
        ([0.5], [1], "only names"),
        ("ab", ["a"], "must be a list"),
        ({"margin1": []}, ["a"], "both be lists"),
        ({"margin1": []}, {"margin2": []}, "'margin2'"),
        (BRBVSSelector(), {"margin1": []}, "not fitted"),
    ],
)
def test_refusals(selected, truth, message):
    with pytest.raises(ValueError, match=message):
        selection_errors(selected, truth)
