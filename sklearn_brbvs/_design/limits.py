"""The limits on the size of a model."""

from .._common import Array

MAX_COEFFICIENTS = 2000  # that are not shrunk, since their Hessian is dense
# Shrinkage holds a few copies of X, and a few square matrices whose side is X's shorter one, once for each margin.
_MOST_CELLS, _LONGEST_SIDE = 100_000_000, 6000
# A factor of fewer levels is fitted in no time, and the fit's own warnings say what is wrong with it.
_MANY_LEVELS = 20

_EXCESS = "model would have {count} coefficients, and the limit is {limit:,}."
IN_FORMULA = (
    f"the {_EXCESS} Name fewer terms in the formulas, shrink them, or choose features with a selector first"
)
IN_DESIGN = f"Too many terms: {IN_FORMULA}."
IN_MODEL = f"The {_EXCESS} Use fewer strata, terms or basis functions."


def check_coefficients(count: int, message: str = IN_MODEL, qualifier: str = "") -> None:
    """Refuse a model with too many coefficients. A `qualifier` such as "at least " marks a partial count."""
    if count > MAX_COEFFICIENTS:
        raise ValueError(message.format(count=f"{qualifier}{count:,}", limit=MAX_COEFFICIENTS))


def check_shrinkable(n_rows: int, n_columns: int, n_margins: int) -> None:
    if n_rows * n_columns > _MOST_CELLS or min(n_rows, n_columns) * n_margins > _LONGEST_SIDE:
        raise ValueError(
            f"{n_rows:,} rows by {n_columns:,} columns are too many to shrink. Their product may be at most "
            f"{_MOST_CELLS:,}, and the smaller of them at most {_LONGEST_SIDE // n_margins:,}. Choose features with a "
            "selector first."
        )


def check_rows_per_level(name: str, n_levels: int, weights: Array) -> None:
    """Refuse a factor with under two subjects a level. A level's only subject is fitted perfectly, at no maximum."""
    n_subjects = max(len(weights), weights.sum())
    if n_levels > max(_MANY_LEVELS, n_subjects / 2):
        raise ValueError(
            f"{name!r} has {n_levels} levels for {n_subjects:.0f} subjects, so their effects cannot be estimated. "
            "Drop it if it is an identifier or free text, convert it to numbers if it is a measurement, or merge "
            "its levels."
        )
