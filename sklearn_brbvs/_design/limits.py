"""The limit on the size of a model, whose Hessian is dense."""

MAX_COEFFICIENTS = 2000

_EXCESS = "model would have {count} coefficients, and the limit is {limit:,}."
IN_FORMULA = f"the {_EXCESS} Name fewer terms in the formulas, or choose features with a selector first"
IN_DESIGN = f"Too many terms: {IN_FORMULA}."
IN_MODEL = f"The {_EXCESS} Use fewer strata, terms or basis functions."


def check_coefficients(count: int, message: str = IN_MODEL, qualifier: str = "") -> None:
    """Refuse a model with too many coefficients. A `qualifier` such as "at least " marks a partial count."""
    if count > MAX_COEFFICIENTS:
        raise ValueError(message.format(count=f"{qualifier}{count:,}", limit=MAX_COEFFICIENTS))
