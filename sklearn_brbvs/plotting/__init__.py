"""Figures, as scikit-learn style displays.

Each display is made by a method such as `from_estimator`, keeps the numbers that it drew, and draws them
again with `plot`. Its `margin_names` are what it calls the margins. Colours come from the Okabe-Ito palette
and viridis, and never carry a meaning alone.
"""

from ._calibration import CalibrationDisplay
from ._concordance import ConcordanceDisplay
from ._copula import CopulaDensityDisplay
from ._curves import JointSurvivalDisplay, SurvivalCurveDisplay
from ._effects import CoefficientDisplay, SmoothEffectDisplay, TimeVaryingEffectDisplay
from ._kaplan_meier import CumulativeIncidenceDisplay, KaplanMeierDisplay
from ._region import RegionDisplay
from ._residuals import ResidualDisplay
from ._scan import ManhattanDisplay, QQDisplay
from ._selection import InclusionDisplay, SelectionFrequencyDisplay, SelectionPathDisplay, StepwisePathDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "ConcordanceDisplay",
    "CopulaDensityDisplay",
    "CumulativeIncidenceDisplay",
    "InclusionDisplay",
    "JointSurvivalDisplay",
    "KaplanMeierDisplay",
    "ManhattanDisplay",
    "QQDisplay",
    "RegionDisplay",
    "ResidualDisplay",
    "SelectionFrequencyDisplay",
    "SelectionPathDisplay",
    "SmoothEffectDisplay",
    "StepwisePathDisplay",
    "SurvivalCurveDisplay",
    "TimeVaryingEffectDisplay",
]
