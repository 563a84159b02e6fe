"""A fitted model as plain data and arrays, and back. Unless it is `trusted`, it holds and runs no code."""

from dataclasses import asdict
from typing import Any

import numpy as np

from .._data.schema import Schema
from .._design.storage import read_design, write_design
from .._inference.smooth_test import SmoothTest
from .._model.baseline import SCALES, Baseline
from .._model.build import terms_of
from .._model.fit import Fit
from .._model.links import get_link
from .._model.structure import Structure
from ..copulas._registry import get_family
from .fitted import Convergence, FittedModel

_FIT_ARRAYS = ("parameters", "smoothing", "gradient", "information")
_FIT_NUMBERS = ("log_likelihood", "n_observations", "converged", "n_iter")


def write_model(fitted: FittedModel, *, trusted: bool = False) -> dict[str, Any]:
    fit, structure = fitted.fit, fitted.fit.structure
    return {
        "schema": fitted.schema.to_dict(),
        "design": write_design(fitted.design, trusted=trusted),
        "copula": {"code": structure.family.code, "df": getattr(structure.family, "df", 3)},
        "links": [link.name for link in structure.links],
        "baselines": [
            [{"scale": b.scale, "knots": b.knots, "degree": b.degree} for b in by_stratum]
            for by_stratum in structure.baselines
        ],
        "fit": {name: getattr(fit, name) for name in (*_FIT_ARRAYS, *_FIT_NUMBERS)},
        "score_covariance": fitted.score_covariance,
        "smooth_tests": list(map(tuple, fitted.smooth_tests)),
        "dependence": fitted.dependence,
        "convergence": asdict(fitted.convergence),
        "notes": fitted.notes,
    }


def _baseline(stored: Any) -> Baseline:
    knots, degree = np.array(stored["knots"], dtype=float), int(stored["degree"])
    ordered = knots.ndim == 1 and len(knots) > 1 and np.isfinite(knots).all() and (np.diff(knots) > 0).all()
    if stored["scale"] not in SCALES or degree not in (1, 2, 3) or not ordered:
        raise ValueError("a baseline is impossible")
    return Baseline(stored["scale"], knots, degree)


def read_model(content: Any, *, trusted: bool = False) -> FittedModel:
    design = read_design(content["design"], trusted=trusted)
    baselines = tuple(tuple(map(_baseline, by_stratum)) for by_stratum in content["baselines"])
    first, second = map(get_link, content["links"])
    family = get_family(content["copula"]["code"], content["copula"]["df"])
    structure = Structure(family, (first, second), baselines, terms_of(design))
    stored = content["fit"]
    parameters, smoothing, gradient, information = (np.array(stored[k], dtype=float) for k in _FIT_ARRAYS)
    meat, size = np.array(content["score_covariance"], dtype=float), structure.n_parameters
    shapes = (parameters.shape, smoothing.shape, information.shape, meat.shape)
    expected = ((size,), (len(structure.penalties),), (size, size), (size, size))
    if shapes != expected or tuple(map(len, baselines)) != structure.terms.n_strata:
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
    )
