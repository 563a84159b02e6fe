"""The figures of each kind of analysis, with their captions."""

import base64
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from html import escape
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from .. import BRBVSSelector, StepwiseCopulaSelector, plotting
from .._common import EQUATIONS, Array
from .._data.target import as_target
from .._estimators.unwrap import fitted_model, for_figures, predictable_until, unwrap
from .._messages import message_of, published
from .._present.labels import place, sentence, whole_term_labels
from .._present.tables import MOST_SHRUNK, every_coefficient, time_varying_columns
from ..plotting._display import figure_size
from ..plotting._effects import effect_rows, smooth_terms
from ..plotting._selection import ranked_equations
from . import comparisons
from .analysis import Analysis
from .tables import biased_curves

Draw = Callable[..., Any]  # takes ax, and gives a display
Plate = tuple[str, str, Mapping[str, Draw]]  # a figure's title, caption and panels

_DPI, _PIXELS_AN_INCH = 160, 92
_WIDE_INCHES = 6
_MOST_TERMS, _MOST_SMOOTHS = 60, 12
_PERCENTILES = {"10th percentile": 0.1, "Median risk": 0.5, "90th percentile": 0.9}


class Gallery:
    """Numbers a page's figures. Each panel is an image of its own, so that they wrap on a narrow screen."""

    def __init__(self) -> None:
        self._count = 0

    def figure(
        self, title: str, caption: str, panels: Mapping[str, Draw], wording: Callable[[str], str] = str
    ) -> str:
        """`panels` maps each image's alternative text to what draws it."""
        if not panels:
            return ""
        self._count += 1
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                images = "".join(_image(alt, draw) for alt, draw in panels.items())
            except ValueError as error:
                # As at the edge of a copula's range. The tables must not be lost for it.
                images, caption = "", f"This figure could not be drawn. {published(message_of(error))}"
        for note in dict.fromkeys(_note(w) for w in caught if issubclass(w.category, UserWarning)):
            caption += f" {note}"
        heading = f"<b>Figure {self._count}. {escape(title)}.</b>"
        return (
            f'<figure><div class="panels">{images}</div>'
            f"<figcaption>{heading} {escape(wording(caption))}</figcaption></figure>\n"
        )


def _note(warning: warnings.WarningMessage) -> str:
    message = published(message_of(raised) if isinstance(raised := warning.message, Warning) else raised)
    if "missing from" in message or "does not support" in message:
        return "The figure's font lacks some characters; the tables have the full names."
    return message


def _image(alt: str, draw: Draw) -> str:
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context("default"):
        figure, png = Figure(layout="constrained"), BytesIO()
        width, height = figure_size(draw(ax=figure))
        figure.set_size_inches(width, height)
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    wide = ' class="wide"' if width > _WIDE_INCHES else ""
    return (
        f'<img{wide} alt="{escape(alt)}" width="{width * _PIXELS_AN_INCH:.0f}" '
        f'height="{height * _PIXELS_AN_INCH:.0f}" src="data:image/png;base64,{data}">'
    )


def _alt(analysis: Analysis, equation: str, text: str) -> str:
    return sentence(f"{place(equation, analysis.margins)}: {text}")


def _by_margin(analysis: Analysis, text: str, draw: Draw, margins: Iterable[int]) -> dict[str, Draw]:
    return {_alt(analysis, EQUATIONS[margin], text): partial(draw, margin=margin + 1) for margin in margins}


def of_selection(analysis: Analysis) -> Iterator[Plate]:
    selector = analysis.result
    if isinstance(selector, StepwiseCopulaSelector):
        first, last = selector.steps_["criterion"].iloc[[0, -1]]
        alt = f"The criterion at each step, from {first:.1f} to {last:.1f}"
        draw = partial(plotting.StepwisePathDisplay.from_estimator, selector)
        yield "Stepwise path", "The criterion after each addition or removal.", {alt: draw}
    if not isinstance(selector, BRBVSSelector):
        return

    def panels(alt: str, display: Any) -> dict[str, Draw]:
        draw = partial(display.from_estimator, selector)
        return {_alt(analysis, e, alt): partial(draw, equation=e) for e in ranked_equations(selector)}

    cut = "The size rule cuts where the share drops."
    if hasattr(selector, "inclusion_"):
        cut = "The rankings are given the final model, and tests decided the size."
        cut = "The rankings are given the final model." if selector.n_features_to_select else cut
        yield (
            "Inclusion probabilities",
            "The probability that each feature has an effect. Features of one colour and shape are a credible set: "
            "with a probability of at least 95%, one of them has an effect. Selected features have a black edge.",
            panels("each feature's inclusion probability", plotting.InclusionDisplay),
        )
    yield (
        "Selection frequencies",
        f"How often each feature ranked at the top, in {selector.n_subsamples_} subsamples. "
        "Filled bars are the selected features.",
        panels("bars of the leading features' selection frequencies", plotting.SelectionFrequencyDisplay),
    )
    yield (
        "Stability of the top sets",
        f"For each size k, the share of subsamples whose top k features are the commonest such set. {cut}",
        panels("the share with the commonest top set, by its size", plotting.SelectionPathDisplay),
    )


def of_scan(analysis: Analysis) -> Iterator[Plate]:
    markers = None if isinstance(analysis.X, pd.DataFrame) else getattr(analysis.X, "markers", None)
    manhattan = partial(plotting.ManhattanDisplay.from_results, analysis.result, markers)
    caption = "Each feature's test. The dashed line is 5% after Bonferroni's correction."
    yield "Manhattan plot", caption, {"Each p-value on a logarithmic scale, by position": manhattan}
    yield (
        "QQ plot",
        "Points leave the band at the right end if a few features matter. If they leave it all along, suspect "
        "confounding, such as population structure.",
        {"Observed against expected p-values": partial(plotting.QQDisplay.from_results, analysis.result)},
    )


def of_data(analysis: Analysis) -> Iterator[Plate]:
    model, margins, outcomes, sample = analysis.model, analysis.margins, analysis.outcomes, analysis.sample
    if margins.episodes and pd.Index(sample["cluster"])[outcomes.events[0]].has_duplicates:
        return  # events that recur have no chance of no event
    biased, display = biased_curves(analysis), plotting.KaplanMeierDisplay
    caption = f"The chance of {'the event before death' if margins.competing else 'no event'} by each time"
    caption += "." if len(biased) == 2 else ", as the data show it without a model, with pointwise 95% bands."
    if margins.death is not None:
        caption += " The margin that death ends shows its cumulative incidence instead."
    # A mean of the model's curves over start-stop rows would describe no subject.
    if model is not None and model.convergence_.converged and not margins.episodes:
        shown = list(margins)
        draw = partial(display.from_estimator, analysis.result, analysis.X, analysis.y, **sample)
        ending = ", and allow for those who could not enter" if biased else ""
        caption += f" The model's curves are means over the same subjects{ending}."
        if not model.extrapolate and any(len(s) > 1 for s in fitted_model(model).design.strata_labels):
            caption += " With strata, they end with the shortest follow-up."
    else:
        shown, y = [v for v in margins if v not in biased], margins.attached_to(as_target(analysis.y))
        draw = partial(
            display.from_outcomes, y, weight_type=analysis.learnt("weight_type") or "auto", **sample
        )
    if not any(map(margins.faces_death, margins)) and len(shown) == 2:
        yield "Observed curves", caption, {"Both margins' observed curves over time": draw}
    else:
        yield "Observed curves", caption, _by_margin(analysis, "the observed curve over time", draw, shown)


def of_groups(analysis: Analysis) -> Iterator[Plate]:
    if (by := analysis.by) is None:
        return
    model, X, y, display = analysis.model, analysis.X, analysis.y, plotting.KaplanMeierDisplay
    panels: dict[str, Draw] = {}
    caption, modelled = "As the data show them, without adjustment, and with pointwise 95% bands.", False
    for margin in comparisons.reported_margins(analysis):
        alt = _alt(
            analysis,
            "shared" if margin is None else EQUATIONS[margin],
            f"a curve for each level of {by.name}",
        )
        if margin is not None and model.convergence_.converged:
            keywords = {"margin": margin + 1, "by": by.of_margin(margin), **analysis.sample}
            panels[alt], modelled = partial(display.from_estimator, model, X, y, **keywords), True
        else:
            outcome, keywords = comparisons.observed(analysis, margin)
            panels[alt] = partial(display.from_outcomes, outcome, **keywords)
    if modelled:
        caption += (
            " The model's curves are means over each group's own subjects, so they are not standardised."
        )
    if any(map(analysis.margins.faces_death, analysis.margins)):
        caption += " Where death can prevent the event, the curves are cumulative incidences."
    yield f"Curves by {by.name}", caption, panels
    if comparisons.has_concordance(analysis) and model.convergence_.converged:
        draw = partial(
            plotting.ConcordanceDisplay.from_estimator, model, X, y, by=by.of_margin(0), **analysis.sample
        )
        caption = "The chance that a member has had the event by each time, given that the other has."
        yield (
            f"Casewise concordance by {by.name}",
            caption,
            {"The observed concordance and the model's": draw},
        )


def of_checks(analysis: Analysis) -> Iterator[Plate]:
    (model, X), y, margins = unwrap(analysis.result, analysis.X), analysis.y, analysis.margins
    if fitted_model(model).shrunk is not None:  # it has learnt these subjects too well
        return
    if not margins.episodes:
        # Where the clock is age, hardly an event comes in the first half of the follow-up.
        end, events = min(model.follow_up_), analysis.outcomes.upper[analysis.outcomes.events]
        time = float(f"{np.clip(np.median(events), end / 2, end * 0.8):.2g}")
        draw: Draw = partial(plotting.CalibrationDisplay.from_estimator, model, X, y, time, **analysis.sample)
        with_terms = [v for v in margins if fitted_model(model).design.inputs_of(v) and v != margins.gap]
        yield (
            "Calibration",
            f"Observed against predicted risk by time {time:g}, in groups of like risk. "
            "These are the subjects of the fit, so the model may do worse on new ones."
            + ("" if margins.gap is None else " The later gap time has no observed risk to compare with."),
            _by_margin(analysis, "observed against predicted risk", draw, with_terms),
        )
    draw = partial(
        plotting.ResidualDisplay.from_estimator, model, X, y, cluster=analysis.sample.get("cluster")
    )
    yield (
        "Cox-Snell residuals",
        "Where the model fits, they follow the diagonal. The right end rests on few subjects, and strays.",
        _by_margin(analysis, "the residuals' cumulative hazard against the diagonal", draw, margins),
    )


def of_effects(analysis: Analysis) -> Iterator[Plate]:
    model, alt = analysis.model, partial(_alt, analysis)
    sizes = effect_rows(every_coefficient(fitted_model(model), False, most=MOST_SHRUNK))[
        "equation"
    ].value_counts(sort=False)
    side = "Right" if analysis.margins.single else "In a margin, right"
    caption = "For one unit of each term, or against the reference level. "
    caption += f"{side} of the dashed line means an earlier event."
    if fitted_model(model).shrunk is not None:
        caption += f" Of the shrunken effects, each equation's {MOST_SHRUNK} most influential are shown."
    if len(shown := sizes.index[sizes <= _MOST_TERMS]) < len(sizes):
        caption += f" Equations with over {_MOST_TERMS} terms are only in the tables."
    draw: Draw = partial(
        plotting.CoefficientDisplay.from_estimator, model, ratios=True, robust=analysis.robust
    )
    yield "Effects", caption, {alt(e, "each estimate and interval"): partial(draw, equation=e) for e in shown}

    words = whole_term_labels(fitted_model(model))
    smooths, caption = smooth_terms(model), "Centred curves with pointwise bands."
    if len(smooths) > _MOST_SMOOTHS:
        smooths, caption = smooths[:_MOST_SMOOTHS], f"{caption} The first {_MOST_SMOOTHS} are shown."
    draw = partial(plotting.SmoothEffectDisplay.from_estimator, model)
    panels: dict[str, Draw] = {
        alt(e, words.get(term, term)): partial(draw, term, equation=e) for e, term in smooths
    }
    yield "Smooth effects", caption, panels

    draw = partial(plotting.TimeVaryingEffectDisplay.from_estimator, model)
    panels = {
        alt(equation, f"the effect of {words.get(name, name)} over time"): partial(
            draw, name, margin=change.margins[0] + 1
        )
        for equation, name, change in time_varying_columns(fitted_model(model))[:_MOST_SMOOTHS]
    }
    yield "Effects over time", "Each coefficient from the first event to the last, with its band.", panels


def of_predictions(analysis: Analysis) -> Iterator[Plate]:
    # A curve holds its row's covariates for all time, which no subject with start-stop rows does.
    if analysis.margins.episodes:
        return
    model, X = unwrap(analysis.result, analysis.X)
    risk, X = model.predict_risk(X), X.tocsr() if sparse.issparse(X) else X
    state, ends = fitted_model(model), analysis.outcomes.last.max(axis=1)

    def at(values: Array, shares: Iterable[float]) -> Any:
        order = np.argsort(values, kind="stable")
        return _safe_indexing(X, [int(order[round(share * (len(order) - 1))]) for share in shares])

    def curves(margin: int, ax: Any) -> Any:
        risks, end = risk[:, margin - 1], ends[margin - 1]
        shares = _PERCENTILES if np.ptp(risks) else {"Every subject": 0}
        display, subjects = plotting.SurvivalCurveDisplay, at(risks, shares.values())
        if not state.margins.faces_death(margin - 1):
            return display.from_estimator(model, subjects, end, margin=margin, names=list(shares), ax=ax)
        # The survival curve would be a net one, which is no patient's chance.
        times = np.linspace(0, end, 100)
        chance, *band = for_figures(model).predict_cumulative_incidence(
            subjects, times, margin=margin, return_interval=True
        )
        label, bands = "Cumulative incidence (95% band)", {margin: tuple(band)}
        titles = state.margins.names or (("Outcome",) if state.margins.single else None)
        return display(times, {margin: chance}, list(shares), bands, label, margin_names=titles).plot(ax)

    caption = "For the subjects at these percentiles of the risk, or the first if all have the same."
    what = "curves" if (mortal := any(map(state.margins.faces_death, state.margins))) else "survival"
    if mortal:
        caption += (
            " An event that death can prevent has its cumulative incidence, and its hazard gives the ranks."
        )
    yield (
        f"Predicted {what}",
        caption,
        _by_margin(analysis, f"predicted {what} over time", curves, state.margins),
    )
    if state.fit.structure.joint:
        subject = at(risk.sum(axis=1), [0.5])
        # Later than this the contours would crowd into a corner.
        until = np.minimum(ends, model.predict_quantile(subject, 0.85)[0])
        until = np.minimum(until, predictable_until(model, subject)[:, 0])
        joint = partial(plotting.JointSurvivalDisplay.from_estimator, model, subject, *until)
        density = partial(plotting.CopulaDensityDisplay.from_estimator, model, X)
        yield (
            "Dependence",
            "The joint survival of a subject of median risk, and the copula's density with normal margins. In the "
            "density, lower left is where both events are late, and upper right where both are early."
            + (" Both are net: they describe a world in which death prevents no event." if mortal else ""),
            {"Contours of the joint survival function": joint, "Contours of the copula's density": density},
        )
