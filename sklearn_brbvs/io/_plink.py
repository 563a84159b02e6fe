"""PLINK 1 genotypes as an X that stays on disk."""

import os
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import listing, warn
from .._data.genotypes.chromosomes import DIPLOID
from .._data.genotypes.counts import Counts, count
from .._data.genotypes.source import Part
from .._data.sources import BedFile, BedSource, bed_opener
from .._messages import value_error
from ..exceptions import DataWarning
from ._genotypes.bed import checked_bed, read_bim, read_fields
from ._genotypes.frame import Genotypes
from ._genotypes.losses import warn_of_missing_calls, warn_of_unmatched
from ._genotypes.markers import column_names, with_counts
from ._samples import as_names, comparable_identifiers, refuse_no_match


class PlinkData(Genotypes):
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

    _source: BedSource
    _reader = "read_plink"

    def _parts(self) -> list[Part]:
        return [_as_part(self._source)]

    def _stored_facts(self) -> pd.DataFrame:
        missing = self.markers["n_missing"].to_numpy()
        called, means = self.matched.sum() - missing, 2 * self.markers["frequency"].fillna(0).to_numpy()
        info = np.where(called > 0, 1.0, np.nan)
        return with_counts(
            self.markers, Counts(called, missing, np.rint(means * called), 2 * called, means, info)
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
    covariates, given, identifiers = comparable_identifiers(covariates, read_fields(fam, {}), fam.name)
    samples = identifiers.get_indexer(given)
    matched = samples >= 0
    refuse_no_match(given, identifiers, fam.name)
    markers = read_bim(bim)
    markers.index = column_names(markers, covariates.columns)
    file = checked_bed(bed, len(identifiers), len(markers))
    counts = count(_as_part(BedSource(file, samples[matched], np.arange(len(markers)), np.zeros(0))))
    alleles, missing = counts.alleles, counts.missing.astype(np.int64)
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
    warn_of_unmatched(X.without_genotypes, X.without_covariates, fam.name)
    if X.n_filtered:
        warn(
            f"Left out {X.n_filtered} of {len(keep)} markers with minor allele frequency below {min_maf}.",
            DataWarning,
        )
    warn_of_missing_calls(X)
    return X


def plink_files(path: str | os.PathLike[str]) -> list[Path]:
    """The .bed, .bim and .fam files that `path` stands for."""
    given, endings = Path(path).expanduser().absolute(), (".bed", ".bim", ".fam")
    stem = given.with_suffix("") if given.suffix in endings else given
    return [Path(f"{stem}{ending}") for ending in endings]


def _as_part(source: BedSource) -> Part:
    """Every marker counts as diploid, whatever its chromosome."""
    male, kinds = np.zeros(source.n_rows, dtype=bool), np.full(source.n_columns, DIPLOID, dtype=np.int8)
    return Part(source.file, source.samples, male, source.markers, kinds, source.fill)
