"""Chromosomes' names, and how many copies of each a sample has, as PLINK 2 counts them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

DIPLOID, X, Y, HAPLOID = range(4)
# For each of those, the copies in a male and in anyone else.
COPIES = ((2, 2), (1, 2), (1, 0), (1, 1))

_NUMBERED_AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")
_DECLARATION = re.compile(r"##chrSet=<.*\b(autosomePairCt|haploidAutosomeCt)=(\d+)")


@lru_cache(maxsize=4096)
def _spelling(name: str) -> str:
    name = name.upper().removeprefix("CHR")
    return "MT" if name == "M" else name.lstrip("0") or name


class ChromosomeSet(NamedTuple):
    """A species' chromosomes. Whether 23 is X depends on it."""

    n_autosomes: int
    haploid: bool = False

    def plain(self, name: str) -> str:
        """One spelling for chr1, 01 and 1, and for chrX, X and the number that X has."""
        name = _spelling(name)
        if name.isdecimal() and 0 <= (place := int(name) - self.n_autosomes - 1) < 4:
            return _NUMBERED_AFTER_AUTOSOMES[place]
        return name

    def inheritance(self, name: str) -> int:
        return HAPLOID if self.haploid else {"X": X, "Y": Y, "MT": HAPLOID}.get(self.plain(name), DIPLOID)


HUMAN = ChromosomeSet(22)


def declared_set(header: Iterable[str]) -> ChromosomeSet | None:
    """From the line ##chrSet, which plink2 writes into a .pvar file or a VCF."""
    found = next(filter(None, map(_DECLARATION.match, header)), None)
    return None if found is None else ChromosomeSet(int(found[2]), found[1] == "haploidAutosomeCt")


def implied_set(names: Iterable[str]) -> ChromosomeSet:
    """Human numbers end at 26. Beyond that, nothing says which number is X, so all count as autosomes."""
    highest = max((int(name) for name in map(_spelling, names) if name.isdecimal()), default=0)
    return ChromosomeSet(highest) if highest > 26 else HUMAN
