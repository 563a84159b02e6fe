"""Files to features and a target."""

from ._genotypes.read import read_genotypes
from ._plink import read_plink
from ._read import read_data

__all__ = ["read_data", "read_genotypes", "read_plink"]
