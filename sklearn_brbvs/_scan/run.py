"""A scan as tasks, whose results come a span of features at a time."""

import hashlib
import zlib
from collections.abc import Callable

import numpy as np

from .._parallel.runner import Runner
from .._parallel.workers import Results
from .._search.features import LIGHT_SPAN, Features, for_every_feature
from .._search.study import Study
from .._search.survey import repeats_outcome
from .by_saddlepoint import saddlepoint_scan
from .by_score import score_scan
from .setting import Setting, least_log_p

_MAY_LEAK_BELOW = 1e-3


def scan_features(features: Features, setting: Setting) -> Results:
    """See `Setting.untested`."""
    results = (saddlepoint_scan if setting.saddlepoint else score_scan)(features, setting)
    failed = np.isnan(results["chi2"]) & (results["df"] > 0)
    doubted = failed | (least_log_p(results) < np.log(_MAY_LEAK_BELOW))
    results["leaks"][doubted] = repeats_outcome(features.take(doubted), setting.model.outcomes)
    results["few_carriers"] &= np.isfinite(results["chi2"])
    return results


def scan_in_spans(runner: Runner, setting: Setting, receive: Callable[[slice, Results], None]) -> None:
    """The spans come in any order."""
    spans = runner.data.spans(LIGHT_SPAN)
    tasks = [(span,) for span in spans]
    runner.map("Scanning", _span_task, setting, tasks, consume=lambda n, results: receive(spans[n], results))


def _span_task(features: Features, setting: Setting, span: slice) -> Results:
    return scan_features(features.take(span), setting)


def features_digest(study: Study, from_files: bool) -> str:
    """Of the values. A file gives them in the same type each time, so a plain checksum will do, and is quicker."""
    if from_files:
        sums = for_every_feature(study.runner, "Checking features", _checksums, ())["sums"]
    else:
        sums = study.survey.digest
    return hashlib.sha256(sums.tobytes()).hexdigest()


def _checksums(features: Features) -> Results:
    sums = [
        zlib.crc32(column.tobytes())
        for _, array in features.chunks()
        for column in np.moveaxis(array.read(features.source), 2, 0)
    ]
    return {"sums": np.array(sums, dtype="<u4")}
