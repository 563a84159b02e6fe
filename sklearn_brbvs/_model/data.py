"""The arrays a model is fitted to."""

from dataclasses import dataclass

import numpy as np

from .._common import MARGIN2, Array
from .predictors import SHIFTED


@dataclass(frozen=True, eq=False)
class Covariates:
    """Each equation's standardised columns, without an intercept, and each margin's stratum codes."""

    matrices: tuple[Array, ...]
    strata: tuple[Array, ...]
    damping: Array | None = (
        None  # (2, rows): the share of its changes with time that each row gets, if not all
    )
    offsets: Array | None = None  # (2, rows): what shrunken effects add to each margin's predictor

    def __len__(self) -> int:
        return len(self.strata[0])

    def take(self, rows: Array | slice) -> "Covariates":
        return Covariates(
            tuple(m[rows] for m in self.matrices),
            tuple(s[rows] for s in self.strata),
            None if self.damping is None else self.damping[:, rows],
            None if self.offsets is None else self.offsets[:, rows],
        )

    def offset(self, margin: int) -> Array:
        return np.zeros(len(self)) if self.offsets is None else self.offsets[margin]

    def time_varying_column(self, margin: int, column: int) -> Array:
        """What multiplies a change with time."""
        values = self.matrices[margin][:, column]
        return values if self.damping is None else values * self.damping[margin]


@dataclass(frozen=True, eq=False)
class AddedColumns:
    """What each member of a batch adds to the model: for every equation (members, columns, rows), or None."""

    columns: tuple[Array | None, ...]
    shared: bool = False  # the margins' columns have the same coefficients

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(0 if block is None else block.shape[1] for block in self.columns)

    @property
    def n_parameters(self) -> int:
        return sum(self.widths) - (self.widths[MARGIN2] if self.shared else 0)

    @property
    def by_predictor(self) -> dict[int, Array]:
        return {p: block for p, block in zip(SHIFTED, self.columns, strict=True) if block is not None}

    def take(self, members: Array | slice, rows: slice = slice(None)) -> "AddedColumns":
        taken = {id(block): block[members, :, rows] for block in self.columns if block is not None}
        return AddedColumns(tuple(taken.get(id(block)) for block in self.columns), self.shared)


NONE_ADDED = AddedColumns((None, None, None))
