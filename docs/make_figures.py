"""Redraw docs/images from simulated data and the bundled studies: ``python docs/make_figures.py``."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from PIL import Image

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector, association_scan
from sklearn_brbvs import plotting as figures
from sklearn_brbvs.datasets import load_retinopathy, make_bivariate_survival

IMAGES = Path(__file__).parent / "images"


def save(name, figure):
    path = IMAGES / f"{name}.png"
    figure.savefig(path, dpi=130)
    pyplot.close(figure)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def selections():
    X, y = make_bivariate_survival("correlated", random_state=0, return_X_y=True)
    selector = BRBVSSelector(strategy="conditional", fdr=0.1, random_state=0).fit(X, y)
    figure, axes = pyplot.subplots(2, figsize=(7.5, 4.6), layout="constrained")
    for ax, equation in zip(axes, ("margin1", "margin2"), strict=True):
        figures.InclusionDisplay.from_estimator(selector, equation=equation, ax=ax)
    save("inclusion", figure)
    X, y = make_bivariate_survival("B", 800, 200, random_state=0, return_X_y=True)
    selector = BRBVSSelector(kmax=6, strategy="conditional", random_state=0).fit(X, y)
    save("selection", figures.SelectionFrequencyDisplay.from_estimator(selector, max_features=6).figure_)
    X, y = make_bivariate_survival("A", 400, 20, random_state=0, return_X_y=True)
    selector = BRBVSSelector(kmax=6, n_rep=10, random_state=0).fit(X, y)
    save("path", figures.SelectionPathDisplay.from_estimator(selector).figure_)
    stepwise = StepwiseCopulaSelector("C0", ("PH", "PO"), criterion="BIC", scope="separate")
    save("stepwise", figures.StepwisePathDisplay.from_estimator(stepwise.fit(X.iloc[:, :4], y)).figure_)


def models():
    X, y = load_retinopathy(return_X_y=True)
    model = CopulaSurvivalRegressor(
        "C0", formula1="type + laser + s(risk1)", formula2="type + laser + s(risk2)"
    )
    model.fit(X, y)
    save("coefficients", figures.CoefficientDisplay.from_estimator(model, ratios=True).figure_)
    save("smooths", figures.SmoothEffectDisplay.from_estimator(model).figure_)
    save("residuals", figures.ResidualDisplay.from_estimator(model, X, y).figure_)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(8.6, 3.5), layout="constrained")
    figures.SurvivalCurveDisplay.from_estimator(model, X[:1], 60, ax=left)
    figures.JointSurvivalDisplay.from_estimator(model, X[:1], 60, ax=right)
    save("survival", figure)


def copulas():
    figure, axes = pyplot.subplots(2, 3, figsize=(12, 5.8), layout="constrained")
    for name, (top, bottom) in zip(["clayton", "gumbel", "frank"], axes.T, strict=True):
        figures.CopulaDensityDisplay.from_copula(name, tau=0.5, ax=top)
        figures.CopulaDensityDisplay.from_copula(name, tau=0.5, kind="surface", ax=bottom)
    save("copulas", figure)


def scan():
    X, y = make_bivariate_survival(
        "weak", 1000, 6000, features="genotype", allele_frequency=(0.05, 0.5), random_state=0, return_X_y=True
    )
    results, rng = association_scan(X, y, robust=True), np.random.default_rng(0)
    lengths = np.linspace(250e6, 50e6, 22)
    chromosome = rng.choice(22, len(results), p=lengths / lengths.sum())
    position = rng.uniform(0, lengths[chromosome])
    markers = pd.DataFrame({"chromosome": chromosome + 1, "position": position}, index=results.index)
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 3.5), width_ratios=[2.4, 1], layout="constrained")
    figures.ManhattanDisplay.from_results(results, markers, ax=axes[0])
    figures.QQDisplay.from_results(results, ax=axes[1])
    save("scan", figure)


def region():
    rng, n, p = np.random.default_rng(0), 500, 200
    # Alleles come from a slowly drifting normal variable, so neighbours are linked.
    drift = rng.normal(size=(2, n, p))
    for marker in range(1, p):
        drift[..., marker] = 0.997 * drift[..., marker - 1] + np.sqrt(1 - 0.997**2) * drift[..., marker]
    X = pd.DataFrame((drift > rng.uniform(0.3, 0.4, p)).sum(axis=0), columns=[f"m{j + 1}" for j in range(p)])
    y = make_bivariate_survival("linkage", X=X, random_state=1).target
    position = np.sort(rng.integers(31_000_000, 31_400_000, p))
    results = association_scan(X, y, robust=True).assign(chromosome=6, position=position)
    selector = BRBVSSelector(strategy="conditional", fdr=0.1, n_rep=5, random_state=0).fit(X, y)
    display = figures.RegionDisplay.from_results(results, "6:31000000-31400000", X=X, selector=selector)
    save("region", display.figure_)


def worked_pages():
    """These pages each draw one figure, so their own code is run."""
    for page, name in (("checking", "changing_effect"), ("death", "incidence")):
        text = (IMAGES.parent / f"{page}.md").read_text(encoding="utf-8")
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)), {})
        save(name, pyplot.gcf())


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    for draw in (selections, models, copulas, scan, region, worked_pages):
        draw()
