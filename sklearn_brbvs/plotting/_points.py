"""Points for a scan's tests, of which there may be millions."""

from typing import Any

import numpy as np

from .._common import Array
from . import _style as style

MINUS_LOG = "\N{MINUS SIGN}log₁₀ p"
# Above this many points, those that coincide are drawn once, and vector files hold them as an image.
_MANY = 5_000


def visible(x: Array, y: Array, mask: Array) -> Array:
    """Which points of `mask` to draw: the highest in each cell of a grid much finer than a marker."""
    rows, x, y = np.flatnonzero(mask), x[mask], y[mask]
    if len(rows) <= _MANY:
        return rows
    across = ((x - x.min()) * (1500 / (np.ptp(x) or 1))).astype(np.int64)
    cells = across * 501 + (y * (500 / (y.max() or 1))).astype(np.int64)
    highest = np.zeros(cells.max() + 1)
    np.maximum.at(highest, cells, y)
    tops = np.flatnonzero(y == highest[cells])
    return rows[np.sort(tops[np.unique(cells[tops], return_index=True)[1]])]


def dots(ax: Any, x: Array, y: Array, n_tests: int, **look: Any) -> Any:
    many = n_tests > _MANY
    look = {"marker": "o", "markersize": 2.2 if many else 4, "markeredgewidth": 0} | look
    return ax.plot(x, y, linestyle="none", rasterized=many, **look)[0]


def crosses(ax: Any, x: Array, y: Array, few: Array, size: float) -> dict[str, Any]:
    """Draw the features with too few carriers, and give their entry in the legend if there are any."""
    if not len(rare := visible(x, y, few)):
        return {}
    look = {"marker": "x", "markersize": size, "markeredgewidth": 0.7, "zorder": 1.5, "color": style.GREY}
    return {"Too few carriers": dots(ax, x[rare], y[rare], len(x), **look)}
