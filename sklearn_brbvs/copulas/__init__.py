"""Bivariate copulas: distribution functions, densities, Kendall's tau and sampling.

A model's predictor levels off where Kendall's tau is about 0.9999 in size, or within about 1e-8 of another end of the
family's range. Methods that take theta use it as given.
"""

from ._copula import Copula, available_copulas, get_copula

__all__ = ["Copula", "available_copulas", "get_copula"]
