"""The files that a path stands for, and their format."""

import os
from pathlib import Path

from ..._common import listing
from .bed import Bed
from .bgen import Bgen
from .fileset import Fileset
from .pgen import Pgen
from .vcf import Vcf

# A format's reader, the endings that it needs, and those that it may use.
_FORMATS: list[tuple[type[Fileset], tuple[str, ...], tuple[str, ...]]] = [
    (Bed, (".bed", ".bim", ".fam"), ()),
    (Pgen, (".pgen", ".pvar", ".psam"), ()),
    (Bgen, (".bgen",), (".sample", ".bgen.bgi")),
    *((Vcf, (end,), (f"{end}.tbi", f"{end}.csi")) for end in (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")),
]


def _resolve(path: str | os.PathLike[str]) -> list[tuple[type[Fileset], list[Path], int]]:
    """Each reading of a path: the reader, its files, and how many of them must exist."""
    given, found = str(Path(path).expanduser().absolute()), []
    for reader, needed, optional in _FORMATS:
        ending = next((end for end in needed if given.lower().endswith(end)), "")
        stem = given[: len(given) - len(ending)]
        files = [Path(given if end == ending else stem + end) for end in (*needed, *optional)]
        if reader is Pgen and not files[1].exists() and Path(f"{files[1]}.zst").exists():
            files[1] = Path(f"{files[1]}.zst")
        if ending:
            return [(reader, files, len(needed))]
        if files[0].is_file():
            found.append((reader, files, len(needed)))
    return found


def genotype_files(path: str | os.PathLike[str]) -> list[Path]:
    """All the files that `path` stands for, whether or not they exist."""
    return [file for _, files, _ in _resolve(path) for file in files] or [Path(path).expanduser().absolute()]


def open_fileset(path: str | os.PathLike[str]) -> Fileset:
    found = _resolve(path)
    if not found:
        endings = ", ".join(needed[0] for _, needed, _ in _FORMATS)
        if Path(path).expanduser().exists():
            raise ValueError(f"{path} is not named as a file of genotypes, which ends in one of {endings}.")
        raise FileNotFoundError(f"{path} is not there, as it is or with any of the endings {endings}.")
    if len(found) > 1:
        names = listing(files[0].name for _, files, _ in found)
        raise ValueError(f"{path} could stand for any of {names}. Give the name with its ending.")
    reader, files, n_needed = found[0]
    if absent := [str(file) for file in files[:n_needed] if not file.is_file()]:
        raise FileNotFoundError(
            f"Cannot read the genotypes in {files[0].name}; not found: {listing(absent)}."
        )
    return reader(files)
