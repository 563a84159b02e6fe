"""Files to features and a target."""

from ._read import read_data

__all__ = ["read_data"]
