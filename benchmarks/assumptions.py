"""Coverage, sizes and costs of what relaxes and tests the model. Run: python benchmarks/assumptions.py [STUDY ...]"""

import argparse

import pandas as pd
from assumptions_runs import run
from common import cpu_seconds, quiet, resumable, shared_data, show

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs.datasets import load_retinopathy, make_bivariate_survival

COVERAGE = "wrong_copula two_stage_dependence clusters few_clusters sampling_weights crossing_effect incidence mean_tau"
DESIGNS = ("right", "interval", "two stages", "clusters", "sampling weights", "death")
STUDIES = [
    *({"study": study} for study in COVERAGE.split()),
    *({"study": "proportionality", "design": design} for design in DESIGNS),
    *({"study": "independence", "design": design, "copula": "C0"} for design in DESIGNS),
    *({"study": "independence", "design": "right", "copula": copula} for copula in ("N", "G0")),
    *({"study": "copula_fit", "design": design} for design in DESIGNS),
    *(
        {"study": "copula_fit", "design": "right", "copula": a, "truth": b}
        for a, b in (("C0", "G0"), ("G0", "C0"))
    ),
    *({"study": "false_picks", "design": design} for design in ("families", "litters", "death")),
]
FEW_UNITS = [
    ("clusters", 1),
    *(("clusters with frailty", count) for count in (1, 2, 3, 5)),
    ("centre as factor and cluster", 1),
    *(("rows", count) for count in (1, 2, 3, 5, 10)),
    ("margin unobserved", 30),
]


def simulations(names: list[str], seeds: range, n_jobs: int) -> None:
    rows = []
    for study in (study for study in STUDIES if not names or study["study"] in names):
        results = resumable("assumptions", run, [study | {"seed": seed} for seed in seeds], n_jobs)
        shares = results.drop(columns=[*study, "seed"]).mean()
        found = "; ".join(f"{name}: {share:.1%}" for name, share in shares.items())
        rows.append((study["study"], study.get("design", ""), found))
    show(pd.DataFrame(rows, columns=["study", "design", f"share of {len(seeds)} data sets"]))


def few_units(seeds: range, n_jobs: int) -> None:
    rows = []
    for design, count in FEW_UNITS:
        cases = [{"study": "few_units", "design": design, "count": count, "seed": seed} for seed in seeds]
        totals = resumable("assumptions", run, cases, n_jobs).sum(numeric_only=True)
        shares = [
            f"{totals[f'{name} significant'] / shown:.1%} of {shown}"
            if (shown := totals[f"{name} shown"])
            else "none"
            for name in ("rare", "term", "others")
        ]
        rows.append((design, count, *shares))
    show(
        pd.DataFrame(rows, columns=["design", "units", "its coefficients", "its term", "other coefficients"])
    )


def costs() -> None:
    areds = shared_data("areds.csv")
    data = {
        "retinopathy": load_retinopathy(return_X_y=True),
        "AREDS": (areds[0].drop(columns=["GG", "GT", "TT"]), areds[1]),
        "20,000 rows": make_bivariate_survival("A", 20_000, 5, random_state=0, return_X_y=True),
    }
    rows = []
    with quiet():
        for name, (X, y) in data.items():
            for copula in ("C0", "N"):
                models = [CopulaSurvivalRegressor(copula, method=method) for method in ("joint", "two-stage")]
                seconds = [
                    cpu_seconds(lambda model=model, X=X, y=y: model.fit(X, y), 7)[0] for model in models
                ]
                rows.append((name, copula, *(f"{value:.3f}" for value in seconds)))
        show(pd.DataFrame(rows, columns=["data", "copula", "joint", "two stages"]))
        for copula in ("PL", "N"):
            model = CopulaSurvivalRegressor(copula, "PO", method="joint").fit(*data["AREDS"])
            print(
                f"check on AREDS under {copula}: {cpu_seconds(lambda m=model: m.check(*data['AREDS']))[0]:.1f} s"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", help="by default all; 'costs' for the timings alone")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 500))
    parser.add_argument("--n-jobs", type=int, default=2)
    options = parser.parse_args()
    if not options.studies or set(options.studies) - {"costs", "few_units"}:
        simulations(options.studies, range(*options.seeds), options.n_jobs)
    if not options.studies or "few_units" in options.studies:
        few_units(range(*options.seeds), options.n_jobs)
    if options.studies in ([], ["costs"]):
        costs()
