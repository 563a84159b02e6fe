"""Numbers, lists and margins as they stand in a sentence."""

from collections.abc import Iterable

from .._common import EQUATIONS

Names = tuple[str, str] | None


def number(value: float) -> str:
    """Three digits, and more for a ratio so near 1 that they would hide its side."""
    if 100 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    digits = next((n for n in range(3, 8) if abs(value - 1) >= 10.0 ** (2 - n) / 2), 3)
    return f"{value:#.{digits}g}".removesuffix(".")


def with_interval(estimate: float, lower: float, upper: float, p: float | None = None) -> str:
    return f"{number(estimate)} (95% CI {number(lower)} to {number(upper)}{'' if p is None else f'; {p_words(p)}'})"


def p_words(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def joined(items: Iterable[str], most: int = 20) -> str:
    words = list(items)
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def margin_words(names: Names) -> tuple[str, str]:
    """For headings."""
    return names or ("margin 1", "margin 2")


def place(equation: str, names: Names) -> str:
    """An equation, for a sentence."""
    if equation in EQUATIONS[:2]:
        margin = EQUATIONS.index(equation)
        return f"'{names[margin]}'" if names else f"margin {margin + 1}"
    return "both margins" if equation == "shared" else "the dependence"
