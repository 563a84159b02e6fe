"""Families by code or name."""

from numbers import Real

from .._messages import value_error
from ._amh import AMH
from ._clayton import Clayton
from ._family import Family
from ._fgm import FGM
from ._frank import Frank
from ._galambos import Galambos
from ._gaussian import Gaussian
from ._gumbel import Gumbel, Hougaard
from ._independence import Independence
from ._joe import Joe
from ._plackett import Plackett
from ._rotation import Rotated, Switching
from ._student import Student

_ROTATING = [
    (base, Rotated(base, 90), Rotated(base, 180), Rotated(base, 270))
    for base in (Clayton(), Gumbel(), Joe(), Galambos())
]
_PLAIN: list[Family] = [Gaussian(), Student(3.0), Frank(), Plackett(), AMH(), FGM(), Hougaard()]
_PLAIN += [family for turns in _ROTATING for family in turns]
_SWITCHING = [
    Switching(first, second) for turns in _ROTATING for first in turns[::2] for second in turns[1::2]
]

CODES = tuple(family.code for family in _PLAIN)
SWITCHING_CODES = tuple(family.code for family in _SWITCHING)

INDEPENDENCE = Independence()

_BY_NAME = {
    key.upper(): family
    for family in (*_PLAIN, *_SWITCHING, INDEPENDENCE)
    for key in (family.code, family.name)
}
_BY_NAME |= {f"{turns[0].name}0".upper(): turns[0] for turns in _ROTATING}
_BY_NAME["GAL"] = _BY_NAME["GAL0"]

# Beyond this the t copula is the Gaussian for any data, and its constants lose digits.
_MOST_DF = 1e6


def get_family(name: str, df: float = 3) -> Family:
    """The family with this code or name, in any letter case. Only the Student family reads `df`."""
    family = _BY_NAME.get(name.strip().upper()) if isinstance(name, str) else None
    if family is None:
        choices = ", ".join(f"{known.code} ({known.name})" for known in (*_PLAIN, INDEPENDENCE))
        raise ValueError(
            f"Unknown copula {name!r}. Choose a code or name from {choices}; "
            f"or, for dependence that can change sign, from {', '.join(SWITCHING_CODES)}."
        )
    if not isinstance(family, Student):
        return family
    if not (isinstance(df, Real) and 2 < float(df) <= _MOST_DF):
        limit = "Its limit for infinite df is the Gaussian copula, 'N'."
        raise value_error(
            "The Student copula needs df above 2 and at most {:,.0f}; got <df={!r}>. {}", _MOST_DF, df, limit
        )
    return Student(float(df))
