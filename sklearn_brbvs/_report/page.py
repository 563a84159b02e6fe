"""The page around the analyses."""

import os
from html import escape
from pathlib import Path

from .._files import write_atomically
from .analysis import Analysis


def write_report(path: str | os.PathLike[str], *analyses: Analysis) -> None:
    """Write one self-contained page with a section for each analysis."""
    summaries = (a.result.summary() if hasattr(a.result, "summary") else a.result for a in analyses)
    body = "".join(f"<h2>{escape(a.title)}</h2>{s._repr_html_()}" for a, s in zip(analyses, summaries, strict=True))
    write_atomically(Path(path), f'<!DOCTYPE html><meta charset="utf-8">{body}'.encode())
