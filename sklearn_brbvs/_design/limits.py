"""The limits on the size of a model, whose Hessian is dense."""

from .._common import Array

MAX_COEFFICIENTS = 2000
# A factor of fewer levels is fitted in no time, and the fit's own warnings say what is wrong with it.
_MANY_LEVELS = 20

_EXCESS = "model would have {count} coefficients, and the limit is {limit:,}."
IN_FORMULA = f"the {_EXCESS} Name fewer terms in the formulas, or choose features with a selector first"
IN_DESIGN = f"Too many terms: {IN_FORMULA}."
IN_MODEL = f"The {_EXCESS} Use fewer strata, terms or basis functions."


def check_coefficients(count: int, message: str = IN_MODEL, qualifier: str = "") -> None:
    """Refuse a model with too many coefficients. A `qualifier` such as "at least " marks a partial count."""
    if count > MAX_COEFFICIENTS:
        raise ValueError(message.format(count=f"{qualifier}{count:,}", limit=MAX_COEFFICIENTS))


def check_rows_per_level(name: str, n_levels: int, weights: Array) -> None:
    """Refuse a factor with under two subjects a level. A level's only subject is fitted perfectly, at no maximum."""
    n_subjects = max(len(weights), weights.sum())
    if n_levels > max(_MANY_LEVELS, n_subjects / 2):
        raise ValueError(
            f"{name!r} has {n_levels} levels for {n_subjects:.0f} subjects, so their effects cannot be estimated. "
            "Drop it if it is an identifier or free text, convert it to numbers if it is a measurement, or merge "
            "its levels."
        )
