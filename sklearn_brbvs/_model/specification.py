"""Every setting of a model, checked once, and the one table of what does not go together."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._checks import between, flag, is_auto, one_of, whole_number
from .._data.margins import Margins
from .._data.outcomes import Outcomes
from .._data.sample import Sample, read_weight_type
from .._messages import Message, value_error
from ..copulas._family import Family
from ..copulas._registry import CODES, get_family
from .baseline import SCALES
from .links import LINKS, Link, get_link

# These describe the second margin, or how two margins relate.
_OF_PAIRS = ("copula", "df", "formula2", "formula_dependence", "shared", "treated")


@dataclass(frozen=True)
class Specification:
    """The four estimators, the scores and the scan all read their settings into this."""

    settings: Mapping[str, Any]  # the regressor's parameters, as they were written
    given: frozenset[str]  # those that the user changed
    families: tuple[Family, ...]  # the candidates
    links: tuple[tuple[type[Link], ...], ...]  # each margin's candidates
    baseline: str
    n_basis: int
    smoothing: float | None  # None is automatic
    max_iter: int
    method: str
    covariance: str
    weight_type: str
    audit: str
    shrinkage: bool | None  # None is automatic
    # The rest follows from the data, in `suited_to`.
    two_stage: bool = False
    treated: int | None = None
    unpaired: bool = False  # a dependence was wanted, but no row observes both margins
    cause_specific: bool = False  # one margin is death, and the other's effects are wanted without the copula

    @classmethod
    def read(cls, settings: Mapping[str, Any], given: Collection[str] = ()) -> Self:
        copula, margins, smoothing = settings["copula"], settings["margins"], settings["smoothing"]
        df = between("df", settings["df"], 2)
        codes = CODES if is_auto(copula) else [copula] if isinstance(copula, str) else copula
        if not isinstance(codes, Sequence | np.ndarray) or not len(codes):
            raise value_error(
                "<copula> must be a code such as 'C0', a name, a list of them or 'auto'; got {!r}.", copula
            )
        pair = [margins] if isinstance(margins, str) else margins
        if not isinstance(pair, Sequence | np.ndarray) or len(pair) not in (1, 2):
            raise value_error(
                "<margins> must be one link or a pair, such as ('PH', 'PO'); got {!r}.", margins
            )
        flag("extrapolate", settings["extrapolate"])
        return cls(
            settings,
            frozenset(given) - ({"copula"} if is_auto(copula) else set()),
            tuple({family.code: family for family in (get_family(code, df) for code in codes)}.values()),
            tuple(LINKS if is_auto(name) else (get_link(name),) for name in (pair[0], pair[-1])),
            one_of("baseline", settings["baseline"], SCALES),
            whole_number("n_basis", settings["n_basis"], 2),
            None if is_auto(smoothing) else between(Message("<smoothing>, unless 'auto',"), smoothing, 0),
            whole_number("max_iter", settings["max_iter"], 1),
            one_of("method", settings["method"], ("auto", "joint", "two-stage")),
            one_of("covariance", settings["covariance"], ("auto", "model", "robust")),
            read_weight_type(settings["weight_type"]),
            one_of("audit", settings["audit"], ("raise", "warn")),
            None if is_auto(shrinkage := settings["shrinkage"]) else flag("shrinkage", shrinkage),
        )

    @property
    def formulas(self) -> tuple[Any, Any, Any]:
        return self.settings["formula1"], self.settings["formula2"], self.settings["formula_dependence"]

    @property
    def shared(self) -> Any:
        return self.settings["shared"]

    @property
    def shares(self) -> bool:
        """Whether the margins have anything in common."""
        nothing = self.shared is None or self.shared is False or np.size(self.shared) == 0
        return not nothing or self.settings["treated"] is not None

    @property
    def open_choice(self) -> bool:
        return max(map(len, (self.families, *self.links))) > 1

    @property
    def any_copula(self) -> bool:
        """Whether the copula is left to the data, and not chosen from a list."""
        return len(self.families) > 1 and is_auto(self.settings["copula"])

    @property
    def robust(self) -> bool:
        return self.two_stage or self.covariance == "robust"

    def suited_to(self, outcomes: Outcomes, sample: Sample) -> Self:
        """For the rows that count. A setting that cannot be honoured with them is refused."""
        margins = outcomes.margins
        for conflict in self._conflicts(margins, sample):
            raise ValueError(conflict)
        links, families, treated = self.links, self.families, self.settings["treated"]
        if margins.single:
            links = links[0], links[0][:1]
        elif self.shares:
            links = (tuple(link for link in links[0] if link in links[1]),) * 2
        wanted = not margins.single and not all(family.independent for family in families)
        return replace(
            self,
            links=links,
            two_stage=self.method == "two-stage"
            or (self.method == "auto" and self._suits_two_stages(outcomes)),
            families=families if outcomes.paired else (get_family("I"),),
            treated=None if treated is None else margins.called(treated),
            unpaired=wanted and not outcomes.paired,
            cause_specific=margins.death is not None and self.method == "auto",
        )

    def _suits_two_stages(self, outcomes: Outcomes) -> bool:
        """Whatever the data identify without the copula is estimated without it."""
        least = 2 if self.shares else 1
        # Only a joint fit has model-based errors.
        return (
            not outcomes.margins.single
            and len(outcomes.margins_alone) >= least
            and self.covariance != "model"
        )

    def _conflicts(self, margins: Margins, sample: Sample) -> Iterator[str]:
        first, second = self.links
        if margins.single:
            # These values ask for nothing that one outcome lacks.
            idle = {"copula": ("I",), "formula2": ("1",)}
            for name in _OF_PAIRS:
                if name in self.given and str(self.settings[name]) not in idle.get(name, ()):
                    yield Message("<{}> is for a pair of times, but y holds one outcome. Leave it out.", name)
            if "margins" in self.given and first != second:
                yield Message("y holds one outcome, so <margins> must be one link, such as 'PH'.")
        if self.shares and not set(first) & set(second):
            yield Message(
                "Effects cannot be shared between a {!r} margin and a {!r} margin, because their coefficients are "
                "on different scales. Give both one link, as in <margins={!r}>.",
                first[0].name,
                second[0].name,
                second[0].name,
            )
        if self.settings["treated"] is not None and (margins.death is not None or margins.unordered):
            yield Message(
                "<treated> compares the same event in two members of a pair. With <terminal>, or with pairs from "
                "clusters, make the treatment a column instead."
            )
        staged = self.method == "two-stage"
        if self.shares and staged and any(map(margins.censored_by_other, margins)):
            yield Message(
                "With <terminal> or gap times, the first of two stages fits one margin alone, so nothing can be "
                "<shared>. Leave <method> as 'auto'."
            )
        if self.covariance == "model" and (staged or sample.clusters is not None):
            yield Message(
                "<covariance='model'> would give wrong standard errors under two stages, clusters or sampling "
                "weights. Leave it as 'auto'."
            )
        if sample.clusters is not None and not sample.clusters.any():
            yield Message("<cluster> puts all rows in one cluster, from which no standard error can be had.")
