"""A fitted model as plain data and arrays, and back. Unless it is `trusted`, it holds and runs no code."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from .._common import DEPENDENCE, MARGINS, Array
from .._data.audit.ranges import Range
from .._data.margins import Margins, read_names
from .._data.schema import Schema
from .._design.design import Design
from .._design.storage import read_design, write_design
from .._inference.fitted import Convergence, Dying, FittedModel
from .._inference.independence import IndependenceResult
from .._inference.selective import Selection
from .._inference.smooth_test import SmoothTest
from .._model.baseline import SCALES, Baseline
from .._model.build import terms_of, time_varying_of
from .._model.fit import Fit, Freedom, OtherCopula
from .._model.links import get_link
from .._model.structure import Structure
from .._model.time_varying import TimeBasis
from .._plain import require
from .._shrinkage.terms import Shrunk
from ..copulas._registry import get_family
from .migrations import notes_to_save

_FIT_ARRAYS = ("parameters", "smoothing", "gradient")
_FIT_NUMBERS = ("log_likelihood", "n_observations", "converged", "n_iter")
_ADDED_IN_4 = ("weight_type", "unpaired", "public_notes", "copula_chosen", "delayed", "first_log_likelihood")


def fit_to_publish(fitted: FittedModel) -> FittedModel:
    return replace(fitted, notes=tuple(notes_to_save(fitted.notes, fitted.public_notes)), public_notes=True)


def write_model(fitted: FittedModel, *, trusted: bool = False) -> dict[str, Any]:
    fit, structure = fitted.fit, fitted.fit.structure
    return {
        "schema": fitted.schema.reading(fitted.inputs).to_dict(),
        "design": write_design(fitted.design, trusted=trusted),
        "copula": {"code": structure.family.code, "df": getattr(structure.family, "df", 3)},
        "links": [link.name for link in structure.links],
        "baselines": [
            [{"scale": b.scale, "knots": b.knots, "degree": b.degree} for b in by_stratum]
            for by_stratum in structure.baselines
        ],
        "fit": {name: getattr(fit, name) for name in (*_FIT_ARRAYS, *_FIT_NUMBERS)}
        | {"information": _packed(fit.information)},
        "score_covariance": _packed(fitted.score_covariance),
        "smooth_tests": list(map(tuple, fitted.smooth_tests)),
        "dependence": fitted.dependence,
        "convergence": asdict(fitted.convergence),
        "notes": fitted.notes,
        "since_version_2": {
            "time_bases": [asdict(change.basis) for change in structure.time_varying if change.column == 0],
            "first_stage": fit.first_stage,
            "robust": fit.meat is not None,
            "n_clusters": fit.n_clusters,
            "terminal": fitted.margins.death,
            "independence": fitted.independence and tuple(fitted.independence),
            "tau_groups": fitted.tau_groups,
            "mean_taus": fitted.mean_taus,
            "incidence": fitted.incidence,
            "remarks": fitted.remarks,
        },
        "since_version_3": {
            "margin_names": fitted.margins.names,
            **{name: getattr(fitted, name) for name in ("treated", "last_seen", "last_seen_in_strata")},
        },
        "since_version_4": {
            "freedom": fit.freedom and tuple(fit.freedom),
            "pairs_in_clusters": fitted.margins.pairs_in_clusters,
            "episodes": fitted.margins.episodes,
            "gap": fitted.margins.gap,
            "spread": fit.spread,
            "others": [(family.code, getattr(family, "df", 3), *rest) for family, *rest in fit.others],
            "shrunk": fitted.shrunk and vars(fitted.shrunk),
            "selection": fitted.selection and vars(fitted.selection),
            "competing": fitted.margins.competing,
            "cause_specific": fitted.cause_specific and write_model(fitted.cause_specific, trusted=trusted),
            "dying": fitted.dying
            and {
                **fitted.dying._asdict(),
                "fitted": fitted.dying.fitted and write_model(fitted.dying.fitted, trusted=trusted),
            },
            "ranges": {name: tuple(known) for name, known in fitted.ranges.items()},
            **{name: getattr(fitted, name) for name in _ADDED_IN_4},
        },
    }


def _packed(matrix: Array) -> Any:
    """A square matrix whole or, as under many strata, only what is not 0."""
    places = np.flatnonzero(matrix)
    return matrix if 2 * len(places) > matrix.size else {"places": places, "values": matrix.ravel()[places]}


def _unpacked(stored: Any, size: int) -> Array:
    if not isinstance(stored, dict):
        return np.array(stored, dtype=float)
    matrix = np.zeros(size * size)
    matrix[np.array(stored["places"], dtype=np.intp)] = stored["values"]
    return matrix.reshape(size, size)


def _baseline(stored: Any) -> Baseline:
    knots, degree = np.array(stored["knots"], dtype=float), int(stored["degree"])
    ordered = knots.ndim == 1 and len(knots) > 1 and np.isfinite(knots).all() and (np.diff(knots) > 0).all()
    if stored["scale"] not in SCALES or degree not in (1, 2, 3) or not ordered:
        raise ValueError("a baseline is impossible")
    return Baseline(stored["scale"], knots, degree)


def _time_basis(stored: Any) -> TimeBasis:
    knots, values, penalty = (np.array(stored[name], dtype=float) for name in ("knots", "values", "penalty"))
    whole = (
        values.shape == (*knots.shape, *penalty.shape) and np.isfinite(values).all() and (penalty >= 0).all()
    )
    if stored["scale"] not in SCALES or not whole or len(knots) < 2 or not (np.diff(knots) > 0).all():
        raise ValueError("a change with time is impossible")
    return TimeBasis(stored["scale"], knots, values, penalty)


def _finite(stored: Any, *shape: int) -> Array:
    values = np.array(stored, dtype=float).reshape(shape)
    require(np.isfinite(values).all(), "its estimates are not finite")
    return values


def _shrunk(stored: Any, design: Design, fit: Fit) -> Shrunk:
    width = sum(len(term.columns) for term in design.shrunk)
    means, errors = (_finite(stored[name], width) for name in ("means", "errors"))
    compensation = _finite(stored["compensation"], -1, len(fit.parameters))
    deviations = _finite(stored["deviations"], width, len(compensation))
    require(fit.spread is not None and len(fit.spread) >= len(compensation), "it lacks its draws")
    return Shrunk(
        means, errors, deviations, compensation, float(stored["own_log_likelihood"]), bool(stored["merged"])
    )


def _selection(stored: Any, design: Design, fit: Fit) -> Selection:
    spare = np.array(stored["spare"], dtype=float).reshape(len(design.terms))
    estimates = (_finite(stored[name], len(fit.parameters)) for name in ("parameters", "deflated"))
    return Selection(spare, max(int(stored["n_tests"]), 1), *estimates)


def _optional(content: Any, name: str, read: Callable[[Any], Any]) -> Any:
    return None if content.get(name) is None else read(content[name])


def read_model(content: Any, *, trusted: bool = False) -> FittedModel:
    added = (
        content.get("since_version_2", {})
        | content.get("since_version_3", {})
        | content.get("since_version_4", {})
    )
    design = read_design(content["design"], trusted=trusted)
    baselines = tuple(tuple(map(_baseline, by_stratum)) for by_stratum in content["baselines"])
    first, second = map(get_link, content["links"])
    family = get_family(content["copula"]["code"], content["copula"]["df"])
    structure = Structure(
        family,
        (first, second),
        baselines,
        terms_of(design),
        time_varying_of(design, list(map(_time_basis, added.get("time_bases", ())))),
    )
    margins = Margins(
        count=2 if baselines[1] else 1,
        names=read_names(added.get("margin_names")),
        death=_optional(added, "terminal", MARGINS.index),
        competing=_optional(added, "competing", {"one": "one", "own": "own"}.__getitem__),
        gap=_optional(added, "gap", MARGINS.index),
        pairs_in_clusters=_optional(
            added, "pairs_in_clusters", lambda counts: (int(counts[0]), int(counts[1]))
        ),
        episodes=bool(added.get("episodes")),
    )
    stored = content["fit"]
    parameters, smoothing, gradient = (np.array(stored[k], dtype=float) for k in _FIT_ARRAYS)
    size = structure.n_parameters
    information, meat = _unpacked(stored["information"], size), _unpacked(content["score_covariance"], size)
    shapes = (parameters.shape, smoothing.shape, information.shape, meat.shape)
    expected = ((size,), (len(structure.penalties),), (size, size), (size, size))
    n_strata = structure.terms.n_strata[: margins.count]
    if shapes != expected or tuple(map(len, baselines[: margins.count])) != n_strata:
        raise ValueError("its estimates do not match its terms")
    if not all(np.isfinite(values).all() for values in (parameters, smoothing, information)):
        raise ValueError("its estimates are not finite")
    fit = Fit(
        structure,
        parameters=parameters,
        smoothing=smoothing,
        gradient=gradient,
        information=information,
        log_likelihood=float(stored["log_likelihood"]),
        n_observations=float(stored["n_observations"]),
        converged=bool(stored["converged"]),
        n_iter=int(stored["n_iter"]),
        first_stage=_optional(added, "first_stage", lambda mask: np.array(mask, dtype=bool).reshape(size)),
        meat=meat if added.get("robust") else None,
        n_clusters=_optional(added, "n_clusters", int),
        freedom=_optional(added, "freedom", lambda df: Freedom(*np.array(df, dtype=float).reshape(2, size))),
        spread=_optional(added, "spread", lambda shifts: np.array(shifts, dtype=float).reshape(-1, size)),
        others=tuple(
            OtherCopula(
                get_family(code, df),
                float(weight),
                _finite(values, len(structure.equation_parameters[DEPENDENCE])),
            )
            for code, df, weight, values in added.get("others", ())
        ),
    )
    tests = tuple(SmoothTest(*map(float, test)) for test in content["smooth_tests"])
    report: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in content["convergence"].items()
    }
    return FittedModel(
        Schema.from_dict(content["schema"], trusted=trusted),
        design,
        fit,
        meat,
        tests,
        np.array(content["dependence"], dtype=float).reshape(2, 2, 3),
        Convergence(**report),
        tuple(content["notes"]),
        margins,
        tuple(added.get("remarks", ())),
        _optional(
            added,
            "independence",
            lambda test: IndependenceResult(float(test[0]), float(test[1]), str(test[2])),
        ),
        tuple((str(label), float(count)) for label, count in added.get("tau_groups", ())),
        _optional(added, "mean_taus", lambda taus: np.array(taus, dtype=float).reshape(-1, 2, 3)),
        _optional(added, "incidence", lambda rows: np.array(rows, dtype=float).reshape(-1, 4)),
        _optional(added, "treated", MARGINS.index),
        _optional(added, "last_seen", lambda ends: tuple(float(ends[v]) for v in margins)),
        _optional(added, "last_seen_in_strata", lambda ends: tuple(tuple(map(float, some)) for some in ends)),
        _optional(added, "weight_type", str),
        {name: Range(*map(float, known)) for name, known in added.get("ranges", {}).items()},
        bool(added.get("unpaired")),
        bool(added.get("public_notes")),
        bool(added.get("copula_chosen")),
        bool(added.get("delayed")),
        _optional(added, "first_log_likelihood", float),
        _shrunk(added["shrunk"], design, fit) if design.shrunk else None,
        _optional(added, "selection", lambda stored: _selection(stored, design, fit)),
        part := _optional(added, "cause_specific", partial(read_model, trusted=trusted)),
        _optional(added, "dying", lambda stored: _dying(stored, part.fit if part else fit, trusted)),
    )


def _dying(stored: Any, events: Fit, trusted: bool) -> Dying:
    fitted = _optional(stored, "fitted", partial(read_model, trusted=trusted))
    first, second = stored["ends"]
    require({first, second} <= {None, *(fitted.margins if fitted else ())}, "it names a death that it lacks")
    crossed = _optional(
        stored, "crossed", lambda v: _finite(v, len(events.parameters), len(fitted.fit.parameters))
    )
    return Dying(fitted, (first, second), crossed)
