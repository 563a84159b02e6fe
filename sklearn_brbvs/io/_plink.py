"""PLINK 1 genotypes as an X that stays on disk."""

import csv
import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.containers import DiskFrame
from .._data.sources import MISSING_CALL, BedFile, BedSource, bed_opener, blocks
from .._data.table import read_table, take_columns
from .._messages import Message, value_error
from ..exceptions import DataWarning
from ._samples import as_names, comparable_identifiers


@dataclass(eq=False, repr=False)
class PlinkData(DiskFrame):
    """Covariates followed by genotypes, which are read from disk a block at a time.

    Made by :func:`read_plink`. Pass it as ``X``; ``X[rows]`` takes rows by position.

    Attributes
    ----------
    shape : tuple of int
    columns : pandas.Index
        The covariates' names, then the markers'.
    index : pandas.Index
        The samples' identifiers.
    covariates : pandas.DataFrame
        The covariates of these samples.
    markers : pandas.DataFrame
        A row for each marker kept, indexed by its name in `columns`: ``id`` (as in the file),
        ``chromosome``, ``position``, ``counted_allele``, ``other_allele``, ``frequency`` (of the
        counted allele) and ``n_missing``.
    matched : ndarray of bool
        For each row of the covariates given to :func:`read_plink`, whether it has genotypes.
        ``y[X.matched]`` is the target of the X that it returned.
    without_genotypes, without_covariates : tuple of str
        The identifiers found only in the covariates, and only in the .fam file.
    n_filtered : int
        The number of markers left out by `min_maf`.
    """

    covariates: pd.DataFrame
    columns: pd.Index
    markers: pd.DataFrame
    matched: Array
    without_genotypes: tuple[str, ...]
    without_covariates: tuple[str, ...]
    n_filtered: int
    _source: BedSource

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.covariates), len(self.columns)

    @property
    def index(self) -> pd.Index:
        return self.covariates.index

    def __len__(self) -> int:
        return len(self.covariates)

    def __getitem__(self, rows: Any) -> "PlinkData":
        if isinstance(rows, tuple) and len(rows) == 2 and _is_everything(rows[1]):
            rows = rows[0]
        if isinstance(rows, tuple | str):
            raise TypeError("Genotypes are indexed by row only. To read columns, use X.to_frame(names).")
        positions = np.atleast_1d(np.arange(len(self))[rows])
        source = replace(self._source, samples=self._source.samples[positions])
        return replace(self, covariates=self.covariates.iloc[positions], _source=source)

    def to_frame(self, columns: Any = None) -> pd.DataFrame:
        """Read columns into memory: those given by name or position, or else all."""
        wanted = range(self.shape[1]) if columns is None else read_table(self).positions(columns, "columns")
        return take_columns(self, wanted)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise TypeError(
            "Genotypes from read_plink stay on disk, and only this package's estimators read them there. "
            "Select features first, or load them with X.to_frame()."
        )

    def __getstate__(self) -> dict[str, Any]:
        source, file = self._source, self._source.file
        plain = (
            os.fspath(file.path),
            file.n_samples,
            file.n_markers,
            source.samples,
            source.markers,
            source.fill,
        )
        return vars(self) | {"_source": plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state["_source"], tuple):  # version 0.1.0 stored the source itself
            path, n_samples, n_markers, *arrays = state["_source"]
            self._source = BedSource(BedFile(Path(path), n_samples, n_markers), *arrays)

    def __repr__(self) -> str:
        counts = f"{len(self)} samples, {self.covariates.shape[1]} covariates, {len(self.markers)} markers"
        return f"<PlinkData: {counts} from {self._source.file.path.name}>"


def _is_everything(key: Any) -> bool:
    return key is Ellipsis or (isinstance(key, slice) and key == slice(None))


def read_plink(
    path: str | os.PathLike[str], covariates: pd.DataFrame | None = None, *, min_maf: float = 0.0
) -> PlinkData:
    """Open PLINK 1 binary genotypes as a lazy ``X``.

    A marker's column counts its first allele (the fifth field of the .bim file): 0, 1 or 2. A missing
    call is replaced by the marker's mean. Means and frequencies are those of the matched samples.

    Parameters
    ----------
    path : str or path-like
        The .bed file, or its name without the extension. The .bim and .fam files lie beside it.
    covariates : pandas.DataFrame, optional
        Indexed by sample identifier, the second field (IID) of the .fam file, or by FID and IID.
        The rows of X are those of its rows that have genotypes, in its order, and its columns come first.
        Without it, the rows are in the order of the .fam file.
    min_maf : float, default=0.0
        Leave out the markers whose minor allele frequency is below this.

    Returns
    -------
    X : PlinkData
        If ``y`` has a row for each row of `covariates`, the target of X is ``y[X.matched]``.
        ``X.markers`` describes the markers. One without a name is called ``chromosome:position``,
        and a repeated name gains ``#2``, ``#3`` and so on.

    Warns
    -----
    DataWarning
        For unmatched samples, imputed calls and filtered markers.
    """
    if isinstance(min_maf, bool) or not isinstance(min_maf, Real) or not 0 <= min_maf <= 0.5:
        raise value_error("<min_maf> must be a frequency from 0 to 0.5, but it is {!r}.", min_maf)
    bed_opener()
    bed, bim, fam = plink_files(path)
    if absent := [str(file) for file in (bed, bim, fam) if not file.is_file()]:
        raise FileNotFoundError(
            f"PLINK data needs .bed, .bim and .fam files side by side; not found: {listing(absent)}."
        )
    covariates, given, identifiers = comparable_identifiers(covariates, _read_fields(fam, {}), fam.name)
    samples = identifiers.get_indexer(given)
    matched = samples >= 0
    if not matched.any():
        raise ValueError(
            Message("No identifier in <the index of covariates|the --id column> ({}) ", listing(given, 3))
            + f"is in {fam.name} ({listing(identifiers, 3)}). "
            + Message(
                "<Index covariates by the IID, read as text to keep leading zeros|Set --id to the column of IIDs>."
            )
        )
    markers = _read_markers(bim, covariates.columns)
    file = _checked_file(bed, len(identifiers), len(markers))
    alleles, missing = _count_calls(file, samples[matched])
    chromosomes = 2 * (matched.sum() - missing)
    frequency = alleles / np.maximum(chromosomes, 1)
    keep = np.minimum(alleles, chromosomes - alleles) / np.maximum(chromosomes, 1) >= min_maf
    if not keep.any():
        raise value_error(
            "No marker in {} has a minor allele frequency of {}. Lower <min_maf>.", bed.name, min_maf
        )
    markers = markers.assign(frequency=np.where(chromosomes > 0, frequency, np.nan), n_missing=missing)[keep]
    fill = np.where(missing > 0, 2 * frequency, np.nan).astype(np.float32)
    X = PlinkData(
        covariates=covariates.loc[matched].copy(),
        columns=pd.Index(np.concatenate([covariates.columns, markers.index]), dtype=object),
        markers=markers,
        matched=matched,
        without_genotypes=as_names(given[~matched]),
        without_covariates=as_names(identifiers[~identifiers.isin(given)]),
        n_filtered=int((~keep).sum()),
        _source=BedSource(file, samples[matched], np.flatnonzero(keep), fill[keep]),
    )
    _warn_of_losses(X, fam.name, min_maf)
    return X


def plink_files(path: str | os.PathLike[str]) -> list[Path]:
    """The .bed, .bim and .fam files that `path` stands for."""
    given, endings = Path(path).expanduser().absolute(), (".bed", ".bim", ".fam")
    stem = given.with_suffix("") if given.suffix in endings else given
    return [Path(f"{stem}{ending}") for ending in endings]


def _read_fields(path: Path, dtypes: dict[int, Any]) -> pd.DataFrame:
    """The six fields of a .fam or .bim file, as text unless `dtypes` says otherwise."""
    options = {"sep": r"\s+", "header": None, "na_filter": False, "quoting": csv.QUOTE_NONE}
    try:
        fields = pd.read_csv(path, dtype=dict.fromkeys(range(6), object) | dtypes, **options)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path.name} is not a PLINK {path.suffix} file: {str(error).strip()}") from error
    if fields.shape[1] != 6 or (fields[5] == "").any():
        raise ValueError(f"{path.name} is not a PLINK {path.suffix} file: each line must have six fields.")
    return fields


def _read_markers(path: Path, taken: Collection[str]) -> pd.DataFrame:
    fields = _read_fields(path, {0: "category", 2: "float32", 3: "int64", 4: "category", 5: "category"})
    markers = fields[[1, 0, 3, 4, 5]].set_axis(
        ["id", "chromosome", "position", "counted_allele", "other_allele"], axis=1
    )
    names = markers["id"].to_numpy(dtype=object, copy=True)
    unnamed = markers[names == "."]
    names[names == "."] = [f"{c}:{p}" for c, p in zip(unnamed.chromosome, unnamed.position, strict=True)]
    every = pd.Index(np.concatenate([np.array(taken, dtype=object), names]), dtype=object)
    repeats = np.flatnonzero(every.duplicated()[len(taken) :])
    used = set(every) if len(repeats) else set()
    last: dict[str, int] = {}
    for position in repeats:
        # Not "_2", which marks a column that is split by margin.
        name = names[position]
        while names[position] in used:
            last[name] = last.get(name, 1) + 1
            names[position] = f"{name}#{last[name]}"
        used.add(names[position])
    return markers.set_axis(pd.Index(names, dtype=object, name="marker"))


def _checked_file(path: Path, n_samples: int, n_markers: int) -> BedFile:
    with path.open("rb") as stream:
        if stream.read(3) != b"\x6c\x1b\x01":
            raise ValueError(f"{path.name} is not a PLINK 1 .bed file. Make one with plink --make-bed.")
    expected = 3 + n_markers * ((n_samples + 3) // 4)
    if path.stat().st_size != expected:
        raise ValueError(
            f"{path.name} has {path.stat().st_size} bytes, but {n_samples} samples and {n_markers} markers "
            f"need {expected}. It is cut short, or the .bim and .fam files belong to other data."
        )
    return BedFile(path, n_samples, n_markers)


def _count_calls(file: BedFile, samples: Array) -> tuple[Array, Array]:
    """Each marker's counted alleles and missing calls."""
    alleles, missing = np.zeros((2, file.n_markers), dtype=np.int64)
    for block in blocks(file.n_markers, len(samples)):
        calls = file.calls(samples, block)
        if calls.min() == MISSING_CALL:
            missing[block] = (calls == MISSING_CALL).sum(axis=0, dtype=np.int32)
        alleles[block] = calls.sum(axis=0, dtype=np.int32) - MISSING_CALL * missing[block]
    return alleles, missing


def _warn_of_losses(X: PlinkData, fam: str, min_maf: float) -> None:
    unmatched = []
    if left := X.without_genotypes:
        rows = Message("Left out {} of the <rows of covariates|subjects in the data file>, ", len(left))
        hint = Message("< The target of the other rows is y[X.matched].|>")
        unmatched.append(rows + f"which have no genotypes: {listing(left)}." + hint)
    if left := X.without_covariates:
        samples = f"Left out {len(left)} of the samples in {fam}, "
        unmatched.append(samples + Message("which are not in <covariates|the data file>: {}.", listing(left)))
    if unmatched:
        warn(Message(" ").join(unmatched), DataWarning)
    if X.n_filtered:
        total = X.n_filtered + len(X.markers)
        warn(
            f"Left out {X.n_filtered} of {total} markers with minor allele frequency below {min_maf}.",
            DataWarning,
        )
    missing = X.markers["n_missing"]
    if missing.any():
        warn(
            f"Replaced {missing.sum()} missing calls, in {(missing > 0).sum()} of {len(missing)} markers, by "
            f"the marker's mean. The most are in {missing.idxmax()!r}: {missing.max()} of {len(X)} samples.",
            DataWarning,
        )
