"""What Python users do today: scikit-survival's elastic-net Cox model for each margin, cross-validated."""

import numpy as np
from sklearn.model_selection import KFold
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv


def one_margin(y: np.ndarray, margin: int) -> np.ndarray:
    """scikit-survival's target. It has no intervals, so an event goes in the middle of its interval."""
    lower, upper = y[f"lower{margin}"], y[f"upper{margin}"]
    event = np.isfinite(upper)
    return Surv.from_arrays(event, np.where(event, (lower + upper) / 2, lower))


def _concordances(target: np.ndarray, risks: np.ndarray) -> np.ndarray:
    first, later = np.nonzero(target["event"][:, None] & (target["time"][:, None] < target["time"]))
    return (np.sign(risks[first] - risks[later]).mean(axis=0) + 1) / 2


def cross_validated_coefficients(
    X: np.ndarray, y: np.ndarray, margin: int, seed: int, l1_ratio: float = 0.9
) -> np.ndarray:
    """At the penalty, of 20 on the path, with the best five-fold concordance."""
    target, scale = one_margin(y, margin), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1)
    X = X / scale
    # The path of a ridge-like penalty starts far higher.
    end = 0.01 if len(X) > 2 * X.shape[1] else 0.1 if l1_ratio > 0.5 else 0.02
    path = CoxnetSurvivalAnalysis(l1_ratio=l1_ratio, n_alphas=20, alpha_min_ratio=end)
    path.fit(X, target)
    scores = np.zeros(len(path.alphas_))
    for train, test in KFold(5, shuffle=True, random_state=seed).split(X):
        fold = CoxnetSurvivalAnalysis(l1_ratio=l1_ratio, alphas=path.alphas_).fit(X[train], target[train])
        own = _concordances(target[test], X[test] @ fold.coef_)
        scores += np.pad(own, (0, len(scores) - len(own)), mode="edge")  # a path may stop early
    return path.coef_[:, scores.argmax()] / scale
