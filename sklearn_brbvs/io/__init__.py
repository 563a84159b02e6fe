"""Files to features and a target."""

from ._plink import read_plink
from ._read import read_data

__all__ = ["read_data", "read_plink"]
