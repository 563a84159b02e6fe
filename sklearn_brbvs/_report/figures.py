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
from .._common import Array
from .._data.death import selected_by_other
from .._data.outcomes import outcomes_of
from .._data.sample import row_weights
from .._data.target import as_target, bounds
from .._estimators.unwrap import fitted_model, unwrap
from .._messages import message_of, published
from .._present.labels import equation_title
from .._present.tables import varying_columns
from ..plotting._display import figure_size
from ..plotting._effects import effect_rows, smooth_terms
from ..plotting._selection import ranked_equations
from .analysis import Analysis
from .words import Names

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
    wide = ' class="wide"' * (width > _WIDE_INCHES)
    return (
        f'<img{wide} alt="{escape(alt)}" width="{width * _PIXELS_AN_INCH:.0f}" '
        f'height="{height * _PIXELS_AN_INCH:.0f}" src="data:image/png;base64,{data}">'
    )


def of_selection(gallery: Gallery, selector: Any) -> str:
    if isinstance(selector, StepwiseCopulaSelector):
        first, last = selector.steps_["criterion"].iloc[[0, -1]]
        alt = f"The criterion at each step, from {first:.1f} to {last:.1f}"
        draw = partial(plotting.StepwisePathDisplay.from_estimator, selector)
        return gallery.figure("Stepwise path", "The criterion after each addition or removal.", {alt: draw})
    if not isinstance(selector, BRBVSSelector):
        return ""

    def panels(alt: str, display: Any) -> dict[str, Draw]:
        return {
            f"{equation_title(equation, selector.margin_names_)}: {alt}": partial(
                display.from_estimator, selector, equation=equation
            )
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
    model, given = analysis.model, analysis.parameters
    terminal, display = given.get("terminal"), plotting.KaplanMeierDisplay
    caption = (
        "The chance of no event by each time, as the data show it without a model, with pointwise 95% bands."
    )
    if terminal:
        caption += " The margin that death ends shows its cumulative incidence instead."
    margins, y = _margins(analysis.margin_names), as_target(analysis.y)
    seen = outcomes_of(y[row_weights(analysis.sample.get("sample_weight"), len(y)) > 0])
    biased = [(m, title) for m, title in margins if terminal != 3 - m and selected_by_other(seen, m - 1)]
    reason = (
        "Entry needed the other margin to be event-free too, which biases an observed curve if the two times are "
        f"dependent. So there is none for {' or '.join(title for _, title in biased)}."
    )
    if biased:
        caption = (
            f"{caption} {reason}"
            if terminal or len(biased) == 1
            else f"The chance of no event by each time. {reason}"
        )
    if model is not None and model.convergence_.converged:
        draw = partial(display.from_estimator, analysis.result, analysis.X, analysis.y)
        caption += " The model's curves are means over the same subjects" + (
            ", and allow for those who could not enter." if biased else "."
        )
    else:
        margins = [margin for margin in margins if margin not in biased]
        draw = partial(
            display.from_outcomes,
            analysis.y,
            terminal=terminal,
            margin_names=analysis.margin_names,
            weight_type=analysis.weight_type or "auto",
        )
    panels: dict[str, Draw] = {"Both margins' observed curves over time": partial(draw, **analysis.sample)}
    if terminal or len(margins) < 2:
        panels = {
            f"{title}: the observed curve over time": partial(draw, margin=margin, **analysis.sample)
            for margin, title in margins
        }
    return gallery.figure("Observed curves", caption, panels) or f"<p>{escape(reason)}</p>\n"


def of_model(gallery: Gallery, analysis: Analysis) -> str:
    model, X = unwrap(analysis.result, analysis.X)
    return _effects(gallery, model, analysis.robust) + _predictions(gallery, model, X, as_target(analysis.y))


def of_checks(gallery: Gallery, analysis: Analysis) -> str:
    (model, X), y = unwrap(analysis.result, analysis.X), analysis.y
    margins, design = _margins(model.margin_names_), fitted_model(model).design
    time = float(f"{min(model.follow_up_) / 2:.2g}")
    calibration = {
        f"{title}: observed against predicted risk": partial(
            plotting.CalibrationDisplay.from_estimator, model, X, y, time, margin=margin, **analysis.sample
        )
        for margin, title in margins
        if design.inputs_of(margin - 1)
    }
    residuals = {
        f"{title}: the residuals' cumulative hazard against the diagonal": partial(
            plotting.ResidualDisplay.from_estimator, model, X, y, margin=margin
        )
        for margin, title in margins
    }
    return gallery.figure(
        "Calibration",
        f"Observed against predicted risk by time {time:g}, about half of the follow-up, in groups of like risk. These "
        "are the subjects of the fit, so the model may do worse on new ones.",
        calibration,
    ) + gallery.figure(
        "Cox-Snell residuals",
        "A margin that fits follows the diagonal. The right end rests on few subjects, and strays.",
        residuals,
    )


def _margins(names: Names) -> list[tuple[int, str]]:
    return [(margin, equation_title(f"margin{margin}", names)) for margin in (1, 2)]


def _effects(gallery: Gallery, model: Any, robust: bool) -> str:
    title = partial(equation_title, margin_names=model.margin_names_)
    sizes = effect_rows(model.coef_table())["equation"].value_counts(sort=False)
    coefficients = {
        f"{title(equation)}: each term's estimate and interval, as in the table": partial(
            plotting.CoefficientDisplay.from_estimator, model, equation=equation, ratios=True, robust=robust
        )
        for equation in sizes.index[sizes <= _MOST_TERMS]
    }
    smooths = smooth_terms(model)
    changes = {
        f"{title(equation)}: the effect of {name} over time": partial(
            plotting.TimeVaryingEffectDisplay.from_estimator,
            model,
            name,
            margin=2 if equation == "margin2" else 1,
        )
        for equation, name, _ in varying_columns(fitted_model(model))[:_MOST_SMOOTHS]
    }
    curves = {
        f"{title(equation)}: the curve of {term}": partial(
            plotting.SmoothEffectDisplay.from_estimator, model, term, equation=equation
        )
        for equation, term in smooths[:_MOST_SMOOTHS]
    }
    return (
        gallery.figure(
            "Effects",
            "For one unit of each term, or against the reference level. In a margin, right of the dashed line means "
            "an earlier event."
            + f" Equations with over {_MOST_TERMS} terms are only in the tables."
            * (len(coefficients) < len(sizes)),
            coefficients,
        )
        + gallery.figure(
            "Smooth effects",
            "Centred curves with pointwise bands."
            + f" These are the first {len(curves)} of {len(smooths)}." * (len(curves) < len(smooths)),
            curves,
        )
        + gallery.figure(
            "Effects over time",
            "Each coefficient from the first event to the last, with a pointwise band.",
            changes,
        )
    )


def _predictions(gallery: Gallery, model: Any, X: Any, y: Array) -> str:
    risk, X = model.predict_risk(X), X.tocsr() if sparse.issparse(X) else X

    def at(values: Array, share: float) -> int:
        return int(np.argsort(values, kind="stable")[round(share * (len(values) - 1))])

    ends, curves = [], {}
    for margin, title in _margins(model.margin_names_):
        times = np.concatenate(bounds(y, margin))
        ends.append(times[np.isfinite(times)].max())
        risks = risk[:, margin - 1]
        chosen = (
            {name: at(risks, share) for name, share in _PERCENTILES.items()}
            if np.ptp(risks)
            else {"Every subject": 0}
        )
        curves[f"{title}: predicted survival over time"] = partial(
            plotting.SurvivalCurveDisplay.from_estimator,
            model,
            _safe_indexing(X, list(chosen.values())),
            ends[-1],
            margin=margin,
            names=list(chosen),
        )
    middle = at(risk.sum(axis=1), 0.5)
    subject = _safe_indexing(X, [middle])
    # Later than this the contours would crowd into a corner.
    reach = np.minimum(ends, model.predict_quantile(subject, 0.85)[0])
    dependence: dict[str, Draw] = {
        "Contours of the joint survival function": partial(
            plotting.JointSurvivalDisplay.from_estimator, model, subject, *reach
        ),
        "Contours of the fitted copula's density": partial(
            plotting.CopulaDensityDisplay.from_estimator, model, X
        ),
    }
    return gallery.figure(
        "Predicted survival",
        "For the subjects at these percentiles of each margin's risk, or the first subject where all have the "
        "same, until the end of follow-up."
        + " Net survival is that of a world without death, and no risk."
        * any(map(fitted_model(model).is_net, (0, 1))),
        curves,
    ) + gallery.figure(
        "Dependence",
        "The joint survival of a subject of median risk, and the copula's density with normal "
        "margins. In the density, lower left is where both events are late, and upper right where both are early.",
        {} if model.copula_ == "I" else dependence,
    )
