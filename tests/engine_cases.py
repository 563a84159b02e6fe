"""Small models for tests of the engine."""

import itertools

import numpy as np

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._data.outcomes import Outcomes
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._model.build import build_model
from sklearn_brbvs._model.data import Covariates
from sklearn_brbvs._model.inputs import Inputs
from sklearn_brbvs._model.links import get_link
from sklearn_brbvs._model.model import Model
from sklearn_brbvs._model.specification import Specification
from sklearn_brbvs._model.structure import Block, Structure, Terms
from sklearn_brbvs.copulas._registry import get_family
from sklearn_brbvs.datasets import make_bivariate_survival


def every_pattern(copula, links, *, entry=False, shared=False, scale="log", seed=0):
    """A row for each pair of exact, right, left, interval and unobserved, and parameters near its start."""
    rng = np.random.default_rng(seed)
    kinds = np.array(list(itertools.product("URLIN", repeat=2))).T
    first = rng.uniform(0.5, 3, kinds.shape)
    lower = np.where(np.isin(kinds, ["L", "N"]), 0, first)
    upper = np.select(
        [np.isin(kinds, ["R", "N"]), kinds == "I"], [np.inf, first + rng.uniform(0.2, 1, kinds.shape)], first
    )
    times = Outcomes.of(
        lower, upper, rng.uniform(0.1, 0.4, kinds.shape) * (rng.random(kinds.shape) < 0.6) if entry else None
    )
    x = rng.standard_normal((3, kinds.shape[1], 1))
    covariates = Covariates(tuple(x), (np.zeros(kinds.shape[1], dtype=int),) * 2)
    terms = (
        Terms((Block(1),) * 2, ((0,), (0,), (1,)), (1, 1), True)
        if shared
        else Terms((Block(1),) * 3, ((0,), (1,), (2,)))
    )
    structure = Structure.build(
        get_family(copula), tuple(map(get_link, links)), terms, times, covariates, scale, 4
    )
    model = Model(structure, times, covariates)
    return model, model.start() + rng.normal(0, 0.15, structure.n_parameters)


def simulated(formulas=("1", "1", "1"), copula="C0", scenario="A", n=300, p=12, seed=0, **options):
    """The engine's model of simulated data, and the table of its features."""
    study = make_bivariate_survival(scenario, n, p, random_state=seed, **options)
    table = read_table(study.data)
    return build_model(inputs_of(study.data, study.target, copula=copula, margins=("PH", "PO")), formulas)[
        1
    ], table


def differences(function, point, step=1e-5):
    """Central differences in each parameter, from one call on a batch of points; the parameter comes first."""
    shifts = step * np.eye(len(point))
    values = function(np.vstack([point + shifts, point - shifts]))
    return (values[: len(point)] - values[len(point) :]) / (2 * step)


def inputs_of(X, y, sample_weight=None, **settings):
    specification = Specification.read(CopulaSurvivalRegressor(**{"method": "joint"} | settings).get_params())
    return Inputs.read(specification, read_table(X), y, sample_weight)
