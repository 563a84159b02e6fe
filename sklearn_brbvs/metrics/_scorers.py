"""The scores as scikit-learn scorers."""

import re
from functools import partial
from operator import methodcaller
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from .._checks import between, finite_times, margin_index
from .._common import Array, listing
from .._data.sample import read_clusters
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import fitted_model, for_scores, incidence_after_other, read_outcomes, unwrap
from . import _brier as brier
from ._concordance import areas, concordance
from ._outcomes import Scored, chance_of_no_event
from ._states import moved_to_visits

_LIKELIHOOD, _CONCORDANCE = "log_likelihood", "concordance_index"
_BRIER, _INTEGRATED, _JOINT = "neg_brier_score", "neg_integrated_brier_score", "neg_joint_brier_score"
_AUC, _CONDITIONAL = "time_dependent_auc", "neg_conditional_brier_score"
# Each score's spellings, and its options.
_SCORES = {
    _LIKELIHOOD: ("log_likelihood|loglik|likelihood", ()),
    _CONCORDANCE: ("concordance(_index)?|c_?index", ("margin",)),
    _BRIER: ("(neg_)?brier(_score)?", ("margin", "times")),
    _INTEGRATED: ("(neg_)?(ibs|integrated_brier(_score)?)", ("margin", "times")),
    _JOINT: ("(neg_)?joint_brier(_score)?", ("times", "times1", "times2")),
    _AUC: ("(time_dependent_)?auc", ("margin", "times")),
    _CONDITIONAL: ("(neg_)?conditional_brier(_score)?", ("margin", "times", "landmark")),
}
_GRID_POINTS = 50


def get_scorer(
    name: str,
    *,
    margin: int | str | None = None,
    times: Any = None,
    times1: Any = None,
    times2: Any = None,
    landmark: float | None = None,
) -> "Scorer":
    """A scorer for ``scoring=``. Greater is better, so Brier scores are negated, under any of their names.

    It finds the model as :func:`unwrap` does, takes ``sample_weight``, and can be pickled. Where death can
    prevent an event, it scores the cumulative incidence. Rows may outlast the model's follow-up, so it extrapolates for
    them whatever its `extrapolate` says.

    Parameters
    ----------
    name : str
        ``"log_likelihood"``, ``"concordance_index"``, ``"brier_score"``, ``"integrated_brier_score"``,
        ``"joint_brier_score"``, ``"conditional_brier_score"`` or ``"time_dependent_auc"``. ``_index``, ``_score`` and
        ``time_dependent_`` may be left out, and a Brier score may start with ``neg_``.
    margin : {1, 2, "both"}, optional
        By default the mean of the margins' scores. The likelihood and the joint score are of the pair.
    times : float or array, optional
        Where a Brier score or an AUC is taken; several are averaged, or integrated over. By default they come from the
        rows being scored: the median of each margin's observed event times, or for the integral 50 even steps
        from their 10th to their 90th percentile. A default that would be refused, between common visits, moves to the
        next visit.
    times1, times2 : float or array, optional
        For the joint score, in place of `times`, which is the same in both margins.
    landmark : float, optional
        For the conditional score. By default it is half the first of the `times`, which for this score are by default
        the 75th percentile of the margin's event times, or twice the landmark if that is later.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``. Under metadata routing it asks for ``sample_weight``,
        unless its ``set_score_request`` says otherwise.

    Examples
    --------
    >>> get_scorer("brier", margin=1, times=24)
    get_scorer('neg_brier_score', margin=1, times=[24.0])
    """
    spelling = name.strip().lower().replace("-", "_") if isinstance(name, str) else ""
    known = next((score for score, (pattern, _) in _SCORES.items() if re.fullmatch(pattern, spelling)), None)
    if known is None:
        raise ValueError(f"Unknown score {name!r}. Choose from {listing(_SCORES)}.")
    if isinstance(margin, str) and margin.lower() == "both":
        margin = None
    given = {"margin": margin, "times": times, "times1": times1, "times2": times2, "landmark": landmark}
    options = {key: value for key, value in given.items() if value is not None}
    allowed = _SCORES[known][1]
    if extra := [key for key in options if key not in allowed]:
        raise ValueError(f"{known} takes no {listing(extra)}. Its options are: {listing(allowed) or 'none'}.")
    if margin is not None:
        options["margin"] = margin_index(margin) + 1
    if landmark is not None:
        options["landmark"] = between("landmark", landmark, 0)
    if known == _JOINT and options:
        if set(options) not in ({"times"}, {"times1", "times2"}):
            raise ValueError("Give either times, for both margins, or times1 and times2.")
        pairs = brier.paired_times(options.get("times1", times), options.get("times2", times))
        options = {"times1": pairs[:, 0].tolist(), "times2": pairs[:, 1].tolist()}
    elif times is not None:
        points = brier.increasing_times(times) if known == _INTEGRATED else finite_times("times", times)
        options["times"] = points.tolist()
    return Scorer(known, options)


# Pickles name a function by its module, and must name only what is public.
get_scorer.__module__ = "sklearn_brbvs.metrics"


class Scorer:
    """What :func:`get_scorer` returns."""

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self._name, self._options = name, options
        self._request: bool | str | None = True

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self._options.items())
        return f"get_scorer({self._name!r}{options})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the public calls that make this scorer."""
        if self._request is True:
            return partial(get_scorer, self._name, **self._options), ()
        set_request = methodcaller("set_score_request", sample_weight=self._request)
        return set_request, (Scorer(self._name, self._options),)

    def __call__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, *, cluster: Any = None
    ) -> float:
        model, X = unwrap(estimator, X)
        if self._name == _LIKELIHOOD:
            return model.score(X, y, sample_weight, cluster=cluster)
        model = for_scores(model)
        outcomes, asked = read_outcomes(model, X, y), self._options.get("margin")
        read_clusters(cluster, len(outcomes))
        if self._name == _JOINT:
            return self._joint(model, X, Scored.of(outcomes, 0, sample_weight))
        margins = outcomes.margins if asked is None else [outcomes.margins.index(asked)]
        score = {_CONCORDANCE: _concordance, _CONDITIONAL: self._conditional}.get(self._name, self._at_times)
        return float(np.mean([score(model, X, Scored.of(outcomes, v, sample_weight)) for v in margins]))

    def _at_times(self, model: CopulaSurvivalRegressor, X: Any, scored: Scored) -> float:
        times, integrated = np.array(self._options.get("times", ())), self._name == _INTEGRATED
        if not len(times):
            ends = scored.event_quantiles([0.1, 0.9] if integrated else [0.5, 0.5])
            times = np.unique(np.linspace(ends[0], ends[1], _GRID_POINTS))
            times = moved_to_visits(scored, times, together=integrated)
        survival = chance_of_no_event(model, X, scored.margin, times)
        if self._name == _AUC:
            return areas(scored, np.apply_along_axis(_ranks_within_rounding, 0, -survival), times).mean()
        if integrated and len(times) > 1:
            return -brier.integrated_score(scored, survival, times)
        return -brier.marginal_scores(scored, survival, times).mean()

    def _conditional(self, model: CopulaSurvivalRegressor, X: Any, scored: Scored) -> float:
        brier.require_members(scored)
        times, landmark = np.array(self._options.get("times", ())), self._options.get("landmark")
        if not len(times):
            times = moved_to_visits(scored, np.maximum(scored.event_quantiles([0.75]), 2 * (landmark or 0)))
        if landmark is None:
            half = min(times) / 2
            (visit,) = moved_to_visits(scored, moved_to_visits(scored.other, np.array([half])))
            landmark = visit if visit < min(times) else half
        if scored.outcomes.margins.competing:
            survival = 1 - incidence_after_other(model, X, scored.margin, landmark, times)
        else:
            survival = model.predict_conditional_survival(
                X, times, margin=scored.margin + 1, given=(0, landmark), survived=landmark
            )
        return -brier.conditional_scores(scored, survival, times, landmark).mean()

    def _joint(self, model: CopulaSurvivalRegressor, X: Any, margin1: Scored) -> float:
        margin1.outcomes.margins.require_pair("The joint Brier score")
        first, second = self._options.values() or (
            moved_to_visits(scored, scored.event_quantiles([0.5])) for scored in (margin1, margin1.other)
        )
        margins = margin1.outcomes.margins
        if any(map(margins.faces_death, margins)) and not self._options:
            first = second = np.minimum(first, second)
        pairs = brier.paired_times(first, second)
        survival = (
            _chance_of_neither(model, X, pairs)
            if margins.competing
            else model.predict_joint_survival(X, *pairs.T)
        )
        return -float(brier.joint_scores(margin1, survival, pairs).mean())

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Under metadata routing: True to take ``sample_weight``, False to go without, or a name to take it by."""
        MetadataRequest(owner=repr(self)).score.add_request(param="sample_weight", alias=sample_weight)
        self._request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._request)
        return request

    def _accept_sample_weight(self) -> bool:
        """With routing off, a search with several scorers asks each of them this."""
        return True


def _chance_of_neither(model: CopulaSurvivalRegressor, X: Any, pairs: Array) -> Array:
    times, others = pairs.T
    if (times != others).any():
        raise ValueError(
            "Where death competes with both margins, the model gives the chance of both events only by one and the "
            "same time. Give times in place of times1 and times2."
        )
    first, second = (model.predict_cumulative_incidence(X, times, margin=margin) for margin in (1, 2))
    return (1 - first - second + model.predict_joint_incidence(X, times)).clip(0, 1)


def _concordance(model: CopulaSurvivalRegressor, X: Any, scored: Scored) -> float:
    design, margin = fitted_model(model).design, scored.margin
    if scored.outcomes.margins.faces_death(margin):
        risk = model.predict_cumulative_incidence(X, scored.event_quantiles(1.0), margin=margin + 1)[:, 0]
    elif len(design.strata_labels[margin]) > 1 or any(
        margin in change.margins for change in design.time_varying
    ):
        # Only a summary of the whole curve compares rows whose curves may cross.
        risk = -model.predict_restricted_mean(X, float(scored.event_quantiles(1.0)))[:, margin]
    else:
        risk = model.predict_risk(X)[:, margin]
    return concordance(scored, _ranks_within_rounding(risk))


def _ranks_within_rounding(risk: Array) -> Array:
    """A matrix product can give equal rows different last digits, which must not break their tie."""
    values, places = np.unique(risk, return_inverse=True)
    apart = np.diff(values) > 1e-13 * np.maximum(np.abs(values[1:]), np.median(np.abs(values)))
    return np.append(0, np.cumsum(apart))[places]
