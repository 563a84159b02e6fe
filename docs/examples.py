"""Run the manual's examples, and write their output and figures back: python docs/examples.py [PAGE.md ...]

The ``python`` blocks of a page run in order, in one namespace. A ``text`` block that directly follows one of them
holds what it prints. A figure that a block saves is copied to docs/images if the page shows it from there.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

DOCS = Path(__file__).resolve().parent
SHARED = DOCS.parents[1] / "shared"
_EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.DOTALL | re.MULTILINE
)


def pages() -> list[Path]:
    everything = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
    return [page for page in everything if _EXAMPLE.search(page.read_text(encoding="utf-8"))]


def run(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Each example, with what it prints when it runs in the present folder."""
    import pandas as pd

    namespace = {"__name__": "example"}
    with pd.option_context("display.width", 110, "display.max_columns", 30):
        for example in _EXAMPLE.finditer(page.read_text(encoding="utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(example["code"], page.name, "exec"), namespace)
            yield example, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["SCIKIT_LEARN_DATA"] = folder
        if (areds := SHARED / "data" / "AREDS.rda").exists():
            Path("sklearn_brbvs").mkdir()
            shutil.copy(areds, "sklearn_brbvs")
        for example, printed in reversed(list(run(page))):
            if example["output"] is not None:
                text = text[: example.start("output")] + printed + text[example.end("output") :]
        for figure in Path().glob("*.png"):
            if f"images/{figure.name})" in text:
                shutil.copy(figure, DOCS / "images")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    for page in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        refresh(page)
