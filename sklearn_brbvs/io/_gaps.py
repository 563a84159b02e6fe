"""The rule for missing values."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.audit import enforce
from .._messages import Message, value_error
from ..exceptions import DataWarning
from ._biased_gaps import biased_gaps
from ._table import RawTable
from ._target import is_status, suffixes


def rows_to_keep(
    table: RawTable,
    roles: Mapping[str, str],
    target: Mapping[str, Any],
    features: Mapping[str, Any],
    missing: str,
    audit: str,
) -> Array:
    """Apply the rule for missing values. A subject goes or stays as a whole."""
    gaps = {}
    for name, values in features.items():
        if values.dtype.kind == "i":
            continue
        if values.dtype.kind == "f":
            if np.isfinite(values).all():
                continue
            table.refuse(name, np.isinf(values), "is infinite", Message("Correct it, or list it in `drop`."))
        if (absent := np.asarray(pd.isna(values))).any():
            gaps[name] = absent
    if empty := [name for name, absent in gaps.items() if absent.all()]:
        raise value_error("There are no values in {}. List such columns in `drop`.", listing(empty))
    incomplete = np.zeros(len(table.lines), dtype=bool)
    for absent in gaps.values():
        incomplete |= absent
    if missing == "error" and gaps:
        raise ValueError(
            f"Values of {listing(gaps)} are missing in {table.where(incomplete)}. "
            + Message(
                "Fill them in, list the columns in `drop` or the others in `keep`, or set `missing` to 'drop' to "
                "drop the subjects."
            )
        )
    if missing != "drop":
        return np.ones_like(incomplete)
    half_given = _half_given(target)
    incomplete |= half_given
    if incomplete.any():
        enforce(islice(biased_gaps(table, roles, target, gaps), 1), audit)
    subjects = pd.factorize(target["id"])[0] if "margin" in target else np.arange(len(incomplete))
    lost = np.unique(subjects[incomplete])
    keep = ~np.isin(subjects, lost)
    if not keep.any():
        raise value_error(
            "No subject is complete. List the columns with many gaps in `drop`: {}.", listing(gaps)
        )
    if len(lost):
        columns = [*map(repr, gaps)][:5] + ["..."] * (len(gaps) > 5) + ["the target"] * bool(half_given.any())
        warn(
            f"Dropped {len(lost)} of {subjects.max() + 1} subjects for missing values in "
            + Message("{}: {}.", ", ".join(columns), table.where(~keep)),
            DataWarning,
        )
    return keep


def _half_given(target: Mapping[str, Any]) -> Array:
    """Rows with a time but no status, or the reverse. A missing bound is no gap: it means censoring."""
    absent = {
        role: values == "" if is_status(role) else np.asarray(pd.isna(values))
        for role, values in target.items()
    }
    half = np.zeros(len(next(iter(absent.values()))), dtype=bool) | absent.get("origin", False)
    for v in suffixes(target):
        if f"time{v}" in target:
            half |= absent[f"time{v}"] != absent[f"event{v}"]
            unobserved = absent[f"time{v}"]
        elif f"lower{v}" in target:
            unobserved = absent[f"lower{v}"] & absent[f"upper{v}"]
        else:
            codes = target.get(f"cens{v}")
            if codes is None:
                codes = [pair[int(v) - 1 : int(v)] for pair in target["cens"]]
            codes = np.char.upper(np.array(codes, dtype=str))
            unobserved = codes == ""
            no_end = absent.get(f"t{v}2", np.True_)
            half |= np.where(codes == "I", no_end, absent[f"t{v}1"] != unobserved)
        if (entry := absent.get(f"entry{v}", absent.get("entry"))) is not None:
            half |= entry & ~unobserved
    return half
