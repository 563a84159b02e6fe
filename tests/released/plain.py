"""Results as JSON's types."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator


def plain(value):
    if sparse.issparse(value):
        return {"sparse": plain(value.toarray())}
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index), "columns": plain(dict(value.items()))}
    if isinstance(value, pd.Series | pd.Index):
        return plain(value.tolist())
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: plain(value[name]) for name in value.dtype.names}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, BaseEstimator):
        return {"class": type(value).__name__, "parameters": plain(value.get_params(deep=False))}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    # Which of None, NA and NaN marks a gap depends on the version of pandas.
    if pd.isna(value):
        return None
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else str(value)
    if isinstance(value, str | int):
        return value
    raise TypeError(f"No plain form for {type(value)}.")
