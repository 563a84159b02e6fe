"""Fitted selectors of every kind, and what must be the same after storing one."""

import numpy as np
import pandas as pd
from estimators.helpers import assert_same_outputs, caught, make, outputs, strong_pair

X, Y = strong_pair(200, 5)
X = X.rename(columns={"x4": "tuple", "x5": "my `flag`"}).assign(site=np.resize(["é", "b"], 200), copy=X["x1"])
SELECTORS = {
    "marginal": ("brbvs", {"adjust": {"margin1": "s(x3, k=4) + strata(site)"}}),
    "conditional": (
        "brbvs",
        {"strategy": "conditional", "feature_groups": {"tuple": ("tuple", "x3"), 7: [1]}},
    ),
    "nothing_found": ("brbvs", {"strategy": "conditional", "adjust": ["x1", "x2"], "refit": False}),
    "stepwise": ("stepwise", {"adjust": np.array(["site"]), "margins": ("PH", "PO")}),
    "link": ("link", {"formula1": "x1", "formula2": "x2 + site", "copula": ["C0", "F"]}),
}


def fitted(name):
    kind, options = SELECTORS[name]
    with caught():
        return make(kind, **options).fit(X, Y)


def assert_same_selector(found, expected):
    assert type(found) is type(expected) and vars(found).keys() == vars(expected).keys()
    for name, value in vars(expected).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(found, name), value, check_exact=True)
        elif name in ("estimator", "estimator_"):
            np.testing.assert_equal(getattr(found, name).get_params(), value.get_params())
        elif name == "_notes":
            assert getattr(found, name) == value
        else:
            np.testing.assert_equal(getattr(found, name), value, err_msg=name)
            assert isinstance(value, np.ndarray) or type(getattr(found, name)) is type(value), name
    assert str(found.summary()) == str(expected.summary())
    pd.testing.assert_frame_equal(found.transform(X), expected.transform(X))
    if expected.refit:
        assert_same_outputs(outputs(found, X[:4], Y[:4]), outputs(expected, X[:4], Y[:4]))
