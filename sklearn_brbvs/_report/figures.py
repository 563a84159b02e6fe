"""The figures of each kind of analysis, with their captions."""

import base64
import warnings
from collections.abc import Callable, Mapping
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
from .._data.death import selected_by_other
from .._data.sample import row_weights
from .._data.target import as_target
from .._estimators.unwrap import fitted_model, unwrap
from .._messages import message_of, published
from .._present.labels import place, sentence
from .._present.tables import varying_columns
from ..plotting._display import figure_size
from ..plotting._effects import effect_rows, smooth_terms
from ..plotting._selection import ranked_equations
from .analysis import Analysis

Draw = Callable[..., Any]  # takes ax, and gives a display

_DPI, _PIXELS_AN_INCH = 160, 92
_WIDE_INCHES = 6
_MOST_TERMS, _MOST_SMOOTHS = 60, 12
_PERCENTILES = {"10th percentile": 0.1, "Median risk": 0.5, "90th percentile": 0.9}


class Gallery:
    """Numbers a page's figures. Each panel is an image of its own, so that they wrap on a narrow screen."""

    def __init__(self) -> None:
        self._count = 0

    def figure(self, title: str, caption: str, panels: Mapping[str, Draw]) -> str:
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
            f"<figcaption>{heading} {escape(caption)}</figcaption></figure>\n"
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


def of_selection(gallery: Gallery, analysis: Analysis) -> str:
    selector = analysis.result
    if isinstance(selector, StepwiseCopulaSelector):
        first, last = selector.steps_["criterion"].iloc[[0, -1]]
        alt = f"The criterion at each step, from {first:.1f} to {last:.1f}"
        draw = partial(plotting.StepwisePathDisplay.from_estimator, selector)
        return gallery.figure("Stepwise path", "The criterion after each addition or removal.", {alt: draw})
    if not isinstance(selector, BRBVSSelector):
        return ""

    def panels(alt: str, display: Any) -> dict[str, Draw]:
        return {
            _alt(analysis, equation, alt): partial(display.from_estimator, selector, equation=equation)
            for equation in ranked_equations(selector)
        }

    cut = (
        "The rankings are given the final model, and tests decided the size."
        if hasattr(selector, "evidence_")
        else "The size rule cuts where the share drops."
    )
    return (
        gallery.figure(
            "Inclusion probabilities",
            "The probability that each feature has an effect. Features of one colour and shape are a credible set: "
            "with a probability of at least 95%, one of them has an effect. Selected features have a black edge.",
            panels("each feature's inclusion probability", plotting.InclusionDisplay)
            if hasattr(selector, "inclusion_")
            else {},
        )
        + gallery.figure(
            "Selection frequencies",
            f"How often each feature ranked at the top, in {selector.n_subsamples_} subsamples. "
            "Filled bars are the selected features.",
            panels("bars of the leading features' selection frequencies", plotting.SelectionFrequencyDisplay),
        )
        + gallery.figure(
            "Stability of the top sets",
            f"For each size k, the share of subsamples whose top k features are the commonest such set. {cut}",
            panels("the share with the commonest top set, by its size", plotting.SelectionPathDisplay),
        )
    )


def of_scan(gallery: Gallery, results: pd.DataFrame, X: Any) -> str:
    markers = None if isinstance(X, pd.DataFrame) else getattr(X, "markers", None)
    manhattan = partial(plotting.ManhattanDisplay.from_results, results, markers)
    return gallery.figure(
        "Manhattan plot",
        "Each feature's test. The dashed line is 5% after Bonferroni's correction.",
        {"Each feature's p-value on a logarithmic scale, by its position": manhattan},
    ) + gallery.figure(
        "QQ plot",
        "Points leave the band at the right end if a few features matter. If they leave it all along, suspect "
        "confounding, such as population structure.",
        {"Observed against expected p-values": partial(plotting.QQDisplay.from_results, results)},
    )


def of_data(gallery: Gallery, analysis: Analysis) -> str:
    model, margins, display = analysis.model, analysis.margins, plotting.KaplanMeierDisplay
    seen = analysis.outcomes.take(
        row_weights(analysis.sample.get("sample_weight"), len(analysis.outcomes)) > 0
    )
    if margins.episodes and pd.Index(analysis.sample["cluster"])[analysis.outcomes.events[0]].has_duplicates:
        return ""  # events that recur have no chance of no event
    biased = [
        v for v in margins if not (margins.single or margins.cut_short(v)) and selected_by_other(seen, v)
    ]
    caption = [
        "The chance of no event by each time, as the data show it without a model, with pointwise 95% bands."
    ]
    if margins.death is not None:
        caption.append("The margin that death ends shows its cumulative incidence instead.")
    if len(biased) == 2:
        caption = ["The chance of no event by each time."]
    if biased:
        caption.append(
            "Entry needed the other margin to be event-free too, which biases an observed curve if the two times are "
            f"dependent. So there is none for {' or '.join(map(analysis.place, biased))}."
        )
    # A mean of the model's curves over start-stop rows would describe no subject.
    if model is not None and model.convergence_.converged and not margins.episodes:
        shown, draw = list(margins), partial(display.from_estimator, analysis.result, analysis.X, analysis.y)
        ending = ", and allow for those who could not enter" if biased else ""
        caption.append(f"The model's curves are means over the same subjects{ending}.")
    else:
        shown = [margin for margin in margins if margin not in biased]
        y = margins.attached_to(as_target(analysis.y))
        draw = partial(display.from_outcomes, y, weight_type=analysis.weight_type or "auto")
    if not shown:
        return f"<p>{escape(caption[-1])}</p>\n"
    panels = {"Both margins' observed curves over time": partial(draw, **analysis.sample)}
    if margins.death is not None or len(shown) == 1:
        panels = {
            _alt(analysis, EQUATIONS[v], "the observed curve over time"): partial(
                draw, margin=v + 1, **analysis.sample
            )
            for v in shown
        }
    return gallery.figure("Observed curves", " ".join(caption), panels)


def of_model(gallery: Gallery, analysis: Analysis) -> str:
    model, X = unwrap(analysis.result, analysis.X)
    # A curve holds its row's covariates for all time, which a subject with start-stop rows does not.
    return _effects(gallery, analysis) + (
        "" if analysis.margins.episodes else _predictions(gallery, analysis, model, X)
    )


def of_checks(gallery: Gallery, analysis: Analysis) -> str:
    (model, X), y, margins = unwrap(analysis.result, analysis.X), analysis.y, analysis.margins
    time = float(f"{min(model.follow_up_) / 2:.2g}")
    calibration = {
        _alt(analysis, EQUATIONS[v], "observed against predicted risk"): partial(
            plotting.CalibrationDisplay.from_estimator, model, X, y, time, margin=v + 1, **analysis.sample
        )
        for v in margins
        if fitted_model(model).design.inputs_of(v) and not margins.episodes
    }
    residuals = {
        _alt(analysis, EQUATIONS[v], "the residuals' cumulative hazard against the diagonal"): partial(
            plotting.ResidualDisplay.from_estimator, model, X, y, margin=v + 1
        )
        for v in margins
    }
    return gallery.figure(
        "Calibration",
        f"Observed against predicted risk by time {time:g}, about half of the follow-up, in groups of like risk. These "
        "are the subjects of the fit, so the model may do worse on new ones.",
        calibration,
    ) + gallery.figure(
        "Cox-Snell residuals",
        "Where the model fits, they follow the diagonal. The right end rests on few subjects, and strays.",
        residuals,
    )


def _effects(gallery: Gallery, analysis: Analysis) -> str:
    model, alt = analysis.model, partial(_alt, analysis)
    sizes, smooths = effect_rows(model.coef_table())["equation"].value_counts(sort=False), smooth_terms(model)
    forest = partial(plotting.CoefficientDisplay.from_estimator, model, ratios=True, robust=analysis.robust)
    coefficients = {
        alt(equation, "each term's estimate and interval, as in the table"): partial(
            forest, equation=equation
        )
        for equation in sizes.index[sizes <= _MOST_TERMS]
    }
    curves = {
        alt(equation, f"the curve of {term}"): partial(
            plotting.SmoothEffectDisplay.from_estimator, model, term, equation=equation
        )
        for equation, term in smooths[:_MOST_SMOOTHS]
    }
    changes = {
        alt(equation, f"the effect of {name} over time"): partial(
            plotting.TimeVaryingEffectDisplay.from_estimator, model, name, margin=change.margins[0] + 1
        )
        for equation, name, change in varying_columns(fitted_model(model))[:_MOST_SMOOTHS]
    }
    of_terms = "For one unit of each term, or against the reference level. "
    of_terms += "Right" if analysis.margins.single else "In a margin, right"
    of_terms += " of the dashed line means an earlier event."
    if len(coefficients) < len(sizes):
        of_terms += f" Equations with over {_MOST_TERMS} terms are only in the tables."
    of_curves = "Centred curves with pointwise bands."
    if len(curves) < len(smooths):
        of_curves += f" These are the first {len(curves)} of {len(smooths)}."
    of_changes = "Each coefficient from the first event to the last, with a pointwise band."
    return (
        gallery.figure("Effects", of_terms, coefficients)
        + gallery.figure("Smooth effects", of_curves, curves)
        + gallery.figure("Effects over time", of_changes, changes)
    )


def _predictions(gallery: Gallery, analysis: Analysis, model: Any, X: Any) -> str:
    risk, X = model.predict_risk(X), X.tocsr() if sparse.issparse(X) else X
    state, ends, curves = fitted_model(model), analysis.outcomes.last.max(axis=1), {}

    def at(values: Array, share: float) -> int:
        return int(np.argsort(values, kind="stable")[round(share * (len(values) - 1))])

    for v in state.margins:
        rows = {name: at(risk[:, v], share) for name, share in _PERCENTILES.items()}
        rows = rows if np.ptp(risk[:, v]) else {"Every subject": 0}
        subjects = _safe_indexing(X, list(rows.values()))
        curves[_alt(analysis, EQUATIONS[v], "predicted survival over time")] = partial(
            plotting.SurvivalCurveDisplay.from_estimator,
            model,
            subjects,
            ends[v],
            margin=v + 1,
            names=list(rows),
        )
    caption = (
        "For the subjects at these percentiles of the risk, or the first subject where all have the same, until the "
        "end of follow-up."
    )
    if any(map(state.is_net, state.margins)):
        caption += " Net survival is that of a world without death, and no risk."
    html = gallery.figure("Predicted survival", caption, curves)
    if not state.fit.structure.joint:
        return html
    subject = _safe_indexing(X, [at(risk.sum(axis=1), 0.5)])
    # Later than this the contours would crowd into a corner.
    until = np.minimum(ends, model.predict_quantile(subject, 0.85)[0])
    joint = partial(plotting.JointSurvivalDisplay.from_estimator, model, subject, *until)
    density = partial(plotting.CopulaDensityDisplay.from_estimator, model, X)
    return html + gallery.figure(
        "Dependence",
        "The joint survival of a subject of median risk, and the copula's density with normal margins. In the "
        "density, lower left is where both events are late, and upper right where both are early.",
        {
            "Contours of the joint survival function": joint,
            "Contours of the fitted copula's density": density,
        },
    )
