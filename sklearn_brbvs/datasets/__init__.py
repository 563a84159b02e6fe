"""Simulated data with a known truth, and three real studies."""

from ._simulate import make_bivariate_survival
from ._studies import fetch_areds, load_retinopathy, load_rotterdam
from ._twins import make_twins

__all__ = ["fetch_areds", "load_retinopathy", "load_rotterdam", "make_bivariate_survival", "make_twins"]
