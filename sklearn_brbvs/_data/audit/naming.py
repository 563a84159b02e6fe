"""What the audit calls the rows and the times."""

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array, Where, rows_at_fault


@dataclass(frozen=True)
class Naming:
    """What to call rows, and each margin's times."""

    where: Where = rows_at_fault
    margins: tuple[str, str] = ("margin 1", "margin 2")

    def among(self, rows: Array, n_rows: int) -> "Naming":
        """For masks over `rows` alone."""
        return replace(self, where=lambda mask: self.where(np.bincount(rows[mask], minlength=n_rows) > 0))
