"""Warnings of the samples and calls that reading genotypes lost."""

from ..._common import listing, warn
from ..._messages import Message, private
from ...exceptions import DataWarning
from .frame import Genotypes


def warn_of_unmatched(rows: tuple[str, ...], samples: tuple[str, ...], where: str) -> None:
    unmatched = []
    if rows:
        start = Message("Left out {} of the <rows of covariates|subjects in the data file>, ", len(rows))
        hint = Message("< The target of the other rows is y[X.matched].|>")
        unmatched.append(start + "which have no genotypes" + private(f": {listing(rows)}") + "." + hint)
    if samples:
        end = Message("which are not in <covariates|the data file>{}.", private(f": {listing(samples)}"))
        unmatched.append(f"Left out {len(samples)} of the samples in {where}, " + end)
    if unmatched:
        warn(Message(" ").join(unmatched), DataWarning)


def warn_of_missing_calls(X: Genotypes) -> None:
    missing = X.markers["n_missing"]
    if missing.any():
        warn(
            f"Replaced {missing.sum()} missing calls, in {(missing > 0).sum()} of {len(missing)} markers, by "
            f"the marker's mean. The most are in {missing.idxmax()!r}: {missing.max()} of {len(X)} samples.",
            DataWarning,
        )
