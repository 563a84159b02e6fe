import pytest
from matplotlib import pyplot

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs.datasets import make_bivariate_survival


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="package")
def data():
    return make_bivariate_survival("A", 300, 12, random_state=0, return_X_y=True)


@pytest.fixture(scope="package")
def model(data):
    formulas = {"formula1": "x1 + x2 + s(x4)", "formula2": "x1 + x3", "formula_dependence": "x5"}
    return CopulaSurvivalRegressor("C0", ("PH", "PO"), **formulas).fit(*data)
