"""The saved model: one JSON document of plain data, with a version and a checksum."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._design import Design
from .._design.table import Schema
from .._files import write_atomically
from .._model.baseline import SCALES, Baseline
from .._model.fit import Fit
from .._model.inference import SmoothTest
from .._model.links import get_link
from .._model.structure import Structure
from ..copulas._registry import get_family
from .fitted import Convergence, Fitted
from .settings import terms_of

_FORMAT, _VERSION = "sklearn-brbvs model", 1


def save(path: str | os.PathLike[str], settings: dict[str, Any], fitted: Fitted, df: float) -> None:
    fit, structure = fitted.fit, fitted.fit.structure
    content = {
        "settings": settings,
        "tuples": [name for name, value in settings.items() if isinstance(value, tuple)],
        "schema": fitted.schema.to_dict(),
        "design": fitted.design.to_dict(),
        "copula": {"code": structure.family.code, "df": df},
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


_FIT_ARRAYS = ("parameters", "smoothing", "gradient", "information")
_FIT_NUMBERS = {"log_likelihood": float, "n_observations": float, "converged": bool, "n_iter": int}


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset | range):
        return sorted(value)
    raise ValueError(f"The model cannot be saved: its setting {value!r} is not plain data.")


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Fitted]:
    """The regressor's parameters, and its fit."""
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
    try:
        return _restored(content)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
        raise ValueError(f"{name} is damaged: {error!r}. Restore it, or fit the model again.") from error


def _restored(content: Any) -> tuple[dict[str, Any], Fitted]:
    design = Design.from_dict(content["design"])
    baselines = tuple(
        tuple(
            Baseline(SCALES[SCALES.index(b["scale"])], np.array(b["knots"], dtype=float), int(b["degree"]))
            for b in own
        )
        for own in content["baselines"]
    )
    first, second = map(get_link, content["links"])
    family = get_family(content["copula"]["code"], content["copula"]["df"])
    structure = Structure(family, (first, second), baselines, terms_of(design))
    values = {name: np.array(content["fit"][name], dtype=float) for name in _FIT_ARRAYS}
    fit = Fit(
        structure, **values, **{name: kind(content["fit"][name]) for name, kind in _FIT_NUMBERS.items()}
    )
    middle, size = np.array(content["score_covariance"], dtype=float), structure.n_parameters
    shapes = (fit.parameters.shape, fit.smoothing.shape, fit.information.shape, middle.shape)
    if shapes != ((size,), (len(structure.penalties),), (size, size), (size, size)):
        raise ValueError("its estimates do not match its terms")
    fitted = Fitted(
        Schema.from_dict(content["schema"]),
        design,
        fit,
        middle,
        tuple(SmoothTest(*test) for test in content["smooth_tests"]),
        np.array(content["dependence"], dtype=float).reshape(2, 2, 3),
        Convergence(**{k: tuple(v) if isinstance(v, list) else v for k, v in content["convergence"].items()}),  # type: ignore[arg-type]
        tuple(content["notes"]),
    )
    return {k: tuple(v) if k in content["tuples"] else v for k, v in content["settings"].items()}, fitted
