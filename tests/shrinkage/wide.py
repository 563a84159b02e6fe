"""Wide data with a known truth: three large effects, and a small one on every feature that both margins share."""

import numpy as np
import pandas as pd

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.copulas import get_copula

N, P = 200, 240


def features(n, seed, p=P):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, p))).add_prefix("x")


def latent(risks, seed):
    """Unit exponential baselines under Clayton's copula, and the ends of follow-up."""
    rng, risks = np.random.default_rng(seed), np.asarray(risks)
    return -np.log(get_copula("C0").sample(len(risks), 2.0, rng)) / np.exp(risks), rng.uniform(
        0, 4, risks.shape
    )


def censored(times, ends, **options):
    seen, events = np.minimum(times, ends).T, (times < ends).T
    return BivariateSurv.from_events(seen[0], events[0], seen[1], events[1], **options)


def outcomes(risks, seed):
    return censored(*latent(risks, seed))


def fit(X, y, sample=None, **options):
    return CopulaSurvivalRegressor(**{"copula": "C0", "n_basis": 5} | options).fit(X, y, **sample or {})


def agreement(model, X, risks):
    """Of each margin's predictions with the truth: their correlations, and the slopes of the truth on them."""
    pairs = [
        np.cov(found, true) for found, true in zip(model.predict_risk(X).T, np.asarray(risks).T, strict=False)
    ]
    return np.array([[c[0, 1] / np.sqrt(c[0, 0] * c[1, 1]), c[0, 1] / c[0, 0]] for c in pairs]).T


EFFECTS = np.random.default_rng(0).normal(0, 0.015, (P, 1)) + np.pad(
    [[0.7, 0.7], [-0.6, 0], [0, 0.6]], ((0, P - 3), (0, 0))
)
X, NEW = features(N, 1), features(400, 2)
TIMES, ENDS = latent(X @ EFFECTS, 3)
Y, RISKS = censored(TIMES, ENDS), (NEW @ EFFECTS).to_numpy()
