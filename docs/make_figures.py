"""Redraw the image of checking.md, whose example saves none: ``python docs/make_figures.py``."""

from examples import DOCS, run
from matplotlib import pyplot

if __name__ == "__main__":
    list(run(DOCS / "checking.md"))
    pyplot.savefig(DOCS / "images" / "changing_effect.png", dpi=100)
