"""The displays, and the numbers that they keep."""

import inspect
from functools import cache

from matplotlib import pyplot
from released import fits, selections, studies, views
from released.case import Case

from sklearn_brbvs import plotting


@cache
def drawn():
    """One of each."""
    case = fits.CASES["fit_smooths_strata"]
    model, (X, y) = case.built(), case.data()
    ranking, steps, scan = (
        selections.CASES[name].built() for name in ("rank_marginal", "stepwise_forward", "scan_missing_calls")
    )
    displays = [
        plotting.CoefficientDisplay.from_estimator(model, ratios=True),
        plotting.CopulaDensityDisplay.from_copula("C0", 2.0),
        plotting.JointSurvivalDisplay.from_estimator(model, X[:1], [0.5, 1, 2]),
        plotting.ManhattanDisplay.from_results(scan, studies.inputs("plink").markers),
        plotting.QQDisplay.from_results(scan),
        plotting.ResidualDisplay.from_estimator(model, X[:20], y[:20]),
        plotting.SelectionFrequencyDisplay.from_estimator(ranking),
        plotting.SelectionPathDisplay.from_estimator(ranking),
        plotting.SmoothEffectDisplay.from_estimator(model, "s(x1)"),
        plotting.StepwisePathDisplay.from_estimator(steps),
        plotting.SurvivalCurveDisplay.from_estimator(model, X[:2], views.TIMES),
    ]
    pyplot.close("all")
    return displays


def numbers(display):
    return {name: getattr(display, name) for name in inspect.signature(type(display)).parameters}


def undrawn(X, y):
    """Matplotlib's figures do not outlive its versions, so the pickle holds none."""
    return [type(display)(**numbers(display)) for display in drawn()]


def view(displays, X, y):
    found = {type(display).__name__: numbers(display) for display in displays}
    density = found["CopulaDensityDisplay"]
    density |= {"grid": density["grid"][::20], "density": density["density"][::20, ::20]}
    return found


CASES = {"displays": Case(undrawn, view)}
