"""The saved model: one JSON document of plain data, with a version and a checksum."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._data.table import Schema
from .._design.storage import read_design, write_design
from .._model.build import terms_of
from .._files import write_atomically
from .._inference.smooth_test import SmoothTest
from .._model.baseline import SCALES, Baseline
from .._model.fit import Fit
from .._model.links import get_link
from .._model.structure import Structure
from ..copulas._registry import get_family
from .fitted import Convergence, FittedModel

_FORMAT, _VERSION = "sklearn-brbvs model", 1
_FIT_ARRAYS = ("parameters", "smoothing", "gradient", "information")
_FIT_NUMBERS = ("log_likelihood", "n_observations", "converged", "n_iter")


def save(path: str | os.PathLike[str], settings: dict[str, Any], fitted: FittedModel) -> None:
    fit, structure = fitted.fit, fitted.fit.structure
    content = {
        "settings": settings,
        "tuples": [name for name, value in settings.items() if isinstance(value, tuple)],
        "schema": fitted.schema.to_dict(),
        "design": write_design(fitted.design),
        "copula": {"code": structure.family.code, "df": getattr(structure.family, "df", 3)},
        "links": [link.name for link in structure.links],
        "baselines": [
            [{"scale": b.scale, "knots": b.knots, "degree": b.degree} for b in own]
            for own in structure.baselines
        ],
        "fit": {name: getattr(fit, name) for name in (*_FIT_ARRAYS, *_FIT_NUMBERS)},
        "score_covariance": fitted.score_covariance,
        "smooth_tests": fitted.smooth_tests,
        "dependence": fitted.dependence,
        "convergence": asdict(fitted.convergence),
        "notes": fitted.notes,
    }
    content = json.loads(json.dumps(content, default=_plain))
    document = {"format": _FORMAT, "version": _VERSION, "sha256": _checksum(content), "model": content}
    write_atomically(Path(path), json.dumps(document).encode())


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset | range):
        return sorted(value)
    raise ValueError(f"The model cannot be saved: its setting {value!r} is not plain data.")


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def read(path: str | os.PathLike[str]) -> Any:
    """The file's content, once its format, version and checksum are found to be right."""
    name = os.fspath(path)
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is damaged, or is not a saved model: it cannot be read as JSON.") from error
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f"{name} is not a model saved by CopulaSurvivalRegressor.save.")
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than this release reads ({_VERSION}). Upgrade sklearn-brbvs."
        )
    content = document.get("model")
    if version != _VERSION or document.get("sha256") != _checksum(content):
        raise ValueError(
            f"{name} is damaged: it has changed since it was saved. Restore it, or fit the model again."
        )
    return content


@contextmanager
def restoring(path: str | os.PathLike[str]) -> Iterator[None]:
    """Any failure to make sense of the content means that the file is damaged."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(
            f"{os.fspath(path)} is damaged: {error!r}. Restore it, or fit the model again."
        ) from error


def parameters_of(content: Any) -> dict[str, Any]:
    return {k: tuple(v) if k in content["tuples"] else v for k, v in content["settings"].items()}


def _baseline(stored: Any) -> Baseline:
    knots, degree = np.array(stored["knots"], dtype=float), int(stored["degree"])
    ordered = knots.ndim == 1 and len(knots) > 1 and np.isfinite(knots).all() and (np.diff(knots) > 0).all()
    if stored["scale"] not in SCALES or degree not in (1, 2, 3) or not ordered:
        raise ValueError("a baseline is impossible")
    return Baseline(stored["scale"], knots, degree)


def fitted_of(content: Any) -> FittedModel:
    design = read_design(content["design"])
    baselines = tuple(tuple(map(_baseline, own)) for own in content["baselines"])
    first, second = map(get_link, content["links"])
    family = get_family(content["copula"]["code"], content["copula"]["df"])
    structure = Structure(family, (first, second), baselines, terms_of(design))
    stored = content["fit"]
    parameters, smoothing, gradient, information = (np.array(stored[k], dtype=float) for k in _FIT_ARRAYS)
    middle, size = np.array(content["score_covariance"], dtype=float), structure.n_parameters
    shapes = (parameters.shape, smoothing.shape, information.shape, middle.shape)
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
        Schema.from_dict(content["schema"]),
        design,
        fit,
        middle,
        tests,
        np.array(content["dependence"], dtype=float).reshape(2, 2, 3),
        Convergence(**report),
        tuple(content["notes"]),
    )
