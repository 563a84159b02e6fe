"""What all displays share: which panels they have, and where these go."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._common import EQUATIONS, Array, listing
from .._data.margins import Margins
from .._present.labels import equation_title
from . import _style as style

_PANELS_IN_A_ROW = 3


@dataclass(eq=False, repr=False)
class Display(ABC):
    """A figure of one or more panels. After `plot`, ``axes_`` has all, and ``ax_`` the first."""

    margin_names: tuple[str, ...] | None = field(default=None, kw_only=True)
    ax_: Any = field(init=False)
    axes_: Array = field(init=False)
    figure_: Any = field(init=False)

    # Stacked panels lie one above another, each as high as it asks.
    _stacked = False
    _size = 4.2, 3.3

    def _panels(self) -> Sequence[Any]:
        """A key for each panel."""
        return [None]

    @abstractmethod
    def _draw(self, ax: Any, panel: Any) -> None: ...

    def _panel_size(self, panel: Any) -> tuple[float, float]:
        """Width and height in inches, labels included."""
        return self._size

    def _show(self, margins: Margins, ax: Any) -> Self:
        """Draw the figure, with the names of these margins."""
        self.margin_names = margins.names or (("Outcome",) if margins.single else None)
        return self.plot(ax)

    def _title(self, equation: str | int) -> str:
        """What the figure calls an equation, which a margin's index may stand for."""
        names = self.margin_names and style.short_names(self.margin_names)
        return equation_title(equation if isinstance(equation, str) else EQUATIONS[equation], names)

    def _projection(self) -> str | None:
        return None

    def _grid(self) -> tuple[int, int]:
        count = len(self._panels())
        columns = 1 if self._stacked else min(count, _PANELS_IN_A_ROW)
        return -(-count // columns), columns

    def plot(self, ax: Any = None) -> Self:
        """Draw the figure.

        Parameters
        ----------
        ax : Axes, list of Axes, or Figure, optional
            Where to draw: one Axes for each panel, or an Axes, Figure or SubFigure to divide among the
            panels. By default a new pyplot figure.

        Returns
        -------
        self
            With ``figure_``, ``axes_`` (an array of the panels) and ``ax_`` (the first).
        """
        axes = self._axes(ax)
        for panel_ax, panel in zip(axes, self._panels(), strict=True):
            if panel_ax.name != "3d":
                panel_ax.spines[["top", "right"]].set_visible(False)
            self._draw(panel_ax, panel)
        self.axes_, self.ax_ = np.array(axes, dtype=object), axes[0]
        self.figure_ = self.ax_.figure.figure  # through a SubFigure
        return self

    def _axes(self, ax: Any) -> list[Any]:
        from matplotlib.axes import Axes
        from matplotlib.figure import FigureBase

        panels, projection = self._panels(), self._projection()
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(figsize=figure_size(self), layout="constrained")
        # The layout adds room for titles and axis labels by itself.
        ratios = [self._panel_size(panel)[1] - 0.8 for panel in panels] if self._stacked else None
        if isinstance(ax, FigureBase):
            figure, grid = ax, ax.add_gridspec(*self._grid(), height_ratios=ratios)
        else:
            given = list(np.ravel(ax))
            if len(given) not in (1, len(panels)) or not all(isinstance(a, Axes) for a in given):
                raise ValueError(
                    f"ax must be one Axes, a Figure, or a list with an Axes for each of the {len(panels)} "
                    f"panels; got {ax!r}."
                )
            if len(given) == len(panels) and all((a.name == "3d") == bool(projection) for a in given):
                return given
            cell = given[0].get_subplotspec()
            if len(given) > 1 or cell is None:
                raise ValueError(f"This figure needs {len(panels)} Axes with projection={projection!r}.")
            figure, grid = given[0].figure, cell.subgridspec(*self._grid(), height_ratios=ratios)
            given[0].remove()
        return [figure.add_subplot(grid[number], projection=projection) for number in range(len(panels))]


def figure_size(display: Display) -> tuple[float, float]:
    """Width and height in inches."""
    widths, heights = zip(*map(display._panel_size, display._panels()), strict=True)
    rows, columns = display._grid()
    return columns * max(widths), sum(heights) if display._stacked else rows * max(heights)


def chosen_equations(equation: str | None, available: Sequence[str]) -> list[str]:
    """All that are available, or the one asked for."""
    if equation is not None and equation not in available:
        raise ValueError(f"equation must be None or one of {listing(available)}; got {equation!r}.")
    return list(available) if equation is None else [equation]


def chosen_margins(margins: Margins, margin: Any) -> list[int]:
    """All, or the one that the user asked for. Only a display's public attributes count them from 1."""
    return list(margins) if margin is None else [margins.index(margin)]
