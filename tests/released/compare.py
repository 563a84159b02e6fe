"""Does an object still give the answers that were recorded beside its pickle? It may have gained keys and columns."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator


def plain(value):
    """As JSON's types."""
    if sparse.issparse(value):
        return {"sparse": plain(value.toarray())}
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index), "columns": plain(dict(value.items()))}
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: plain(value[name]) for name in value.dtype.names}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return plain(value.tolist())
    if isinstance(value, BaseEstimator):
        return {"class": type(value).__name__, "parameters": plain(value.get_params(deep=False))}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if pd.isna(value):  # which of None, NA and NaN marks a gap depends on the version of pandas
        return None
    return str(value) if isinstance(value, float) and np.isinf(value) else value


def assert_kept(recorded, found):
    lost = list(_differences(recorded, plain(found), ""))
    assert not lost, f"{len(lost)} differences from the release:\n" + "\n".join(lost[:20])


def _differences(recorded, found, path):
    if isinstance(recorded, dict) and isinstance(found, dict):
        for name in recorded:
            yield from _differences(recorded[name], found.get(name, "gone"), f"{path}/{name}")
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        for place, pair in enumerate(zip(recorded, found, strict=True)):
            yield from _differences(*pair, f"{path}[{place}]")
    elif not _same(recorded, found):
        yield f"{path} was {recorded!r:.200}, and is {found!r:.200}"


def _same(recorded, found):
    if isinstance(recorded, float) and isinstance(found, float):
        # Nothing is fitted again, so only the quadratures' and root finders' tolerances count.
        return math.isclose(recorded, found, rel_tol=1e-4, abs_tol=1e-7)
    return type(recorded) is type(found) and recorded == found
