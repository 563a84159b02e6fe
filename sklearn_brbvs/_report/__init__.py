"""The HTML report: ``write_report(path, Analysis(result, X, y, settings), ...)``."""

from .analysis import Analysis
from .page import write_report

__all__ = ["Analysis", "write_report"]
