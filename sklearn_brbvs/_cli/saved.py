"""A saved model, with what only the command knows: how its files named the margins, and which alleles were counted."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import BRBVSSelector, CopulaSurvivalRegressor, LinkSelector, StepwiseCopulaSelector
from .._common import Array, listing, warn
from .._data.margins import Margins, read_names
from .._estimators.unwrap import fitted_model
from .._report import Analysis
from .._storage import saved_file
from ..exceptions import DataWarning
from ..io import read_genotypes
from ..io._subjects import Subjects
from .flags import Options
from .inputs import genotype_paths

_SELECTORS = {cls.__name__: cls for cls in (BRBVSSelector, LinkSelector, StepwiseCopulaSelector)}
_KEY = "read_from"
_UNSEEN_ALLELES = {"0", "."}
_ALIKE_ON_BOTH_STRANDS = ({"A", "T"}, {"C", "G"})


class Marker(NamedTuple):
    id: str
    counted_allele: str
    other_allele: str
    frequency: float


class Origin(NamedTuple):
    margins: tuple[str, ...] | None  # their names in a long file, if --margin-names replaced those
    markers: dict[str, Marker]


def save(analysis: Analysis, path: Path) -> None:
    state, own, markers = fitted_model(analysis.model), Margins.of(analysis.y).names, {}
    if not isinstance(analysis.X, pd.DataFrame):
        table = analysis.X.markers
        read = table.loc[table.index.isin(state.inputs), list(Marker._fields)]
        markers = {row[0]: Marker(*row[1:]) for row in read.itertuples()}
    origin = Origin(None if own == state.margins.names else own, markers)
    if not any(origin):
        analysis.model.save(path)
        return
    with TemporaryDirectory() as folder:
        analysis.model.save(draft := Path(folder, "model.json"))
        saved_file.write(path, "model", saved_file.read(draft, "model", "") | {_KEY: origin._asdict()})


def load(path: Path) -> tuple[CopulaSurvivalRegressor, Origin]:
    if b'"sklearn-brbvs selector"' not in path.read_bytes():
        model, stored = CopulaSurvivalRegressor.load(path), saved_file.read(path, "model", "").get(_KEY, {})
        with saved_file.restoring(path):
            markers = {name: Marker(*facts) for name, facts in stored.get("markers", {}).items()}
            return model, Origin(read_names(stored.get("margins")), markers)
    content = saved_file.read(path, "selector", "a selector")
    with saved_file.restoring(path):
        saved_by = _SELECTORS[content["class"]]
    selector = saved_by.load(path)
    if not hasattr(selector, "estimator_"):
        raise ValueError(f"{path.name} holds a selection without a model. Fit it again with refit=True.")
    return selector.estimator_, Origin(None, {})


def with_markers(subjects: Subjects, markers: dict[str, Marker], options: Options) -> Subjects:
    """Those who have genotypes, with the copies of the alleles that the fit counted."""
    if subjects.X.index.name == subjects.table.unit:
        raise ValueError("--genotypes needs --id: the column that holds the IIDs of the samples.")
    ids = {marker.id for marker in markers.values()}
    joined = read_genotypes(
        genotype_paths(options),
        subjects.X,
        extract=None if "." in ids else sorted(ids),
        bgen_ref=options.get("bgen_ref"),
    )
    if absent := [name for name in markers if name not in joined.markers.index]:
        raise ValueError(f"The model needs the markers {listing(absent, 20)}, which the genotypes lack.")
    calls, found = joined.to_frame(list(markers)), joined.markers
    copies = {
        name: _copies(name, calls[name].to_numpy(float), found.loc[name], markers[name]) for name in markers
    }
    if (found.loc[list(markers), "n_missing"] > 0).any():
        warn(
            "For a missing call, the predictions use the marker's mean in the fit, and not in these files.",
            DataWarning,
        )
    X = subjects.X[joined.matched]
    return replace(
        subjects,
        X=pd.concat([X, pd.DataFrame(copies, index=X.index)], axis=1),
        rows=subjects.rows[joined.matched],
        dropped=[*subjects.dropped, *subjects.X.index[~joined.matched]],
    )


def _copies(name: str, calls: Array, new: pd.Series, known: Marker) -> Array:
    counted, other = (str(new[side]).upper() for side in ("counted_allele", "other_allele"))
    wanted = known.counted_allele.upper(), known.other_allele.upper()
    if not {counted, other} - _UNSEEN_ALLELES <= set(wanted):
        raise ValueError(
            f"{name!r} has the alleles {counted} and {other}, but in the fit it had {wanted[0]} and {wanted[1]}. "
            "Put the genotypes on the fit's strand and build."
        )
    # The reader has put these samples' mean in each gap, which would let one subject's prediction rest on the others.
    gaps = np.isclose(calls, calls.mean(), rtol=0, atol=1e-6) & (new["n"] < len(calls))
    if gaps.sum() != len(calls) - new["n"]:
        raise ValueError(
            f"{name!r} has missing calls, and too few different ones to tell whose. Leave those subjects out of FILE."
        )
    if counted == wanted[1] or other == wanted[0]:
        calls = 2 - calls
        if set(wanted) in _ALIKE_ON_BOTH_STRANDS:
            warn(
                f"{name!r} has the fit's alleles in the other order, and was taken to be on the fit's strand. Check "
                "that, since the other strand would look the same.",
                DataWarning,
            )
    return np.where(gaps, 2 * known.frequency, calls)
