"""A scan as tasks, whose results come a span of features at a time."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Array
from .._parallel.checkpoint import digest
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .._search.features import LIGHT_SPAN, Features, for_every_feature
from .._search.study import Study
from .._search.survey import repeats_outcome
from .adjusted import CovariateSpace
from .by_saddlepoint import saddlepoint_scan
from .by_score import score_scan
from .plan import ScanPlan, any_p_below
from .relatives import SKETCH_WIDTH, Relatives

_MAY_LEAK_BELOW = 1e-3
_MOST_SKETCHED = 5000  # features
# Of the tests that rest on the residuals' law. A checkpoint's spans from another revision are done again.
_REVISION = 2
# What a checkpoint that does not name these was made with.
_UNSTATED = {"n_basis": 10, "df": 3.0, "smoothing": None, "max_iter": 500}


def plan_scan(study: Study, robust: bool, saddlepoint: bool) -> ScanPlan:
    clusters, relatives = study.model.clusters, None
    if clusters is not None and np.bincount(clusters).max() > 1:
        sketch = _sketch(study.candidates.features, CovariateSpace.of(study.model))
        relatives = Relatives.of(clusters, sketch)
    return ScanPlan(study.model, study.fit, robust, saddlepoint, relatives)


def _sketch(features: Features, covariates: CovariateSpace) -> Array:
    """(rows, SKETCH_WIDTH): a random projection of what remains of single features from all over X."""
    plain = Features(features.source, tuple(a for a in features.arrays if a.width == 1 and not a.split))
    some = plain.take(slice(None, None, len(plain) // _MOST_SKETCHED + 1))
    rng, sketch = np.random.default_rng(0), np.zeros((len(covariates.weights), SKETCH_WIDTH), np.float32)
    for _, array in some.chunks():
        rest = covariates.adjust(array.read(features.source)[0, :, :, 0].T).rest
        sketch += rest.T @ rng.standard_normal((len(rest), SKETCH_WIDTH), np.float32)
    return sketch


def scan_features(features: Features, plan: ScanPlan) -> Results:
    """See `ScanPlan.untested`."""
    results = (saddlepoint_scan if plan.saddlepoint else score_scan)(features, plan)
    failed = np.isnan(results["chi2"]) & (results["df"] > 0)
    doubted = failed | any_p_below(results, _MAY_LEAK_BELOW)
    results["leaks"][doubted] = repeats_outcome(features.take(doubted), plan.model.outcomes)
    results["few_carriers"] &= np.isfinite(results["chi2"])
    return results


def scan_in_spans(runner: Runner, plan: ScanPlan, receive: Callable[[slice, Results], None]) -> None:
    """The spans come in any order."""
    spans = runner.data.spans(LIGHT_SPAN)
    tasks = [(span,) for span in spans]
    given = _method(plan) if plan.saddlepoint or plan.clustered else None
    runner.map(
        "Scanning",
        _span_task,
        plan,
        tasks,
        given=given,
        consume=lambda n, results: receive(spans[n], results),
    )


def _method(plan: ScanPlan) -> list[Any]:
    """What a span's results owe to more than the checkpoint's identity."""
    groups = None if plan.relatives is None else digest(np.array(plan.relatives.levels, dtype="<i8"))
    return [_REVISION, plan.model.margins_alone, groups]


def _span_task(features: Features, plan: ScanPlan, span: slice) -> Results:
    return scan_features(features.take(span), plan)


def scan_identity(study: Study, plan: ScanPlan, from_files: bool) -> dict[str, Any]:
    """For a checkpoint. A file gives its values in the same type each time, so a plain checksum will do."""
    spec = study.specification
    if from_files:
        sums = for_every_feature(study.runner, "Checking features", _checksums, ())["sums"]
    else:
        sums = study.survey.digest
    layout = np.concatenate([array.positions.ravel() for array in study.candidates.features.arrays])
    found = study.identity() | {"X": digest(sums), "feature_groups": digest(layout.astype("<i8"))}
    found |= {"test": "saddlepoint" if plan.saddlepoint else "score", "robust": plan.robust}
    used = vars(spec) | {"df": float(spec.settings["df"])}
    return found | {name: used[name] for name, usual in _UNSTATED.items() if used[name] != usual}


def _checksums(features: Features) -> Results:
    sums = [
        zlib.crc32(column.tobytes())
        for _, array in features.chunks()
        for column in np.moveaxis(array.read(features.source), 2, 0)
    ]
    return {"sums": np.array(sums, dtype="<u4")}
