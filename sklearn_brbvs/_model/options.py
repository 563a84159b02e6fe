"""What users may set about a model, apart from its terms."""

from dataclasses import dataclass

from .._messages import value_error
from ..copulas._family import Family
from .links import Link


@dataclass(frozen=True)
class ModelOptions:
    families: tuple[Family, ...]  # the candidates
    links: tuple[tuple[type[Link], ...], ...]  # each margin's candidates
    baseline: str
    n_basis: int
    smoothing: float | None  # None is automatic
    max_iter: int
    two_stage: bool = False
    covariance: str = "auto"
    weight_type: str = "auto"
    terminal: int | None = None  # the margin that is death, from 0
    margin_names: tuple[str, str] | None = None
    treated: int | None = None  # the margin that got a treatment, from 0

    @property
    def open_choice(self) -> bool:
        return max(map(len, (self.families, *self.links))) > 1

    def is_robust(self, model_is_composite: bool) -> bool:
        if model_is_composite and self.covariance == "model":
            raise value_error(
                "<covariance='model'> would give wrong standard errors under two stages, clusters or sampling "
                "weights. Leave it as 'auto'."
            )
        return model_is_composite or self.covariance == "robust"

    def usable_links(self, shared: bool) -> tuple[tuple[type[Link], ...], ...]:
        if not shared:
            return self.links
        common = tuple(link for link in self.links[0] if link in self.links[1])
        if not common:
            first, second = (links[0].name for links in self.links)
            raise value_error(
                "Effects cannot be shared between a {!r} margin and a {!r} margin, because their coefficients are "
                "on different scales. Give both one link, as in <margins={!r}>.",
                first,
                second,
                second,
            )
        return common, common
