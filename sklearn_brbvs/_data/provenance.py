"""What a reader notes in a frame's `attrs` about where its columns came from."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._messages import Message


@dataclass(frozen=True)
class Provenance:
    margin_column: str | None = None  # of a long table
    id_column: str | None = None
    varying: tuple[str, ...] = ()  # the columns that the user asked to split by margin
    unordered: bool = False  # the rows are pairs from clusters, in which neither member is margin 1 by right
    pairs_in_clusters: tuple[int, int] = (1, 1)  # the fewest and the most

    @classmethod
    def of(cls, X: Any) -> "Provenance":
        frame = getattr(X, "covariates", X) if not isinstance(X, pd.DataFrame) else X
        if not isinstance(frame, pd.DataFrame):
            return cls()
        unordered = bool(frame.attrs.get("unordered_pairs"))
        counts = frame.index.value_counts().tolist() if unordered else []
        return cls(
            frame.attrs.get("margin_column"),
            frame.index.name,
            tuple(frame.attrs.get("varying", ())),
            unordered,
            (min(counts, default=1), max(counts, default=1)),
        )

    def role_of(self, name: str) -> str:
        """Why a column of the user's table is no feature, if that is known."""
        if name == self.margin_column:
            return Message(
                "it became the margin, since it tells a subject's two rows apart. Each margin has a baseline of "
                "its own, which holds its effect, so leave it out. For one ratio between the margins, use "
                "<shared='baseline'> and add I(1) to <formula2>."
            )
        return "it identifies the subjects." if name == self.id_column else ""
