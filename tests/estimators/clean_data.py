"""Honest data that look odd, on which the audit must refuse nothing."""

import numpy as np
import pandas as pd

from sklearn_brbvs import BivariateSurv


def honest_columns(rng, n):
    """With tails that are log-normal or lighter, these draw no warning either."""
    rare = rng.binomial(2, rng.uniform(0.002, 0.05), n).astype(float)
    imputed = np.where(rng.random(n) < 0.03, rare.mean(), rare)
    return {
        **{f"lognormal{s}": rng.lognormal(rng.uniform(-2, 8), s, n) for s in (0.3, 1, 2, 3)},
        "rounded": rng.lognormal(rng.uniform(0, 3), 1, n).round(),
        "mirrored": -rng.lognormal(0, 1, n),
        "poisson": rng.poisson(10 ** rng.uniform(-2, 2), n),
        "overdispersed": rng.negative_binomial(0.5, rng.uniform(0.01, 0.6), n),
        "mostly_zero": rng.lognormal(3, 1, n) * (rng.random(n) < rng.uniform(0.02, 0.5)),
        "rare": (rng.random(n) < 0.02).astype(int),
        "genotype": rng.binomial(2, rng.uniform(0.005, 0.5), n),
        "scaled_genotype": (imputed - imputed.mean()) / (imputed.std() or 1),
        "age": rng.normal(70, 10, n).round(),
        "score": rng.integers(1, 10, n),
        "rare_1": rng.random(n) < 0.01,
        "rare_2": rng.random(n) < 0.01,
    }


def columns_with_true_nines(rng, n):
    return {
        "pulse": rng.normal(rng.uniform(70, 110), 12, n).round(),
        "grams": np.append([999] * 3, rng.uniform(500, 1500, n - 3)),
        "saturation": (100 - rng.poisson(2, n)).clip(max=99),
        "capped_age": rng.normal(rng.uniform(80, 95), 9, n).round().clip(max=99),
        "percentile": rng.integers(1, 100, n),
        "dose": rng.choice([0, 33, 66, 99], n),
        "change": rng.normal(0, rng.uniform(2, 40), n).round(),
        "gain": rng.normal(rng.uniform(5, 30), 8, n).round(),
        "sign": rng.choice([-1, 1], n),
    }


def heavy_tailed_columns(rng, n):
    """These may well draw a warning."""
    return {
        "student": rng.standard_t(2, n),
        "cauchy": rng.standard_cauchy(n),
        "pareto": rng.pareto(1.2, n),
        "whole_student": (rng.standard_t(3, n) * 10 ** rng.uniform(0, 1.5)).round(),
        "whole_pareto": (rng.pareto(1.5, n) * 10 ** rng.uniform(0, 1.5)).round(),
        "zipf": rng.zipf(rng.uniform(2, 4), n),
        "admissions": rng.negative_binomial(0.2, rng.uniform(0.3, 0.8), n),
    }


def clean_study(seed):
    """X and y. Some have hundreds of columns, and some are a bootstrap's sample, with its identifiers."""
    rng = np.random.default_rng([29, seed])
    n = int(rng.choice([20, 30, 100, 400, 2000]))
    kinds = (honest_columns, columns_with_true_nines, heavy_tailed_columns)
    copies = 10 if rng.random() < 0.1 and n <= 400 else 1
    X = pd.DataFrame(
        {"v" * k + name: v for k in range(copies) for kind in kinds for name, v in kind(rng, n).items()}
    )
    times = np.ceil(rng.lognormal(rng.uniform(2, 7), rng.uniform(0.5, 2), (2, n)))
    # In a few rows, a follow-up that ends at 99 or 999 may leave a gap below it, just as a code does.
    end = rng.choice([np.inf, 2000, *(99, 999) * (n >= 400)])
    seen = (times < end) & (rng.random((2, n)) < rng.uniform(0.2, 1))
    y = BivariateSurv.from_events(times[0].clip(max=end), seen[0], times[1].clip(max=end), seen[1])
    rows = rng.integers(0, n, n) if rng.random() < 0.3 else np.arange(n)
    return X.assign(patient_id=np.arange(n)).iloc[rows], y[rows]
