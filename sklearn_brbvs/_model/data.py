"""The arrays a model is fitted to."""

from dataclasses import dataclass

import numpy as np

from .._common import Array


@dataclass(frozen=True, eq=False)
class Covariates:
    """Each equation's standardised columns, without an intercept, and each margin's stratum codes."""

    matrices: tuple[Array, ...]
    strata: tuple[Array, ...]

    @classmethod
    def none(cls, n_rows: int) -> "Covariates":
        return cls((np.empty((n_rows, 0)),) * 3, (np.zeros(n_rows, dtype=np.intp),) * 2)

    def __len__(self) -> int:
        return len(self.strata[0])

    def take(self, rows: Array | slice) -> "Covariates":
        return Covariates(tuple(m[rows] for m in self.matrices), tuple(s[rows] for s in self.strata))


@dataclass(frozen=True, eq=False)
class Extras:
    """Each batch member's own columns: for every equation (members, columns, rows), or None."""

    columns: tuple[Array | None, ...]
    shared: bool = False  # the margins' columns have the same coefficients

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(0 if block is None else block.shape[1] for block in self.columns)

    @property
    def n_parameters(self) -> int:
        return sum(self.widths) - self.shared * self.widths[1]

    def take(self, members: Array | slice, rows: slice = slice(None)) -> "Extras":
        taken = {id(block): block[members, :, rows] for block in self.columns if block is not None}
        return Extras(tuple(taken.get(id(block)) for block in self.columns), self.shared)


NO_EXTRAS = Extras((None, None, None))
