"""`read_plink`, which is `read_genotypes` for one .bed file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.genotypes.chromosomes import DIPLOID
from .._data.genotypes.counts import Counts
from .._data.genotypes.source import GenotypeSource, Part
from .._data.sources import BedFile
from ._genotypes.frame import Genotypes
from ._genotypes.markers import with_counts
from ._genotypes.read import read_genotypes


class PlinkData(Genotypes):
    """What :func:`read_plink` returns: the X of :func:`read_genotypes`, under the name that pickles hold."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not isinstance(stored := state["_source"], GenotypeSource):
            self._migrate(stored)

    def _migrate(self, stored: Any) -> None:
        """An earlier pickle has fewer counts and no record of sex, so its markers stay diploid."""
        if isinstance(stored, FirstBedSource):
            file, samples, markers = (vars(stored)[name] for name in ("file", "samples", "markers"))
        else:
            path, n_samples, n_markers, samples, markers, _ = stored
            file = BedFile(Path(path), n_samples, n_markers)
        missing, means = (
            self.markers["n_missing"].to_numpy(),
            2 * self.markers["frequency"].fillna(0).to_numpy(),
        )
        called = self.matched.sum() - missing
        info = np.where(called > 0, 1.0, np.nan)
        self.markers = with_counts(
            self.markers, Counts(called, missing, np.rint(means * called), 2 * called, means, info)
        )
        male, kinds = np.zeros(len(samples), dtype=bool), np.full(len(markers), DIPLOID, dtype=np.int8)
        self._source = GenotypeSource([Part(file, samples, male, markers, kinds, means.astype(np.float32))])


class FirstBedSource:
    """Receives the source that the first release pickled."""


def read_plink(
    path: str | os.PathLike[str], covariates: pd.DataFrame | None = None, *, min_maf: float = 0.0
) -> PlinkData:
    """Open PLINK 1 binary genotypes as a lazy ``X``.

    This is :func:`read_genotypes` for one .bed file, and the parameters mean the same.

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
    """
    return PlinkData(**vars(read_genotypes(plink_files(path)[0], covariates, min_maf=min_maf)))


def plink_files(path: str | os.PathLike[str]) -> list[Path]:
    """The .bed, .bim and .fam files that `path` stands for."""
    given, endings = Path(path).expanduser().absolute(), (".bed", ".bim", ".fam")
    stem = given.with_suffix("") if given.suffix in endings else given
    return [Path(f"{stem}{ending}") for ending in endings]
