"""Figures of predicted survival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import time_points
from .._common import Array
from .._estimators.unwrap import fitted_model, for_figures, unwrap
from .._present.labels import LONGEST_LABEL, subject_labels
from . import _style as style
from ._display import Display, chosen_margins

_NET = " (net of death)"


def time_grid(name: str, times: Any, n_points: int, start: float = 0) -> Array:
    """The distinct times in order. One number is the end of an even grid."""
    points = np.unique(time_points(name, times))
    if not np.isfinite(points).all() or not len(points) or points[-1] <= start:
        raise ValueError(
            f"{name} must be finite and reach past {start:g}: give the axis's end, or its points."
        )
    return points if len(points) > 1 else np.linspace(start, points[0], n_points)


def _require_two_points(known: Array) -> None:
    """Along the last axis. The others are NaN, for being past the follow-up."""
    if (known.sum(axis=-1) < 2).any():
        raise ValueError(
            "There is nothing to draw within the model's follow-up. Choose earlier times, or set extrapolate=True."
        )


@dataclass(eq=False, repr=False)
class SurvivalCurveDisplay(Display):
    """Predicted survival curves with pointwise bands.

    One subject's two margins share a panel. Several subjects have a panel for each margin.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
    survival : dict
        For margin 1, 2 or both: an array of shape (n_subjects, n_times).
    names : list of str
        A name for each subject.
    bands : dict, optional
        For the same margins: the lower and upper limits.
    ylabel : str, default="Survival probability"
    net : tuple of int, default=()
        The margins whose event death can prevent, and whose curves are those of a world without it.
    descriptions : dict, optional
        What the figure writes in place of some of the `names`.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> from sklearn_brbvs.plotting import SurvivalCurveDisplay
    >>> X, y = load_retinopathy(return_X_y=True)
    >>> model = CopulaSurvivalRegressor("C0").fit(X, y)
    >>> SurvivalCurveDisplay.from_estimator(model, X[:3], 60).survival[1].shape
    (3, 200)
    """

    times: Array
    survival: Mapping[int, Array]
    names: Sequence[str]
    bands: Mapping[int, tuple[Array, Array]] | None = None
    ylabel: str = "Survival probability"
    net: tuple[int, ...] = ()
    descriptions: Mapping[str, str] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        times: Any,
        *,
        margin: int | None = None,
        given: tuple[Any, Any] | None = None,
        survived: float = 0,
        names: Sequence[str] | None = None,
        level: float | None = 0.95,
        ax: Any = None,
    ) -> Self:
        """Draw a curve for each row of X. It stops at the end of the follow-up, unless the model extrapolates.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        X : array or frame
            At most seven rows.
        times : float or array
            The end of the time axis, or its points.
        margin : {1, 2}, optional
            By default all.
        given, survived : optional
            Condition on the other margin's bounds and on this one's survival, as in
            `predict_conditional_survival`. `given` needs `margin`.
        names : list of str, optional
            For the legend. By default a frame's index if it has a name or holds text, or else the values that tell
            the rows apart, or else the rows' numbers.
        level : float or None, default=0.95
            The bands' level. None draws no bands.
        ax : optional
            As in `plot`.
        """
        model, inner = unwrap(estimator, X)
        fitted, n_rows = fitted_model(model), len(model.predict_risk(inner))
        if n_rows > len(style.LINES):
            raise ValueError(
                f"X has {n_rows:,} rows, but at most {len(style.LINES)} curves can be told apart. "
                "Pass only the rows to compare, as in X[:3]."
            )
        descriptions = None
        if names is None:
            index = X.index if isinstance(X, pd.DataFrame) else range(n_rows)
            names = [name if isinstance(name, str) else f"Row {name}" for name in index]
            if len(set(names)) == n_rows and (described := subject_labels(fitted, X)):
                descriptions = dict(zip(names, described, strict=True))
        if isinstance(names, str) or len(names) != n_rows:
            raise ValueError(f"names must list a name for each of the {n_rows} rows of X; got {names!r}.")
        if conditional := given is not None or np.any(survived):
            fitted.margins.require_pair("A conditional curve")
        if given is not None and margin is None:
            raise ValueError("given describes the other margin, so say which to draw: margin=1 or margin=2.")
        points = time_grid("times", times, 200, float(np.min(survived)))
        options: dict[str, Any] = {"return_interval": True, "level": 0.95 if level is None else level}
        model = for_figures(model)
        predict: Any = model.predict_survival_function
        ylabel = "Survival probability"
        if conditional:
            predict, ylabel = model.predict_conditional_survival, "Conditional survival"
            options |= {"given": (0, np.inf) if given is None else given, "survived": survived}
        chosen = chosen_margins(fitted.margins, margin)
        curves = {v + 1: predict(inner, points, margin=v + 1, **options) for v in chosen}
        survival, bands = {number: curve[0] for number, curve in curves.items()}, None
        _require_two_points(~np.isnan(list(survival.values())))
        net = tuple(v + 1 for v in chosen if fitted.margins.faces_death(v))
        if level is not None:
            bands = {number: curve[1:] for number, curve in curves.items()}
            ylabel += f" ({style.percent(level)} band)"
        return cls(points, survival, list(names), bands, ylabel, net, descriptions)._show(fitted.margins, ax)

    def _panels(self) -> list[tuple[int, ...]]:
        return [tuple(self.survival)] if len(self.names) == 1 else [(margin,) for margin in self.survival]

    def _draw(self, ax: Any, panel: tuple[int, ...]) -> None:
        curves = [(margin, row) for margin in panel for row in range(len(self.names))]
        lines = []
        for (margin, row), look in zip(curves, style.LINES[: len(curves)], strict=True):
            lines += ax.plot(self.times, self.survival[margin][row], **look)
            if self.bands is not None:
                lower, upper = self.bands[margin]
                style.band(ax, self.times, lower[row], upper[row], look["color"])
        ax.set(xlabel="Time", ylabel=self.ylabel, xlim=(self.times[0], self.times[-1]), ylim=(0, 1.02))
        margins = [self._title(m - 1) + _NET * (m in self.net) for m in panel]
        descriptions = self.descriptions or {}
        names = style.short_names([descriptions.get(name, name) for name in self.names], LONGEST_LABEL)
        style.title(ax, names[0] if len(panel) > 1 else margins[0])
        labels = margins if len(panel) > 1 else names
        style.legend(ax, zip(labels, lines, strict=True), handlelength=2.8, loc="best")


@dataclass(eq=False, repr=False)
class JointSurvivalDisplay(Display):
    """Contours of P(T1 > t1, T2 > t2) for one subject.

    Parameters
    ----------
    times1, times2 : ndarray
    survival : ndarray of shape (len(times2), len(times1))
    net : bool, default=False
        Whether death can prevent an event, so that the contours are those of a world in which it does not.
    """

    times1: Array
    times2: Array
    survival: Array
    net: bool = False

    _size = 4.4, 3.6

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, times1: Any, times2: Any = None, *, ax: Any = None
    ) -> Self:
        """Draw one subject's joint survival function, within the follow-up unless the model extrapolates.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        X : array or frame
            One row.
        times1, times2 : float or array
            The end of each margin's axis, or its points. `times2` is by default `times1`.
        ax : optional
            As in `plot`.
        """
        model, inner = unwrap(estimator, X)
        margins = fitted_model(model).margins
        margins.require_pair("The joint survival")
        if (n_rows := len(model.predict_risk(inner))) != 1:
            raise ValueError(
                f"Contours are of one subject, but X has {n_rows:,} rows. Pass one, as in X[:1]."
            )
        first = time_grid("times1", times1, 60)
        second = first if times2 is None else time_grid("times2", times2, 60)
        across, up = np.meshgrid(first, second)
        survival = for_figures(model).predict_joint_survival(inner, across.ravel(), up.ravel())
        survival = survival.reshape(across.shape)
        for axis in (0, 1):
            _require_two_points(~np.isnan(survival).all(axis=axis))
        return cls(first, second, survival, any(map(margins.faces_death, margins)))._show(margins, ax)

    def _draw(self, ax: Any, panel: None) -> None:
        most = np.nanmax(self.survival)
        levels = style.round_levels(10, min(np.nanmin(self.survival), most - 1e-3), most)
        levels = levels[(levels >= 0) & (levels <= 1 + 1e-9)].round(9)
        grid = (self.times1, self.times2, self.survival)
        # Pale enough for black lines and labels to be read on the darkest colour.
        filled = ax.contourf(*grid, levels, cmap="viridis", alpha=0.6)
        lines = ax.contour(*grid, levels[1:-1], colors="black", linewidths=0.6)
        ax.clabel(lines, fmt="%g", fontsize="small")
        ax.figure.colorbar(filled, ax=ax, label="Probability that both are event-free")
        form = "Time ({name})" if self.margin_names else "Time in margin {number}"
        style.name_axes(ax, *(form.format(name=self._title(v), number=v + 1) for v in (0, 1)))
        ax.spines[:].set_visible(True)
        style.title(ax, "Joint survival" + _NET * self.net)
