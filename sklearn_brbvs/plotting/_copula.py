"""Figures of a copula's density."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from .._checks import one_of
from .._common import Array
from .._estimators.unwrap import fitted_model, unwrap
from .._present.catalogue import UNPAIRED
from ..copulas import Copula, get_copula
from . import _style as style
from ._display import Display

_SCALES = ("normal", "uniform")
_KINDS = ("contour", "surface")
_NORMAL_LEVELS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 5)
_UNIFORM_LEVELS = (0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 10)


@dataclass(eq=False, repr=False)
class CopulaDensityDisplay(Display):
    """A copula's density, as contours or as a surface.

    The copula joins survival probabilities, so the lower left corner is where both events are late.

    Parameters
    ----------
    grid : ndarray of shape (n_points,)
        The points of both axes.
    density : ndarray of shape (n_points, n_points)
        With margin 2 in the rows.
    title : str, default=""
    kind : {"contour", "surface"}, default="contour"
    scale : {"normal", "uniform"}, default="normal"
        What `grid` holds.

    Examples
    --------
    >>> from sklearn_brbvs.plotting import CopulaDensityDisplay
    >>> CopulaDensityDisplay.from_copula("clayton", tau=0.5).title
    'Clayton: θ = 2, τ = 0.50'
    """

    grid: Array
    density: Array
    title: str = ""
    kind: str = "contour"
    scale: str = "normal"

    def __post_init__(self) -> None:
        self.kind, self.scale = one_of("kind", self.kind, _KINDS), one_of("scale", self.scale, _SCALES)

    @classmethod
    def from_copula(
        cls,
        copula: str | Copula,
        theta: float | None = None,
        *,
        tau: float | None = None,
        kind: str = "contour",
        scale: str = "normal",
        ax: Any = None,
    ) -> Self:
        """Draw a family's density at one strength.

        Parameters
        ----------
        copula : str or Copula
        theta, tau : float
            The copula's parameter, or Kendall's tau. Give one.
        kind : {"contour", "surface"}, default="contour"
        scale : {"normal", "uniform"}, default="normal"
            ``"normal"`` gives the copula standard normal margins, which shows its tails best. ``"uniform"`` is
            the density itself, from 0.02 to 0.98, since in a corner it may have no bound.
        ax : optional
            As in `plot`. For a surface, flat axes are replaced by three-dimensional ones.
        """
        return cls._of(copula, theta, tau, kind, scale, "").plot(ax)

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, kind: str = "contour", scale: str = "normal", ax: Any = None
    ) -> Self:
        """Draw a model's copula at the row of X with the median Kendall's tau.

        `estimator` is a `CopulaSurvivalRegressor`, or a selector, Pipeline or search that holds one. The other
        parameters are those of `from_copula`.
        """
        model, inner = unwrap(estimator, X)
        fitted = fitted_model(model)
        fitted.margins.require_pair("A copula")
        if fitted.unpaired:
            raise ValueError(UNPAIRED)
        thetas = np.sort(model.predict_theta(inner))  # tau is monotone in theta
        note = "median " if thetas[0] != thetas[-1] else ""
        copula = get_copula(str(model.copula_), model.df)
        median = thetas[(len(thetas) - 1) // 2]
        return cls._of(copula, median, None, kind, scale, note)._show(fitted.margins, ax)

    @classmethod
    def _of(cls, copula: str | Copula, theta: Any, tau: Any, kind: str, scale: str, note: str) -> Self:
        family = copula if isinstance(copula, Copula) else get_copula(copula)
        if (theta is None) == (tau is None) or np.ndim(theta) or np.ndim(tau):
            raise ValueError(f"Give one number, as theta or as tau; got theta={theta!r} and tau={tau!r}.")
        theta = float(family.theta_from_tau(tau) if theta is None else theta)
        if one_of("scale", scale, _SCALES) == "normal":
            grid = np.linspace(-3, 3, 121)
            points, weights = special.ndtr(grid), np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
        else:
            grid = points = np.linspace(0.02, 0.98, 121)
            weights = np.ones_like(grid)
        density = family.pdf(points, points[:, None], theta) * np.outer(weights, weights)
        name = family.code if family.name.upper() == family.code else family.name.capitalize()
        return cls(grid, density, f"{name}: {note}θ = {theta:.3g}, τ = {family.tau(theta):.2f}", kind, scale)

    def _panel_size(self, panel: None) -> tuple[float, float]:
        return (4.4, 4.0) if self.kind == "surface" else (4.4, 3.6)

    def _projection(self) -> str | None:
        return "3d" if self.kind == "surface" else None

    def _draw(self, ax: Any, panel: None) -> None:
        normal = self.scale == "normal"
        if self.kind == "surface":
            self._surface(ax, [-2, 0, 2] if normal else [0, 0.5, 1])
        else:
            self._contours(ax, np.array(_NORMAL_LEVELS if normal else _UNIFORM_LEVELS))
        # Slanted axes are short.
        label = "Survival" if not normal else "Score" if self.kind == "surface" else "Normal score"
        style.name_axes(ax, *(f"{label} ({self._title(margin)})" for margin in (0, 1)))
        style.title(ax, self.title)

    def _surface(self, ax: Any, ticks: list[float]) -> None:
        look = {"cmap": "viridis", "antialiased": False, "rasterized": True}
        ax.plot_surface(*np.meshgrid(self.grid, self.grid), self.density, rcount=121, ccount=121, **look)
        ax.set(zlabel="Density", zlim=(0, self.density.max()), xticks=ticks, yticks=ticks)
        ax.locator_params(axis="z", nbins=4)
        # The layout does not see three-dimensional labels, so leave them room.
        ax.set_box_aspect((1, 1, 0.7), zoom=0.88)

    def _contours(self, ax: Any, levels: Array) -> None:
        from matplotlib import colormaps

        low, high = self.density.min(), self.density.max()
        inner = levels[(levels > low) & (levels < high)]
        if len(inner) < 3:  # near independence
            levels = style.round_levels(6, low - 0.01, high + 0.01)
        else:
            levels = np.array([0, *inner, next(iter(levels[levels >= high]), np.ceil(high))])
        # The levels are uneven, so each band takes the next colour whatever its width.
        colours = colormaps["viridis"](np.linspace(0, 1, len(levels) - 1))
        filled = ax.contourf(self.grid, self.grid, self.density, levels, colors=colours)
        bar = ax.inset_axes((1.05, 0, 0.05, 1))
        ax.figure.colorbar(filled, cax=bar, label="Density", ticks=levels, format="%g")
        ax.spines[:].set_visible(True)
