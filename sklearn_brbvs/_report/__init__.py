"""The HTML report: ``write_report(path, Analysis(result, X, y, settings), ...)``."""

from .page import write_report
from .sections import Analysis

__all__ = ["Analysis", "write_report"]
