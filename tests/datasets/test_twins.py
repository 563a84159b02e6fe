"""The simulated twins against the truth that their docstring states."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from sklearn_brbvs.datasets import make_twins


def free_of_cancer(age):
    return np.exp(-((age / 105) ** 7))


def alive(age):
    return np.exp(-np.exp(-8.2) * np.expm1(age / 10))


def followed(age):
    return np.clip((110 - age) / 60, 0, 1)


@pytest.fixture(scope="module")
def twins():
    return make_twins(200_000, heritability=0.6, shared_environment=0.2, random_state=0)


def test_the_shares_of_cancers_and_deaths(twins):
    age = np.linspace(0, 130, 2000)
    free = free_of_cancer(age) * alive(age)
    cancer, death = 7 / 105 * (age / 105) ** 6 * free, 0.1 * np.exp(0.1 * (age - 82)) * free
    assert integrate.trapezoid(cancer, age) == pytest.approx(0.141, abs=5e-4)
    for status, density in ((1, death), (2, cancer)):
        share = integrate.trapezoid(density * followed(age), age)
        assert (twins["status"] == status).mean() == pytest.approx(share, rel=0.02)


@pytest.mark.parametrize(("zygosity", "share", "correlation"), [("MZ", 0.4, 0.8), ("DZ", 0.6, 0.5)])
def test_the_chance_that_both_are_seen_to_have_cancer(twins, zygosity, share, correlation):
    z = np.linspace(-1, 6, 500)
    age = 105 * (-stats.norm.logcdf(z)) ** (1 / 7)
    density = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).pdf(
        np.dstack(np.meshgrid(z, z))
    )
    seen = np.outer(alive(age), alive(age)) * followed(np.maximum.outer(age, age))
    status = twins.loc[twins["zygosity"] == zygosity, "status"].to_numpy().reshape(-1, 2)
    assert len(status) / 200_000 == pytest.approx(share, abs=0.005)
    assert (status == 2).all(axis=1).mean() == pytest.approx(
        (density * seen).sum() * (z[1] - z[0]) ** 2, rel=0.06
    )


def test_a_pair_shares_its_covariates_and_its_censoring():
    twins = make_twins(300, random_state=1)
    pd.testing.assert_frame_equal(twins, make_twins(300, random_state=1))
    assert list(twins) == ["id", "zygosity", "country", "time", "status"]
    assert (twins.groupby("id")[["zygosity", "country"]].nunique() == 1).all(axis=None)
    assert (twins[twins["status"] == 0].groupby("id")["time"].nunique() == 1).all()


@pytest.mark.parametrize("heritability", [-0.1, 0.95, np.nan, "high"])
def test_impossible_shares_are_refused(heritability):
    with pytest.raises(ValueError, match="sum is at most 1"):
        make_twins(heritability=heritability)
