"""Numbers, lists and margins as they stand in a sentence."""

from collections.abc import Iterable
from math import isnan

from .._data.margins import Margins
from .._present.labels import place


def number(value: float, digits: int = 3) -> str:
    return (
        f"{value:,.0f}"
        if 10 ** (digits - 1) <= abs(value) < 1e7
        else f"{value:#.{digits}g}".removesuffix(".")
    )


def with_interval(estimate: float, lower: float, upper: float, p: float | None = None) -> str:
    """To three digits, or to as many as tell the numbers from each other and from a ratio of 1."""
    values = {estimate, lower, upper, 1.0}
    digits = next((n for n in range(3, 8) if len({float(f"{v:.{n}g}") for v in values}) == len(values)), 3)
    text = "{} (95% CI {} to {}".format(*(number(value, digits) for value in (estimate, lower, upper)))
    return f"{text})" if p is None else f"{text}; {p_words(p)})"


def percent(estimate: float, lower: float, upper: float) -> str:
    return f"{estimate:.1%} (95% CI {lower:.1%} to {upper:.1%})"


def points(difference: float, lower: float, upper: float, p: float) -> str:
    test = "" if isnan(p) else f"; {p_words(p)}"
    return f"{100 * difference:.1f} percentage points (95% CI {100 * lower:.1f} to {100 * upper:.1f}{test})"


def p_words(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def joined(items: Iterable[str], most: int = 20) -> str:
    words = list(items)
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def within(equation: str, margins: Margins) -> str:
    """What follows a term to say where it is."""
    return "" if margins.single else f" in {place(equation, margins)}"


def margin_words(margins: Margins) -> tuple[str, ...]:
    """For headings."""
    return margins.names or (("outcome",) if margins.single else ("margin 1", "margin 2"))
