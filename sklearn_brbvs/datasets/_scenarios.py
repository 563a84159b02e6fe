"""The true effects of each simulated scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .._common import EQUATIONS, Array

# No scenario here gives an effect or a correlation to a feature past this one.
N_STRUCTURED = 9


@dataclass(frozen=True)
class Scenario:
    """Coefficients by feature number, counted from 1."""

    margin1: dict[int, float]
    margin2: dict[int, float]
    dependence: dict[int, float] = field(default_factory=dict)
    intercept: float = 1.2
    blocks: bool = False

    @property
    def active(self) -> list[int]:
        return sorted({*self.margin1, *self.margin2, *self.dependence})

    @property
    def min_features(self) -> int:
        return N_STRUCTURED if self.blocks else max(self.active, default=1)

    def coef(self, names: Sequence[str], spreads: Array) -> dict[str, dict[str, float]]:
        """`names` and `spreads`, by which the features were divided, go by feature number."""
        named = {
            equation: {
                names[j - 1]: float(value / spreads[j - 1])
                for j, value in getattr(self, equation).items()
                if value
            }
            for equation in EQUATIONS
        }
        named["dependence"] = {"Intercept": self.intercept, **named["dependence"]}
        return named

    def support(self, names: Sequence[str]) -> dict[str, list[str]]:
        return {eq: [names[j - 1] for j in sorted(getattr(self, eq))] for eq in EQUATIONS}

    def marginal_support(self, names: Sequence[str]) -> dict[str, list[str]]:
        """The paper also counts x2 for its second margin, to which x2 is related through x1 and x3."""
        support = self.support(names)
        support["dependence"] = []
        if self.margin2 == _PAPER[1]:
            support["margin2"] = ["x1", "x2", "x3"]
        return support


_PAPER = ({1: -1.5, 2: 1.7}, {1: -1.5, 3: -1.3})

SCENARIOS = {
    "A": Scenario(*_PAPER),
    "B": Scenario(*_PAPER, dependence={1: -1.5, 2: 1.7, 3: -1.5}, intercept=0.0),
    "null": Scenario({}, {}),
    "masked": Scenario({1: 1.0, 2: 1.0, 3: -1.0}, {1: -1.0, 2: 0.5}),
    "dependence": Scenario(*_PAPER, dependence={4: 1.0}, intercept=0.5),
    "weak": Scenario(dict.fromkeys(range(4, 9), 0.3), dict.fromkeys(range(7, 10), 0.5)),
    "blocks": Scenario(*_PAPER, blocks=True),
}
