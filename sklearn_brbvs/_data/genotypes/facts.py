"""What the upper layers may ask of an X that holds genotypes."""

from typing import TYPE_CHECKING, Any

from ..._common import Array

if TYPE_CHECKING:
    import pandas as pd


class HasMarkers:
    def _marker_facts(self, rows: Array | None = None) -> "pd.DataFrame":
        raise NotImplementedError


def marker_facts(X: Any, rows: Array | None = None) -> "pd.DataFrame | None":
    """The table of X's markers, if it has any, for its samples or for those at the positions `rows`."""
    return X._marker_facts(rows) if isinstance(X, HasMarkers) else None
