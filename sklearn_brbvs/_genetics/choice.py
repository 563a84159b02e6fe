"""Which markers to decode: `extract` and `region`."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._messages import Message, value_error
from ..exceptions import DataWarning
from .chromosomes import HUMAN, ChromosomeSet

_REGION = re.compile(r"([^:\s,]+)(?::(\d[\d,]*)(?:-(\d[\d,]*))?)?")


class Choice:
    """Answers for each marker whether it is wanted, and remembers what was asked for in vain."""

    def __init__(self, extract: Any, region: Any) -> None:
        self.ids = None if extract is None else dict.fromkeys(_ids(extract))
        self.regions = None if region is None else {str(text): _region(text) for text in _several(region)}
        self.begin(HUMAN)

    def begin(self, chromosomes: ChromosomeSet) -> None:
        """Start a pass through the files, in which names of chromosomes are read as those of this set."""
        self.chromosomes = chromosomes
        self.seen_chromosomes: set[str] = set()
        self._seen_ids: set[str] = set()
        self._seen_regions: set[str] = set()
        self._excluded: list[str] = []

    def wants(self, name: str, chromosome: str, position: int) -> bool:
        self.seen_chromosomes.add(chromosome)
        if named := self.ids is not None and name in self.ids:
            self._seen_ids.add(name)
        inside, plain = self.regions is None, self.chromosomes.plain
        for text, (wanted, start, end) in (self.regions or {}).items():
            if start <= position <= end and plain(chromosome) == plain(wanted):
                inside = True
                self._seen_regions.add(text)
        chosen = inside and (named or self.ids is None)
        if chosen and position < 0:
            self._excluded.append(name)
        return chosen and position >= 0

    def among(self, markers: pd.DataFrame) -> Array:
        """`wants` for a whole table."""
        named, inside = np.full(len(markers), True), np.full(len(markers), self.regions is None)
        if self.ids is not None:
            named = markers["id"].isin(list(self.ids)).to_numpy()
            self._seen_ids.update(markers["id"][named])
        chromosomes, plain = markers["chromosome"], self.chromosomes.plain
        self.seen_chromosomes.update(chromosomes.cat.categories)
        for text, (wanted, start, end) in (self.regions or {}).items():
            spellings = [name for name in chromosomes.cat.categories if plain(name) == plain(wanted)]
            here = (chromosomes.isin(spellings) & markers["position"].between(start, end)).to_numpy()
            inside |= here
            if here.any():
                self._seen_regions.add(text)
        negative = markers["position"].to_numpy() < 0
        self._excluded.extend(markers["id"][named & inside & negative])
        return named & inside & ~negative

    def report(self, n_chosen: int, where: str) -> None:
        notes = []
        if absent := [name for name in self.ids or () if name not in self._seen_ids]:
            notes.append(
                Message("No marker has {} of the ids in <extract>: {}.", len(absent), listing(absent))
            )
        if empty := [text for text in self.regions or () if text not in self._seen_regions]:
            notes.append(Message("No marker lies in <region> {}.", listing(empty)))
        if self._excluded:
            notes.append(
                Message(
                    "Left out {} of the markers, whose negative position excludes them in PLINK: {}.",
                    len(self._excluded),
                    listing(self._excluded),
                )
            )
        if n_chosen == 0:
            if not notes and self.ids and self.regions:
                notes.append(Message("None of those in <extract> lies in <region>."))
            raise ValueError(Message(" ").join([f"There are no markers to read in {where}.", *notes]))
        if notes:
            warn(Message(" ").join(notes), DataWarning)


def _several(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def _ids(extract: Any) -> list[str]:
    if isinstance(extract, str | os.PathLike):
        path = Path(extract).expanduser()
        if not path.is_file():
            hint = Message("< To give ids themselves, put them in a list.|>")
            raise FileNotFoundError(Message("<extract> names the file {}, which is not there.", path) + hint)
        content = path.read_bytes()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        ids = [word.strip('"') for word in content.decode(encoding, errors="replace").split()]
    else:
        ids = [str(name) for name in _several(extract)]
    if not ids:
        raise value_error("<extract> lists no ids.")
    return ids


def _region(text: Any) -> tuple[str, int, float]:
    if (found := _REGION.fullmatch(str(text).strip())) is not None:
        chromosome, start, end = (piece and piece.replace(",", "") for piece in found.groups())
        if start is None:
            return chromosome, 0, np.inf
        if int(start) <= int(end or start):
            return chromosome, int(start), int(end or start)
    raise value_error(
        "<region> must be a chromosome such as '1', or a range such as 'chr1:1000-2000', but it is {!r}.",
        text,
    )
