"""Files to features and a target."""

from .._genetics.read import read_genotypes, read_plink
from ._read import read_data

__all__ = ["read_data", "read_genotypes", "read_plink"]
