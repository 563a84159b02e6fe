"""What the margins are. Inside the package a margin is 0 or 1, and only what users write or read counts from 1."""

import re
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._checks import is_auto, margin_index
from .._common import DEPENDENCE, Array, listing
from .._messages import value_error

_KEY = "sklearn_brbvs"


@dataclass(frozen=True)
class Margins:
    """It rides in the dtype of `y`, and so outlasts slicing, folds, Pipelines and pickles. It iterates over 0 and 1."""

    count: int = 2
    names: tuple[str, ...] | None = None
    death: int | None = None  # the margin that is death, and ends the other's follow-up
    # If death competes with every margin: "one" death ends them all, or each member has their "own".
    competing: str | None = None
    gap: int | None = None  # the margin that starts at the other's event
    gap_settled: bool = False  # whether `gap`, or its absence, is stated or shown beyond doubt
    # For pairs from clusters, in which neither member is margin 1 by right: the fewest and the most in a cluster.
    pairs_in_clusters: tuple[int, int] | None = None
    split: tuple[str, ...] = ()  # the columns that the user asked to split by margin
    episodes: bool = False  # the rows are start-stop episodes, several to a subject

    @classmethod
    def of(cls, target: Array) -> Self:
        count = 2 if "lower2" in (target.dtype.names or ()) else 1
        facts: dict[str, Any] = dict(target.dtype.metadata or {}).get(_KEY, {})
        return cls(count, **facts)

    def attached_to(self, target: Array) -> Array:
        """As plain data, so that a pickle of `y` names no class of ours."""
        facts = {name: value for name, value in vars(self).items() if value != getattr(Margins, name)}
        facts.pop("count", None)
        fields = [(name, float) for name in target.dtype.names or ()]
        return target.view(np.dtype(fields, metadata={_KEY: facts}) if facts else np.dtype(fields))

    def __iter__(self) -> Iterator[int]:
        return iter(range(self.count))

    @property
    def single(self) -> bool:
        return self.count == 1

    @property
    def unordered(self) -> bool:
        return self.pairs_in_clusters is not None

    @property
    def equations(self) -> tuple[int, ...]:
        return (0,) if self.single else (*self, DEPENDENCE)

    def cut_short(self, margin: int) -> bool:
        """Whether the other margin is death, which ends this one's follow-up."""
        return self.death == 1 - margin

    def faces_death(self, margin: int) -> bool:
        """Whether death can prevent this margin's event. One minus its survival is then no risk, but a net one."""
        return self.cut_short(margin) or self.competing is not None

    @property
    def terminal(self) -> int | None:
        """The margin that is death, as users count."""
        return None if self.death is None else self.death + 1

    def censored_by_other(self, margin: int) -> bool:
        """Whether the other time decides how long this one is followed. Its net survival then needs the copula."""
        return self.cut_short(margin) or self.gap == margin

    def index(self, margin: Any, name: str = "margin") -> int:
        """The margin that a user means by 1 or 2. With a single outcome it may be left out."""
        if margin is None and self.single:
            return 0
        index = margin_index(margin, name)
        if index >= self.count:
            raise value_error("There is only one outcome, so <{}> must be 1 or be left out.", name)
        return index

    def with_incidence(self, margin: Any) -> int:
        """As `index`. Where one margin is death, it is by default the other."""
        if margin is None and self.death is not None:
            return 1 - self.death
        if margin is None and not self.single:
            raise value_error(
                "Neither margin is <terminal>, so give the <margin> whose incidence you want: 1 or 2."
            )
        return self.index(margin)

    def require_side_by_side(self, what: str) -> None:
        self.require_pair(what)
        if self.death is not None or self.gap is not None:
            raise value_error(
                "{} is about one event in two members of a pair, so it does not go with <terminal> or gap times.",
                what,
            )

    def require_pair(self, what: str) -> None:
        if self.single:
            raise ValueError(f"{what} is about a pair of times, but there is only one outcome.")

    def declared(self, terminal: Any = "auto", margin_names: Any = None) -> Self:
        """With what the user has said of them. Names cannot reorder the margins."""
        names, own = read_names(margin_names), self.names
        stated = terminal is not None and not is_auto(terminal)
        if stated and self.single:
            raise value_error("<terminal> says which of two margins is death, but there is only one outcome.")
        if stated and self.competing:
            raise value_error(
                "<terminal> makes death a margin, but y says that death competes with both. Leave out one of the two."
            )
        if names and len(names) != self.count:
            wanted = "one name, since there is one outcome" if self.single else "two different names"
            raise value_error("<margin_names> must be {}; got {!r}.", wanted, margin_names)
        if names and own and not self.single and _are_crossed(names, own):
            raise value_error(
                "<margin_names> calls margin 1 {!r}, but in these data margin 1 is {!r} and margin 2 is {!r}. Give the "
                "names in that order.",
                names[0],
                own[0],
                own[1],
            )
        death = margin_index(terminal, "terminal") if stated else None if terminal is None else self.death
        if death is not None and self.gap is not None:
            raise value_error(
                "With <terminal>, both times count from one origin, but here margin {} seems to start at the other's "
                "event. Add the two times, or if they do share an origin, build y with <gap_times=False>.",
                self.gap + 1,
            )
        return replace(self, names=names or own, death=death)

    def called(self, treated: Any) -> int:
        """The margin that `treated` means: by its number, its name, or its value in a long table."""

        def plain(name: str) -> str:
            return "".join(name.lower().split())

        word = (
            plain(str(treated))
            if isinstance(treated, str | Integral) and not isinstance(treated, bool)
            else None
        )
        found = {margin for margin in self if word in (f"{margin + 1}", f"margin{margin + 1}")}
        for margin, name in enumerate(self.names or ()):
            if word in (plain(name), plain(name.partition(" = ")[2]) or plain(name)):
                found.add(margin)
        if len(found) > 1 and self.names is not None:
            raise value_error(
                "<treated={!r}> could mean margin 1, which is {!r}, or margin 2, which is {!r}. Write 'margin1' "
                "or 'margin2'.",
                treated,
                self.names[0],
                self.names[1],
            )
        if not found:
            choices = "1 or 2" if self.names is None else f"1 or 2, or one of the names {listing(self.names)}"
            raise value_error(
                "<treated> must be the margin that got the treatment: {}. Got {!r}.", choices, treated
            )
        return found.pop()


def read_names(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = [names] if isinstance(names, str) else list(names) if np.iterable(names) else []
    if (
        isinstance(names, Mapping | Set)
        or not all(isinstance(name, str) and name.strip() for name in listed)
        or not len(set(listed)) == len(listed) in (1, 2)
    ):
        raise value_error(
            "<margin_names> must be two different names, such as ('left', 'right'); got {!r}.", names
        )
    return tuple(map(str, listed))


def _are_crossed(given: tuple[str, ...], own: tuple[str, ...]) -> bool:
    """Whether each given name holds the words of the other margin's, or one is just those words."""
    names, levels = (
        [set(re.findall(r"\w+", name.rpartition(" = ")[2].lower())) for name in pair] for pair in (given, own)
    )
    if any(level <= name for level, name in zip(levels, names, strict=True)):
        return False
    crossed = list(zip(levels, names[::-1], strict=True))
    return all(level <= name for level, name in crossed) or any(
        level == name and not "".join(name).isdigit() for level, name in crossed
    )
