"""Bivariate copulas: distribution functions, densities, Kendall's tau and sampling."""

from ._copula import Copula, available_copulas, get_copula

__all__ = ["Copula", "available_copulas", "get_copula"]
