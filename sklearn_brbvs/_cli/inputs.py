"""From the flags to X, y and the parameters that name columns."""

import glob
import os
import re
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .._common import EQUATIONS, Array, listing
from .._data.margins import Margins
from .._data.pairs import stems
from .._data.target.columns import require
from .._design.atoms import quote
from .._files import is_stream
from .._genetics.formats import genotype_files
from .._report.analysis import Grouping
from .._scan.files import files_of, names_other_format
from ..io import _reading, read_data, read_genotypes
from ..io._options import ReadOptions
from ..io._reading import Needs, Reading
from .console import Console
from .flags import ADJUST_KEYS, MARKER_KEYS, READER_KEYS, Options
from .formulas import factors, needed_features
from .parser import defaults_of


@dataclass(frozen=True, eq=False)
class Data:
    X: Any
    y: Array
    weights: Array | None = None
    margins: tuple[Any, Any] | None = None  # in a long file, the values that stand for them
    clusters: Array | None = None
    paired: bool = False  # the rows are the pairs within the clusters

    @classmethod
    def of(cls, reading: Reading) -> "Data":
        X, weights = reading.X, reading.pair_weights
        return cls(X, reading.y, weights, X.attrs.get("margins"), reading.clusters, weights is not None)

    @property
    def sample(self) -> Options:
        """The keywords of a fit."""
        return {
            k: v for k, v in (("sample_weight", self.weights), ("cluster", self.clusters)) if v is not None
        }

    @property
    def genotyped(self) -> bool:
        return not isinstance(self.X, pd.DataFrame)

    @property
    def covariates(self) -> pd.DataFrame:
        """The features that came from the data file."""
        return self.X.covariates if self.genotyped else self.X


def given(options: Options, keys: Iterable[str]) -> Options:
    return {key: options[key] for key in keys if key in options}


def read_options(options: Options) -> ReadOptions:
    arguments = defaults_of(read_data) | given(options, (*READER_KEYS, "audit"))
    codes: dict[str | None, list[str]] = {}
    for word in options.get("na_values", ()):
        by_column = re.fullmatch(r"(\w[^=<>]*)=(.+)", word)
        codes.setdefault(by_column[1] if by_column else None, []).append(by_column[2] if by_column else word)
    if "keep" in options and "weights" in options:
        arguments["keep"] = [*options["keep"], options["weights"]]
    checked = ReadOptions.of(arguments | {"na_values": codes})
    return replace(
        checked,
        with_family="genotypes" in options,
        cluster=options.get("cluster"),
        formula_factors=factors(options),
    )


def read_file(options: Options, needs: Needs, surveying: bool = False) -> Reading:
    return _reading.read(
        Path(options["file"]).expanduser(), read_options(options), needs, surveying=surveying
    )


def read(options: Options) -> Data:
    data = Data.of(read_file(options, partial(needed_features, options)))
    X = data.X
    if "weights" in options:
        weights = _take_weights(X, options["weights"])
        data = replace(data, weights=weights if data.weights is None else weights * data.weights)
    if "genotypes" not in options:
        return data
    if X.index.names[-1] is None or data.paired:
        raise ValueError(
            "--genotypes needs --id: the column that holds the IIDs of the samples, once for each subject."
        )
    joined = read_genotypes(genotype_paths(options), X, **given(options, MARKER_KEYS))
    weight, clusters = (None if v is None else v[joined.matched] for v in (data.weights, data.clusters))
    return Data(joined, data.y[joined.matched], weight, data.margins, clusters)


def treated_margin(options: Options, data: Data) -> str:
    """New names must not hide a long file's values, or --treated 1 could mean the margin whose value is 0."""
    word, names, values = options["treated"], options.get("margin_names"), Margins.of(data.y)
    if not names or not values.names or word.casefold() in map(str.casefold, names):
        return str(word)
    return f"margin{values.called(word) + 1}"


def genotype_paths(options: Options) -> list[str]:
    """With each pattern replaced by its files, chromosome 2 before 10."""
    paths = []
    for word in options.get("genotypes", ()):
        matches = [] if genotype_files(word)[0].exists() else glob.glob(os.path.expanduser(word))
        paths += sorted(
            matches, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path)
        ) or [word]
    return paths


def _take_weights(X: pd.DataFrame, wanted: str) -> Array:
    name = _column(X.columns, wanted, "weights")
    if name not in X.columns:
        raise ValueError(f"--weights needs one weight a subject, but {name!r} differs by margin.")
    if X[name].dtype.kind not in "fiu":
        raise ValueError(f"--weights needs numbers, but {name!r} is a factor.")
    return X.pop(name).to_numpy(dtype=float)


def _column(columns: pd.Index, wanted: str, option: str) -> str:
    """A feature, or the stem of ``name_1`` and ``name_2``, named as loosely as the reader allows."""
    if wanted in columns:
        return wanted
    return str(require(dict.fromkeys([*columns, *stems(columns).values()]), wanted, option))


def reference_levels(options: Options, data: Data) -> dict[str, str]:
    return {
        _column(data.X.columns, name, "reference_levels"): level
        for name, level in options["reference_levels"].items()
    }


def grouping(options: Options, data: Data) -> Grouping:
    name = _column(data.covariates.columns, options["by"], "by")
    return Grouping.of(data.covariates, name, options.get("identical"))


def column_parameters(options: Options, data: Data, console: Console) -> Options:
    """`adjust` and `feature_groups`. Beside genotypes, the file's features are adjusted for by default."""
    columns, found = data.X.columns, {}
    if "feature_groups" in options:
        found["feature_groups"] = {
            group: [require(columns, name, "feature_groups") for name in names]
            for group, names in options["feature_groups"].items()
        }
    names = [_column(columns, name, "adjust") for name in options.get("adjust", ())]
    formulas = [options.get(key, "") for key in ADJUST_KEYS]
    if data.genotyped and len(covariates := data.covariates.columns):
        stem_of = stems(covariates)
        if any(formulas):
            console.note("The file's features that no --adjust flag names are candidates, like the markers.")
        elif not names:
            names = list(dict.fromkeys(stem_of.get(name, name) for name in covariates))
            console.note(f"Adjusting for {listing(names, 20)}. To change that, use --adjust or --drop.")
        elif others := [name for name in covariates if not {name, stem_of.get(name)} & set(names)]:
            console.note(f"Not in --adjust, and so candidates like the markers: {listing(others, 20)}.")
    if names or any(formulas):
        found["adjust"] = _adjustment(names, formulas, columns, Margins.of(data.y))
    return found


def _adjustment(names: list[str], formulas: list[str], columns: pd.Index, margins: Margins) -> Any:
    if not any(formulas) and all(name in columns for name in names):
        return names
    # In a formula, a stem stands for the column of that margin.
    common = [quote(name) for name in names]
    terms = [[*common, formulas[0]], [*common, formulas[1]], [formulas[2]]]
    wanted = [k for k, formula in enumerate(formulas) if formula or k in margins.equations]
    return {EQUATIONS[k]: " + ".join(filter(None, terms[k])) or "1" for k in wanted}


def output_paths(options: Options) -> dict[str, Path]:
    """The files to write, once it is known that they can be written and are none of the inputs."""
    taken = {_resolved(options["file"]): "the data file"} if "file" in options else {}
    for files in map(genotype_files, genotype_paths(options)):
        taken |= {_resolved(path): "one of the PLINK files or other genotypes" for path in files}
    if "model" in options:
        taken[_resolved(options["model"])] = "the saved model"
    if "extract" in options:
        taken[_resolved(options["extract"])] = "the list of markers"
    paths = {}
    for key in filter(options.__contains__, ("out", "save", "report")):
        written = Path(options[key]).expanduser()
        if is_stream(written):
            paths[key] = written
            continue
        path = paths[key] = _resolved(written)
        clash = next((role for other, role in taken.items() if _same_file(path, other)), None)
        if problem := f"it is {clash}" if clash else _obstacle(path, key):
            raise ValueError(f"Cannot write --{key} {options[key]!r}: {problem}.")
        taken[path] = f"also given to --{key}"
        if key == "out" and (
            second := files_of(path, options.get("format", "table"), "shared" in options).get("2")
        ):
            if second in taken:
                raise ValueError(f"Cannot write margin 2 to {second.name}: it is {taken[second]}.")
            taken[second] = "the file of margin 2"
    return paths


def _resolved(path: str | Path) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _same_file(first: Path, second: Path) -> bool:
    return first == second or (first.exists() and second.exists() and first.samefile(second))


def _obstacle(path: Path, key: str) -> str | None:
    if key == "out" and names_other_format(path):
        return "the table is text, so name it .tsv or .csv, with .gz to compress it"
    if path.is_dir():
        return "it is a folder"
    if path.exists():
        return None if os.access(path, os.W_OK) else "it is read-only"
    if not path.parent.is_dir():
        return "its folder does not exist"
    try:
        with tempfile.TemporaryFile(dir=path.parent):
            return None
    except OSError as error:
        return f"its folder takes no new file ({error.strerror})"


def verbosity(options: Options) -> int:
    return int(options.get("progress", sys.stderr is not None and sys.stderr.isatty()))
