"""Features split by margin: ``name_1`` and ``name_2`` are a pair, unless their stem is a column too.

`columns` is anything that answers ``name in columns``: a table, a pandas index, a set or a list.
"""

from collections.abc import Collection, Container

from .._messages import Message
from .table import Table


def pair_names(stem: str) -> tuple[str, str]:
    """The names of margin 1's column and of margin 2's."""
    return f"{stem}_1", f"{stem}_2"


def is_stem(columns: Container[str], stem: str) -> bool:
    return stem not in columns and all(name in columns for name in pair_names(stem))


def stem_of(columns: Container[str], name: str) -> str | None:
    """The stem of the pair that `name` belongs to, if it belongs to one."""
    stem = name[:-2]
    return stem if stem and name in pair_names(stem) and is_stem(columns, stem) else None


def partner(columns: Container[str], name: str) -> str:
    """The other margin's column, or `name` itself if it is not split."""
    first, second = pair_names(name[:-2])
    return name if stem_of(columns, name) is None else second if name == first else first


def shared_name(first: str, second: str) -> str:
    """One name for what margins 1 and 2 read: a pair's stem, with ``_other`` if each reads the other's."""
    return first if first == second else first[:-2] + ("" if first.endswith("_1") else "_other")


def stems(names: Collection[str]) -> dict[str, str]:
    """The stem of each name that belongs to a pair."""
    columns = set(names)
    return {name: stem for name in names if name.endswith(("_1", "_2")) and (stem := stem_of(columns, name))}


def _possible_stems(table: Table) -> list[str]:
    return [name[:-2] for name in table.names.tolist() if name[-2:] == "_1"] if table.has_names else []


def split_pairs(table: Table) -> dict[str, tuple[int, int]]:
    """The positions of each pair's two columns, by stem."""
    found = [stem for stem in _possible_stems(table) if stem and is_stem(table, stem)]
    pairs = {stem: table.positions(pair_names(stem), "X") for stem in found}
    return {stem: (first, second) for stem, (first, second) in pairs.items()}


def refuse_ambiguous_pairs(table: Table) -> None:
    """Beside ``name``, ``name_1`` and ``name_2`` are no pair, but a refit without it would take them for one."""
    for stem in _possible_stems(table):
        first, second = pair_names(stem)
        if stem in table and second in table:
            raise ValueError(
                Message(
                    "X has the columns {!r}, {!r} and {!r}, so <shared=True> cannot ", stem, first, second
                )
                + f"tell whether the last two are one feature split by margin. Rename {stem!r} if so, or else them."
            )
