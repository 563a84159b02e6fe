"""A scan as tasks, whose results come a span of features at a time."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._parallel.runner import Runner
from ..._parallel.workers import Results
from ..features import LIGHT_SPAN, Features
from ..study import Study
from ..survey import repeats_outcome, survey
from .by_saddlepoint import saddlepoint_scan
from .by_score import score_scan
from .setting import Setting, least_log_p

_MAY_LEAK_BELOW = 1e-3
_SAMPLED_MARKERS = 200


def scan_features(features: Features, setting: Setting) -> Results:
    """See `Setting.untested`."""
    results = (saddlepoint_scan if setting.saddlepoint else score_scan)(features, setting)
    doubted = (least_log_p(results) < np.log(_MAY_LEAK_BELOW)) | (
        np.isnan(results["chi2"]) & (results["df"] > 0)
    )
    results["leaks"][doubted] = repeats_outcome(features.take(doubted), setting.model.times)
    results["few_carriers"] &= np.isfinite(results["chi2"])
    return results


def scan_in_spans(runner: Runner, setting: Setting, receive: Callable[[slice, Results], None]) -> None:
    """The spans come in any order."""
    spans = runner.data.spans(LIGHT_SPAN)
    tasks = [(span,) for span in spans]
    runner.stream(
        "Scanning", _span_task, setting, tasks, lambda number, results: receive(spans[number], results)
    )


def _span_task(features: Features, setting: Setting, span: slice) -> Results:
    return scan_features(features.take(span), setting)


def features_digest(study: Study, described: Any = None) -> str:
    """Of the values. Markers whose counts are `described` by an array need only a sample of them read."""
    features = study.candidates.features
    if described is None:
        return hashlib.sha256(study.survey.digest.tobytes()).hexdigest()
    n_others = study.candidates.table.n_columns - len(described)
    sampled = (features.ids < n_others) | (features.ids % max(len(features) // _SAMPLED_MARKERS, 1) == 0)
    found = survey(Runner(features.take(sampled), 1), study.model.times)
    return hashlib.sha256(found.digest.tobytes() + described.tobytes()).hexdigest()
