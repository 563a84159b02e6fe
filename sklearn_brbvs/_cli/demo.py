"""The demo: the selection to use on real data, the paper's selection beside it, and a real study."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from .. import BRBVSSelector, CopulaSurvivalRegressor
from .._common import EQUATIONS
from .._present.summary import Section, Summary
from .._report import Analysis, comparisons
from ..datasets import load_retinopathy, make_bivariate_survival
from . import output
from .console import Console
from .flags import Options
from .inputs import verbosity
from .output import Result

_ADVICE = "brbvs select FILE"
_EYES = ("laser", "no laser")

Fitter = Callable[..., Any]


def run(options: Options, console: Console) -> Result:
    seed, analyses = options["random_state"], []
    if seed < 0:
        raise ValueError("--seed must not be negative.")

    def fitted(estimator: Any, X: Any, y: Any, source: str, **settings: Any) -> Any:
        """`settings` are those that the report shows."""
        n_known = len(console.warnings)
        estimator.set_params(**settings).fit(X, y)
        analyses.append(Analysis(estimator, X, y, settings, console.warnings[n_known:], source))
        return estimator

    first, correlated = _correlated(fitted, seed, verbosity(options))
    second, sets = _strategies(fitted, seed, verbosity(options))
    X, y = load_retinopathy(return_X_y=True)
    by_eye = X.rename(columns={"risk1": "risk_1", "risk2": "risk_2"})
    settings: Options = {"formula1": "type + risk", "formula2": "type + risk"}
    fitted(
        CopulaSurvivalRegressor(),
        by_eye,
        y,
        "the Diabetic Retinopathy Study",
        **settings,
        margin_names=_EYES,
        treated=1,
    )
    analyses[-1] = replace(analyses[-1], tables=comparisons.tables(analyses[-1], [12, 24, 48]))
    effect, compared = output.comparison(analyses[-1])
    apart = CopulaSurvivalRegressor(formula1="type + risk1", formula2="type + risk2", margin_names=_EYES)
    text, content = output.estimator(apart.fit(X, y), False)
    eyes = "197 people: months to loss of sight in the eye treated by laser (margin 1) and in the other."
    third = Summary("3. The Diabetic Retinopathy Study", [("", eyes)])
    text = f"{effect}The next model gives each eye a baseline and effects of its own.\n\n{text}"
    ending = f"Next, with your own data: {_ADVICE} --report out.html"
    content = {"seed": seed, **sets, "retinopathy": content, "correlated": correlated, **compared}
    return Result("\n\n".join(map(str, (first, second, third, text, ending))), content, analyses)


def _correlated(fitted: Fitter, seed: int, verbose: int) -> tuple[Summary, Options]:
    study = make_bivariate_survival("correlated", random_state=seed)
    selector = BRBVSSelector(verbose=verbose)
    fitted(selector, study.data, study.target, "simulated correlated features", random_state=seed)
    sets = selector.credible_sets_
    true = [
        [name for name in row.features if name in study.support[row.equation]] for row in sets.itertuples()
    ]
    table = pd.DataFrame({"equation": sets["equation"], "credible set": sets["features"], "truth": true})
    n_found = len(table[["equation", "truth"]].explode("truth").dropna().drop_duplicates())
    opening = (
        f"600 subjects, each with two censored event times; seed {seed}. Neighbouring features have a correlation of "
        f"0.95, as markers and genes often do. This is what to run on such data:\n\n    {_ADVICE}\n"
    )
    comment = (
        "\nThe data often cannot tell a feature from its neighbours, so each signal gets a credible set, which holds "
        f"a true feature with a probability of 95%. These sets hold {n_found} of the 8 true effects."
    )
    sections: list[Section] = [("", opening), ("", table), ("", comment)]
    summary = Summary("1. Selection among 500 correlated features", sections)
    return summary, {"truth": study.support, "selected": selector.selected_, "credible_sets": sets}


def _strategies(fitted: Fitter, seed: int, verbose: int) -> tuple[Summary, Options]:
    study = make_bivariate_survival("A", 800, 200, random_state=seed)
    sets = {"truth": study.support}
    as_in_paper = {"copula": "C0", "margins": ("PH", "PO"), "kmax": 6, "refit": False}
    for strategy, settings in (("marginal", as_in_paper), ("conditional", {})):
        source = f"simulation A, {strategy} strategy"
        selector = BRBVSSelector(verbose=verbose)
        sets[strategy] = fitted(
            selector, study.data, study.target, source, **settings, random_state=seed
        ).selected_
    table = pd.DataFrame({name: [sorted(chosen[e]) for e in EQUATIONS] for name, chosen in sets.items()})
    table.insert(0, "equation", EQUATIONS)
    size = f"800 subjects and 200 features; seed {seed}.\n"
    comment = (
        "\nThe marginal strategy is the paper's. It ranks features one at a time, so it can keep x2 for "
        "margin 2, which is only correlated with the true features. The conditional strategy, which "
        "is the default, tests them given those already chosen."
    )
    sections: list[Section] = [("", size), ("", table), ("", comment)]
    return Summary("2. The paper's simulation, by both strategies", sections), sets
