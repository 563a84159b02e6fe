"""Genotypes in any format, from one file or several."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from .._common import Array, listing, warn
from .._messages import Message, mention, value_error
from ..exceptions import DataWarning
from .choice import Choice
from .chromosomes import HUMAN, ChromosomeSet, X, Y, implied_set
from .fileset import MALE, UNKNOWN, Chosen, Fileset
from .formats import Bgen, genotype_files, open_fileset
from .frame import DESCRIPTION, Genotypes, PlinkData, column_names, with_counts
from .samples import match_samples, recorded_sex
from .source import Counts, GenotypeSource, Part, count


def read_genotypes(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    covariates: pd.DataFrame | None = None,
    *,
    min_maf: float = 0.0,
    min_mac: float = 0,
    max_missing: float = 1,
    extract: str | os.PathLike[str] | Iterable[str] | None = None,
    region: str | Iterable[str] | None = None,
    bgen_ref: str | None = None,
) -> Genotypes:
    """Open genotypes in .bed, .pgen, .bgen, VCF or BCF files as a lazy ``X``.

    A marker's column counts its alternative allele (the fifth field of a .bim file) from 0 to 2, as a dosage
    if the file has one. A haploid call is 0 or 2, and a missing call is replaced by the marker's mean. Means,
    frequencies and filters are those of the matched samples.

    Parameters
    ----------
    paths : str, path-like or a list of them
        Files with different markers of the same samples, in any mix of formats and any order of samples.
    covariates : pandas.DataFrame, optional
        Indexed by sample identifier (IID), or by FID and IID. The rows of X are those of its rows that are
        in every file, in its order, and its columns come first.
    min_maf : float, default=0
        Leave out the markers whose minor allele frequency is below this.
    min_mac : float, default=0
        Leave out the markers with fewer copies of the minor allele than this.
    max_missing : float, default=1
        Leave out the markers with a greater share of missing calls than this.
    extract : list of str, or path-like, optional
        Read only the markers with these ids. A string is the path of a file with an id on each line.
    region : str or list of str, optional
        Read only the markers on a chromosome, ``"1"``, or in a range with both its ends, ``"chr1:1000-2000"``.
    bgen_ref : {"first", "last"}, optional
        Which allele of a .bgen file is the reference, since the file does not say. The default is the last,
        as plink2 writes it, with a warning.

    Returns
    -------
    X : Genotypes
        If ``y`` has a row for each row of `covariates`, the target of X is ``y[X.matched]``.
        ``X.markers`` has each marker's ``id``, ``chromosome``, ``position``, ``counted_allele``,
        ``other_allele``, ``frequency``, ``n_missing``, ``n`` (samples with a call), ``allele_count``,
        ``missing_rate`` and ``info`` (MaCH's r², and 1 for hard calls). For a species other than humans,
        it also has ``n_autosomes``.

    Warns
    -----
    DataWarning
        For unmatched samples, imputed calls, markers that are filtered, renamed, split or not found, and
        X or Y markers in samples of unknown sex.

    Notes
    -----
    plink2 names a VCF's samples ``FID_IID``, and such names are split if none matches as it stands. Where a .psam
    file tells one person's samples apart by ``SID``, name the one you want as ``IID_SID``. Without covariates, the
    rows follow the first file that keeps FID and IID apart, or else the first file.

    The ``DS`` of a haploid call is doubled, as plink2 does. So a record on X, Y or MT that has ``DS`` without ``GT``
    is refused. A heterozygous haploid call is coded 1. A marker with a negative position is left out, since that is
    how PLINK excludes one. `extract` takes the ids as the file has them.
    """
    _check_range("min_maf", min_maf, 0.5, "a frequency from 0 to 0.5")
    _check_range("min_mac", min_mac, np.inf, "a count of 0 or more")
    _check_range("max_missing", max_missing, 1, "a share from 0 to 1")
    choice = Choice(extract, region)
    filesets = _open(paths, bgen_ref)
    where = filesets[0].path.name if len(filesets) == 1 else f"the {len(filesets)} genotype files"
    samples = match_samples(filesets, covariates)
    chosen = _choose(filesets, choice)
    choice.report(sum(len(each.markers) for each in chosen), where)
    sexes = recorded_sex(filesets, samples)
    parts = [_part(*each, choice.chromosomes) for each in zip(chosen, samples.positions, sexes, strict=True)]
    _warn_of_unknown_sex(parts, sexes)
    counts = count(parts)
    keep = _passing(counts, min_maf, min_mac, max_missing, where)
    markers, several = _joined_tables(chosen), np.concatenate([each.several for each in chosen])
    markers.index = column_names(markers, samples.covariates.columns, several)
    markers = with_counts(markers, counts)[keep]
    if choice.chromosomes != HUMAN:
        markers = markers.assign(n_autosomes=choice.chromosomes.n_autosomes)
    ends = np.cumsum([len(part.markers) for part in parts])[:-1]
    for part, means in zip(parts, np.split(counts.means, ends), strict=True):
        part.means[:] = means
    kept = [part.of_markers(at) for part, at in zip(parts, np.split(keep, ends), strict=True) if at.any()]
    genotypes = Genotypes(
        covariates=samples.covariates,
        columns=pd.Index(np.concatenate([samples.covariates.columns, markers.index]), dtype=object),
        markers=markers,
        matched=samples.matched,
        without_genotypes=samples.without_genotypes,
        without_covariates=samples.without_covariates,
        n_filtered=int((~keep).sum()),
        _source=GenotypeSource(kept),
    )
    _warn_of_names(markers, several[keep])
    _warn_of_missing_calls(genotypes)
    return genotypes


def _check_range(name: str, value: Any, most: float, what: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise value_error("{} must be {}, but it is {!r}.", mention(name), what, value)


def _open(paths: Any, bgen_ref: str | None) -> list[Fileset]:
    if bgen_ref not in (None, "first", "last"):
        raise value_error("<bgen_ref> must be 'first' or 'last', but it is {!r}.", bgen_ref)
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise value_error("<paths|--genotypes> must be the path of a file, or a list of one or more paths.")
    files = pd.Index([str(genotype_files(path)[0].resolve()) for path in given])
    if not files.is_unique:
        raise value_error("<paths|--genotypes> names {} more than once.", listing(files[files.duplicated()]))
    filesets = [open_fileset(path) for path in given]
    oxford = [fileset for fileset in filesets if isinstance(fileset, Bgen)]
    for fileset in oxford:
        fileset.ref_first = bgen_ref == "first"
    if oxford and bgen_ref is None:
        warn(
            Message(
                "{} does not say which allele is the reference. Took the last, as plink2 writes it, and counted "
                "the first. Confirm this with <bgen_ref='last'>, or set <bgen_ref='first'>, as for UK Biobank.",
                oxford[0].path.name,
            ),
            DataWarning,
        )
    return filesets


def _choose(filesets: list[Fileset], choice: Choice) -> list[Chosen]:
    """All the files are of one species, so what one says or shows of its chromosomes holds for the others."""
    declared = {each.chromosomes: each.path.name for each in filesets if each.chromosomes is not None}
    if len(declared) > 1:
        raise ValueError(
            f"{listing(declared.values())} differ in their ##chrSet lines. Read them separately."
        )
    choice.begin(next(iter(declared), HUMAN))
    chosen = [fileset.choose(choice) for fileset in filesets]
    if declared or (implied := implied_set(choice.seen_chromosomes)) == HUMAN:
        return chosen
    choice.begin(implied)
    return [fileset.choose(choice) for fileset in filesets]


def _part(chosen: Chosen, samples: Array, sex: Array, species: ChromosomeSet) -> Part:
    chromosomes = chosen.table["chromosome"].cat
    kinds = np.array([species.inheritance(name) for name in chromosomes.categories], dtype=np.int8)
    means = np.zeros(len(chosen.markers), np.float32)
    return Part(chosen.file, samples, sex == MALE, chosen.markers, kinds[chromosomes.codes], means)


def _joined_tables(chosen: list[Chosen]) -> pd.DataFrame:
    columns = {}
    for name in DESCRIPTION:
        pieces = [each.table[name] for each in chosen if len(each.table)]
        if isinstance(pieces[0].dtype, pd.CategoricalDtype):
            alike = [piece.cat.rename_categories(piece.cat.categories.astype(str)) for piece in pieces]
            columns[name] = union_categoricals(alike, sort_categories=True).remove_unused_categories()
        else:
            columns[name] = pd.concat(pieces, ignore_index=True)
    return pd.DataFrame(columns)


def _passing(counts: Counts, min_maf: float, min_mac: float, max_missing: float, where: str) -> Array:
    minor = np.maximum(np.minimum(counts.alleles, counts.chromosomes - counts.alleles), 0)
    missing = counts.missing / np.maximum(counts.missing + counts.called, 1)
    failures = {
        f"a share of missing calls above {max_missing}": missing > max_missing,
        f"minor allele frequency below {min_maf}": minor / np.maximum(counts.chromosomes, 1) < min_maf,
        f"minor allele count below {min_mac}": minor < min_mac,
    }
    keep, losses, filters = np.full(len(minor), True), [], []
    for name, (reason, fails) in zip(("max_missing", "min_maf", "min_mac"), failures.items(), strict=True):
        if lost := (keep & fails).sum():
            losses.append(f"{lost} of {len(keep)} markers with {reason}")
            filters.append(mention(name))
        keep &= ~fails
    report = f"Left out {', and '.join(losses)}."
    if not keep.any():
        raise value_error(
            "No marker in {} is left. {} Relax {}.", where, report, Message(" or ").join(filters)
        )
    if losses:
        warn(report, DataWarning)
    return keep


def _warn_of_unknown_sex(parts: list[Part], sexes: list[Array]) -> None:
    for part, sex in zip(parts, sexes, strict=True):
        if (unknown := (sex == UNKNOWN).sum()) and np.isin(part.inheritance, (X, Y)).any():
            warn(
                Message(
                    "{} has markers on X or Y, but no sex is recorded for {} of {} samples. They count as "
                    "females, with two copies of X and no Y. Record it in the genotype files, or as 'male' and "
                    "'female' in a column 'sex' of <covariates|the data file>.",
                    part.file.path.name,
                    unknown,
                    len(sex),
                ),
                DataWarning,
            )


def _warn_of_names(markers: pd.DataFrame, several: Array) -> None:
    if several.any():
        warn(
            "Markers with several alternative alleles have a column for each, which counts it against all "
            f"other alleles: {listing(markers.index[several])}.",
            DataWarning,
        )
    ids = markers["id"].to_numpy(dtype=object)
    renamed = (markers.index.to_numpy() != ids) & (ids != ".") & ~several
    renamed[renamed] = markers.index[renamed] != ids[renamed] + "#1"
    if renamed.any():
        warn(
            f"Renamed {renamed.sum()} of the markers, whose id is that of an earlier marker or of a covariate: "
            f"{listing(markers.index[renamed])}.",
            DataWarning,
        )


def _warn_of_missing_calls(X: Genotypes) -> None:
    missing = X.markers["n_missing"]
    if missing.any():
        warn(
            f"Replaced {missing.sum()} missing calls, in {(missing > 0).sum()} of {len(missing)} markers, by "
            f"the marker's mean. The most are in {missing.idxmax()!r}: {missing.max()} of {len(X)} samples.",
            DataWarning,
        )


def read_plink(
    path: str | os.PathLike[str], covariates: pd.DataFrame | None = None, *, min_maf: float = 0.0
) -> PlinkData:
    """Open PLINK 1 binary genotypes as a lazy ``X``.

    This is :func:`read_genotypes` for one .bed file, and the parameters mean the same.

    A pickled X keeps its coding. If it takes every chromosome to be diploid, read the files again to allow for sex.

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
    bed = path if Path(path).suffix in (".bed", ".bim", ".fam") else f"{os.fspath(path)}.bed"
    return PlinkData(**vars(read_genotypes(bed, covariates, min_maf=min_maf)))
