"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Analysis:
    """One result, with the data and settings that gave it.

    Attributes
    ----------
    result : fitted selector or regressor, or the frame from `association_scan`
    X, y
        As given to `fit`. X may be the result of `io.read_plink`.
    settings : mapping
        Shown as a table of text.
    warnings : list of str
        All that reading and fitting warned of.
    source : str
        Where the data came from, such as a file's name.
    seed : int, optional
        By default the result's own ``seed_``, if it has one.
    robust : bool
        Whether a model's coefficients, theta and tau get sandwich standard errors.
    title : str
        By default the kind of analysis.
    """

    result: Any
    X: Any
    y: Any
    _: KW_ONLY
    settings: Mapping[str, object] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    source: str = ""
    seed: int | None = None
    robust: bool = False
    title: str = ""
