"""The Monte Carlo study: python benchmarks/study.py --n-jobs 2

It resumes from benchmarks/runs/, prints its tables for selection.md and draws its figure.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from common import resumable, show
from study_runs import MARGINS, PAPER_GRID, SETTINGS, conditional_run, coxnet_run, paper_run

FIGURE = Path(__file__).resolve().parent / "study.png"
# The conditional strategy was tuned on seeds below 1,100.
FIRST_SEED, FIRST_CONDITIONAL_SEED = 1000, 20_000


def errors(runs: pd.DataFrame, equation: str, column: str = "selected") -> pd.DataFrame:
    from sklearn_brbvs.metrics import selection_errors

    found = [
        selection_errors(chosen.get(equation, []), truth[equation])
        for chosen, truth in zip(runs[column], runs["truth"], strict=True)
    ]
    names = ("false_positives", "false_negatives", "size", "correct", "exact")
    return pd.DataFrame({name: [getattr(one, name) for one in found] for name in names})


def both(values: list[float], digits: int = 2) -> str:
    return " / ".join(f"{value:.{digits}f}" for value in values)


def paper_table(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for key, own in runs.groupby(["scenario", "features", "n", "p", "metric"]):
        means = pd.DataFrame([errors(own, margin).mean() for margin in MARGINS])
        rows.append([*key, *(both(means[name]) for name in means.columns[:4]), both(100 * means["exact"], 0)])
    columns = [
        "Scenario",
        "Features",
        "n",
        "p",
        "Metric",
        "False positives",
        "False negatives",
        "Size",
        "Correct",
        "Exact, %",
    ]
    return pd.DataFrame(rows, columns=columns)


def comparison_table(conditional: pd.DataFrame, coxnet: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for setting in SETTINGS:
        ours, theirs = (runs[runs["setting"] == setting] for runs in (conditional, coxnet))
        for method, runs, column in (
            ("conditional", ours, "selected"),
            ("marginal", ours, "marginal"),
            ("Coxnet", theirs, "selected"),
        ):
            first, second, dependence = (errors(runs, e, column) for e in (*MARGINS, "dependence"))
            margins, full = first["exact"] & second["exact"], method == "conditional"
            rows.append(
                {
                    "Setting": setting if full else "",
                    "Method": method,
                    "All three exact, %": f"{100 * (margins & dependence['exact']).mean():.0f}"
                    if full
                    else "",
                    "Both margins exact, %": f"{100 * margins.mean():.0f}",
                    "False in margins": f"{(first + second)['false_positives'].mean():.2f}",
                    "Missed in margins": f"{(first + second)['false_negatives'].mean():.2f}",
                    "False in dependence": f"{dependence['false_positives'].mean():.2f}" if full else "",
                    "Held-out concordance": both(np.mean(list(runs["concordance"]), axis=0), 3)
                    if column == "selected"
                    else "",
                }
            )
    return pd.DataFrame(rows)


def draw_sets(runs: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7.5), layout="constrained")
    panels = runs.groupby(["scenario", "features"])
    for axes, ((scenario, features), own) in zip(
        figure.subplots(len(panels), 2, sharex=True), panels, strict=True
    ):
        for ax, margin in zip(axes, MARGINS, strict=True):
            sets = [_set_label(chosen[margin]) for chosen in own["selected"]]
            shares = pd.crosstab(np.array(sets), own["metric"].to_numpy(), normalize="columns") * 100
            shares = shares.loc[[label for label, _ in Counter(sets).most_common(5)]]
            for shift, metric, colour, hatch in ((-0.2, "FIM", "#0072B2", ""), (0.2, "Abs", "#E69F00", "//")):
                bars = ax.barh(
                    np.arange(len(shares)) + shift,
                    shares[metric],
                    0.4,
                    color=colour,
                    hatch=hatch,
                    label=metric,
                )
                ax.bar_label(bars, fmt="%.0f", fontsize=7, padding=2)
            truth = _set_label(own["truth"].iloc[0][margin])
            ax.set_yticks(
                range(len(shares)),
                [label + " (true)" * (label == truth) for label in shares.index],
                fontsize=8,
            )
            ax.set(ylim=(4.6, -0.6), xlim=(0, 108))
            ax.set_title(f"Scenario {scenario}, {features} features, margin {margin[-1]}", fontsize=9)
    for ax in axes:
        ax.set_xlabel("Data sets in which the set was selected (%)")
    figure.supylabel("Selected set", fontsize=10)
    figure.axes[0].legend(loc="lower right")
    figure.savefig(FIGURE, dpi=90)


def _set_label(names: list[str]) -> str:
    structured = sorted(name for name in names if name in ("x1", "x2", "x3"))
    return ", ".join(structured + ["noise"] * (len(names) > len(structured))) or "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=["paper", "conditional"], default=["paper", "conditional"]
    )
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + args.data_sets)
    if "paper" in args.parts:
        cases = [
            # Cells of the grid get data sets of their own, and the two metrics the same ones.
            {
                "scenario": scenario,
                "n": n,
                "p": p,
                "features": features,
                "metric": metric,
                "seed": seed + 1000 * cell,
            }
            for seed in seeds
            for scenario in "AB"
            for cell, (n, p, features) in enumerate(PAPER_GRID)
            for metric in ("FIM", "Abs")
        ]
        runs = resumable("paper", paper_run, cases, args.n_jobs)
        show(paper_table(runs))
        print(
            "Censored:",
            {key: both(np.mean(list(own), axis=0)) for key, own in runs.groupby("features")["censored"]},
        )
        print("Failed ranking fits:", runs["failed"].sum(), end="\n\n")
        draw_sets(runs)
    if "conditional" in args.parts:
        cases = [
            {"setting": setting, "seed": FIRST_CONDITIONAL_SEED + k}
            for k in range(args.data_sets)
            for setting in SETTINGS
        ]
        conditional = resumable("conditional", conditional_run, cases, args.n_jobs)
        show(comparison_table(conditional, resumable("coxnet", coxnet_run, cases, args.n_jobs)))
        print(
            "Null data sets with a credible set:",
            (conditional.query("setting == 'null'")["n_sets"] > 0).mean(),
        )
        print("Warnings:", dict(Counter(name for names in conditional["warnings"] for name in names)))


if __name__ == "__main__":
    main()
