"""What the report is told about one analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .. import CopulaSurvivalRegressor
from .._present.summary import Summary


@dataclass(frozen=True, eq=False)
class Analysis:
    """One result, with the data and settings that gave it."""

    result: Any  # a fitted selector or regressor, or the frame from `association_scan`
    X: Any
    y: Any
    settings: Mapping[str, Any] = field(default_factory=dict)  # "robust" asks for sandwich standard errors
    warnings: Sequence[str] = ()  # all that reading and fitting warned of
    source: str = ""  # where the data came from, such as a file's name
    sample: Mapping[str, Any] = field(default_factory=dict)  # the fit's sample_weight and cluster
    check: Summary | None = None
    contrast: pd.DataFrame | None = None  # from `treatment.contrast`

    @property
    def is_scan(self) -> bool:
        return isinstance(self.result, pd.DataFrame)

    @property
    def model(self) -> Any:
        """The regressor, or a selector's refit, or None."""
        if self.is_scan:
            return None
        if isinstance(self.result, CopulaSurvivalRegressor):
            return self.result
        return getattr(self.result, "estimator_", None)

    @property
    def parameters(self) -> dict[str, Any]:
        """An estimator's own word counts for more than the settings."""
        return {**self.settings, **({} if self.is_scan else self.result.get_params(deep=False))}

    @property
    def margin_names(self) -> tuple[str, ...] | None:
        return self.result.attrs.get("margin_names") if self.is_scan else self.result.margin_names_

    @property
    def weight_type(self) -> str | None:
        """What the weights were read as, if there are any."""
        return self.result.attrs.get("weight_type") if self.is_scan else self.result.weight_type_

    @property
    def robust(self) -> bool:
        return bool(self.settings.get("robust"))
