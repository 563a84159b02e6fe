"""Simulated data with a known truth, and two real studies of pairs of eyes."""

from ._simulate import make_bivariate_survival
from ._studies import fetch_areds, load_retinopathy

__all__ = ["fetch_areds", "load_retinopathy", "make_bivariate_survival"]
