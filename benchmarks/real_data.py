"""Selection on data shaped like real data, beside Coxnet and susieR: python benchmarks/real_data.py --n-jobs 2

It resumes from benchmarks/runs/, prints its tables for selection.md and draws their figure. susieR is run
if Rscript and that package are installed.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from common import resumable, show
from real_data_runs import coxnet_run, has_susie, selector_run, susie_run

FIGURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "real_data.png"
FIRST_SEED = 30_025  # lower seeds were seen while the method was developed
SELECTIONS = {
    "fdr": ["many", "small", "null", "weak", "B", "linkage", "correlated", "expression", "many, interval"],
    "smooth": ["curved", "A"],
}
COMPARED = ["many", "small", "correlated", "linkage", "curved", "expression"]
WITH_SETS = ["correlated", "linkage"]
N_SUSIE = 30  # data sets
LABELS = {
    "fdr": "`fdr=0.1`",
    "smooth": '`effects="smooth"`',
    "coxnet": "Coxnet",
    "susie": "susieR",
}
BLUE, ORANGE = "#0072B2", "#E69F00"


def scores(run: pd.Series) -> dict:
    """One data set's errors. A signal is true if its pick, or an alternative to it, has an effect."""
    truth = {(equation, name) for equation, names in run["truth"].items() for name in names}
    found: dict = {"setting": run["setting"], "method": run["method"], "seconds": run["seconds"]}
    if isinstance(run["picks"], list):
        picks = {(equation, name) for equation, name, *_ in run["picks"]}
        signals = [
            {(equation, name) for name in [pick, *others]} & truth
            for equation, pick, others, _ in run["picks"]
        ]
        found |= {
            "found": len(picks & truth) / len(truth) if truth else np.nan,
            "signals_found": len(set().union(*signals)) / len(truth) if truth else np.nan,
            "false": len(picks - truth) / max(len(picks), 1),
            "false_signals": sum(not true for true in signals) / max(len(picks), 1),
            "exact": picks == truth,
            "concordance": np.mean(run["concordance"] or np.nan),
        }
    if isinstance(run["sets"], list):
        hits = [{(equation, name) for name in members} & truth for equation, members in run["sets"]]
        found |= {
            "sets": len(hits),
            "covering": sum(map(bool, hits)),
            "members": sum(len(members) for _, members in run["sets"]),
            "in_a_set": len(set().union(*hits)) / len(truth) if truth else np.nan,
        }
    return found


def percent(values: pd.Series, error: bool = False) -> str:
    values = 100 * values.dropna().astype(float)
    return (
        ""
        if values.empty
        else f"{values.mean():.1f} ± {values.sem():.1f}"
        if error
        else f"{values.mean():.0f}"
    )


def picks_table(results: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (setting, method), runs in results.dropna(subset="false").groupby(["setting", "method"], sort=False):
        concordance, by_sets = runs["concordance"].mean(), method != "coxnet"
        rows.append(
            {
                "Setting": f"`{setting}`",
                "Method": LABELS[method],
                "Found, %": percent(runs["found"]),
                "False, %": percent(runs["false"], error=True),
                "Signals found, %": percent(runs["signals_found"]) * by_sets,
                "False signals, %": percent(runs["false_signals"], error=True) * by_sets,
                "Exact, %": percent(runs["exact"]),
                "Concordance": "" if np.isnan(concordance) else f"{concordance:.3f}",
                "CPU s": f"{runs['seconds'].median():.1f}",
            }
        )
    return pd.DataFrame(rows)


def sets_table(results: pd.DataFrame) -> pd.DataFrame:
    chosen = results[results["setting"].isin(WITH_SETS)].dropna(subset="sets")
    return pd.DataFrame(
        {
            "Setting": f"`{setting}`",
            "Method": LABELS[method],
            "Sets with a true feature, %": f"{100 * runs['covering'].sum() / runs['sets'].sum():.1f}",
            "True effects in a set, %": percent(runs["in_a_set"], error=True),
            "Mean size": f"{runs['members'].sum() / runs['sets'].sum():.1f}",
        }
        for (setting, method), runs in chosen.groupby(["setting", "method"], sort=False)
    )


def draw(results: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.8), layout="constrained")
    (found, false, concordance), (cover, size, unused) = figure.subplots(2, 3)
    means = results.drop(columns="exact").groupby(["method", "setting"]).mean()
    means["cover"], means["size"] = means["covering"] / means["sets"], means["members"] / means["sets"]

    def bars(
        ax, column: str, settings: list[str], peer: str, title: str, scale: float, digits: int = 0
    ) -> None:
        for shift, colour, hatch, label in (
            (-0.2, BLUE, "", "This package"),
            (0.2, ORANGE, "//", LABELS[peer]),
        ):
            methods = [peer if shift > 0 else "smooth" if s == "curved" else "fdr" for s in settings]
            values = scale * means[column].reindex(zip(methods, settings, strict=True)).to_numpy()
            drawn = ax.barh(
                np.arange(len(settings)) + shift, values, 0.4, color=colour, hatch=hatch, label=label
            )
            ax.bar_label(drawn, fmt=f"%.{digits}f", fontsize=8, padding=2)
        ax.set_yticks(range(len(settings)), settings)
        ax.set_ylim(len(settings) * 1.14 - 0.5, -0.5)
        ax.margins(x=0.14)
        ax.set_title(title, fontsize=10)
        ax.legend(frameon=False, ncols=2, fontsize=8, loc="lower left")

    bars(found, "signals_found", COMPARED, "coxnet", "True effects found (%)", 100)
    bars(false, "false_signals", COMPARED, "coxnet", "Picks that are false (%)", 100)
    bars(concordance, "concordance", [*COMPARED[:3], "curved"], "coxnet", "Concordance in new subjects", 1, 3)
    concordance.set_xlim(0.5, 0.75)
    bars(cover, "cover", WITH_SETS, "susie", "95% sets that hold a true feature (%)", 100)
    bars(size, "size", WITH_SETS, "susie", "Features in a set", 1, 1)
    unused.remove()
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(FIGURE, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + args.data_sets)

    def cases(settings: list[str], **more: str) -> list[dict]:
        return [{"setting": setting, **more, "seed": seed} for setting in settings for seed in seeds]

    ours = [case for method, settings in SELECTIONS.items() for case in cases(settings, method=method)]
    parts = [
        resumable("real_data", selector_run, ours, args.n_jobs),
        resumable("real_data_coxnet", coxnet_run, cases(COMPARED), args.n_jobs).assign(method="coxnet"),
    ]
    if has_susie():
        first = [case for case in cases(WITH_SETS) if case["seed"] < FIRST_SEED + N_SUSIE]
        parts.append(resumable("real_data_susie", susie_run, first, args.n_jobs).assign(method="susie"))
    runs = pd.concat(parts, ignore_index=True)
    runs = runs.sort_values("setting", key=lambda s: s.map(dict.fromkeys(COMPARED, 0)).isna(), kind="stable")
    results = pd.DataFrame([scores(run) for _, run in runs.iterrows()])
    results = pd.concat(group for _, group in results.groupby("setting", sort=False))
    show(picks_table(results))
    show(sets_table(results))
    print("Null data sets with any set:", (results.query("setting == 'null'")["sets"] > 0).mean())
    for (setting, method), group in parts[0].groupby(["setting", "method"], sort=False):
        wrong = [s for run in group.itertuples() for e, name, _, s in run.picks if name not in run.truth[e]]
        curves = Counter(
            name
            for formulas in group["formulas"]
            for f in formulas.values()
            for name in f.split(" + ")
            if "s(" in name
        )
        warned = Counter(text.lstrip("0123456789") for texts in group["warnings"] for text in texts)
        stable = f"{np.mean(np.array(wrong) >= 0.95):.2f}" if wrong else "none"
        print(
            f"{setting}, {method}: wrong picks with a stability of 0.95: {stable}; {dict(curves)}; {dict(warned)}"
        )
    draw(results)


if __name__ == "__main__":
    main()
