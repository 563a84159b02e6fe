"""Chromosomes' names, and how many copies of each a person has, as PLINK 2 counts them."""

from functools import lru_cache

DIPLOID, X, Y, MITOCHONDRIAL = range(4)
# For each of those, the copies in a male and in anyone else.
COPIES = ((2, 2), (1, 2), (1, 0), (1, 1))

_ALIASES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}


@lru_cache(maxsize=4096)
def plain_chromosome(name: str) -> str:
    """One spelling for chr1, 01 and 1, and for chrX, 23 and X."""
    name = name.upper().removeprefix("CHR")
    name = name.lstrip("0") or name
    return _ALIASES.get(name, name)


def inheritance(name: str) -> int:
    return {"X": X, "Y": Y, "MT": MITOCHONDRIAL}.get(plain_chromosome(name), DIPLOID)
