"""The data of the studies of prediction and of intervals after selection, and one run of each."""

from functools import cache

import numpy as np
import pandas as pd
from common import SHARED, cpu_seconds, quiet
from coxnet import cross_validated_coefficients
from real_data_runs import simulate
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.metrics import brier_score, concordance_index

BINS = [0, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1 + 1e-9]
L1_RATIOS = (0.05, 0.9)
# The features, the number of effects in a margin and their size, and whether the margins share them.
DESIGNS = {
    "4 strong": ("normal", 4, 0.45, False),
    "20 weak": ("normal", 20, 0.16, False),
    "300 tiny, genotypes": ("genotypes", 300, 0.04, False),
    "20 weak, shared": ("normal", 20, 0.16, True),
    "300 tiny, genotypes, shared": ("genotypes", 300, 0.04, True),
    "20 on chop's genes": ("chop", 20, 0.25, False),
}
SELECTORS = {
    "default": BRBVSSelector(n_rep=1, random_state=0),  # its subsamples only measure stability
    "published": BRBVSSelector(tau=0.5, n_rep=10, random_state=0),
    "stepwise": StepwiseCopulaSelector(scope="separate", max_steps=12),
}


@cache
def real_study(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """From SurvSet. A missing value gets its column's median."""
    from SurvSet.data import SurvLoader

    frame = SurvLoader().load_dataset(name)["df"].query("time > 0").reset_index(drop=True)
    X = pd.get_dummies(frame.drop(columns=["pid", "event", "time"]), drop_first=True).astype(float)
    return X.fillna(X.median()), BivariateSurv.from_events(frame["time"], frame["event"])


def calibration_slope(risk: np.ndarray, y: np.ndarray, margin: int) -> float:
    outcome = BivariateSurv.margin(y, margin)
    model = CopulaSurvivalRegressor(audit="warn").fit(risk[:, None], outcome)
    return float(model.coef_["margin1"].iloc[0])


def real_run(study: str, seed: int, fold: int, with_selector: bool) -> dict:
    X, y = real_study(study)
    events = np.isfinite(y["upper1"])
    train, test = list(StratifiedKFold(5, shuffle=True, random_state=seed).split(X, events))[fold]
    times = np.quantile(y["lower1"][events], np.linspace(0.1, 0.8, 8))
    times = times[times < y["lower1"][test].max()]

    def brier(model) -> float:
        survival = model.set_params(extrapolate=True).predict_survival_function(X.iloc[test], times)
        return float(brier_score(y[test], survival, times).mean())

    with quiet():
        seconds, model = cpu_seconds(lambda: CopulaSurvivalRegressor().fit(X.iloc[train], y[train]))
        risk = model.predict_risk(X.iloc[test])[:, 0]
        found = {"ours": concordance_index(y[test], risk), "seconds": seconds, "Brier": brier(model)}
        found |= {
            "largest risk": float(np.abs(risk - np.median(risk)).max()),
            "converged": model.convergence_.converged,
        }
        found["empty"] = brier(CopulaSurvivalRegressor(formula1="1").fit(X.iloc[train], y[train]))
        if with_selector:
            found["selector"] = brier(clone(SELECTORS["default"]).fit(X.iloc[train], y[train]))
        for ratio in L1_RATIOS:
            seconds, coefficients = cpu_seconds(
                lambda ratio=ratio: cross_validated_coefficients(
                    X.to_numpy()[train], y[train], 1, seed, ratio
                )
            )
            risk = X.to_numpy()[test] @ coefficients
            found |= {f"Coxnet {ratio}": concordance_index(y[test], risk), f"seconds {ratio}": seconds}
    return found


class Population:
    """A design's truth, from which to draw pairs: Clayton's copula with tau 0.5, and a third censored."""

    def __init__(self, design: str, seed: int) -> None:
        self.rng, (kind, count, size, shared) = np.random.default_rng(seed), DESIGNS[design]
        self.real = None
        if kind != "normal":
            frame = (
                real_study(kind)[0] if kind == "chop" else pd.read_csv(SHARED / "data" / "genotypes.csv.gz")
            )
            real = self.rng.permutation(frame.loc[:, frame.std() > 0].to_numpy(float))
            self.real = (real - real.mean(axis=0)) / real.std(axis=0)
        self.effects = np.zeros((2, 500 if self.real is None else self.real.shape[1]))
        for effects in self.effects:
            effects[self.rng.choice(len(effects), count, replace=False)] = size * self.rng.choice(
                [-1, 1], count
            )
        if shared:
            self.effects[1] = self.effects[0]

    def features(self, n: int) -> np.ndarray:
        return self.rng.normal(size=(n, self.effects.shape[1]))

    def outcomes(self, risks: np.ndarray) -> np.ndarray:
        times = -np.log(get_copula("C0").sample(len(risks), 2.0, self.rng)) / np.exp(risks)
        ends = self.rng.uniform(0, 3.5, times.shape)
        seen, events = np.minimum(times, ends).T, (times < ends).T
        return BivariateSurv.from_events(seen[0], events[0], seen[1], events[1])


def simulated_run(design: str, seed: int) -> dict:
    truth = Population(design, seed)
    X, new = (truth.features(500), truth.features(2000))
    if truth.real is not None:  # each held-out person gets ten outcomes
        X, new = truth.real[:400], np.tile(truth.real[400:], (10, 1))
    y, new_y = (truth.outcomes(rows @ truth.effects.T) for rows in (X, new))
    with quiet():
        model = CopulaSurvivalRegressor(audit="warn").fit(X, y)
        risks = {"ours": model.predict_risk(new), "oracle": new @ truth.effects.T}
        for ratio in L1_RATIOS:
            coefficients = [cross_validated_coefficients(X, y, margin, seed, ratio) for margin in (1, 2)]
            risks[f"Coxnet {ratio}"] = new @ np.transpose(coefficients)
        found = {
            name: np.mean([concordance_index(new_y, risk[:, v], margin=v + 1) for v in (0, 1)])
            for name, risk in risks.items()
        }
        found["slope"] = np.mean([calibration_slope(risks["ours"][:, v], new_y, v + 1) for v in (0, 1)])
        _, lower, upper = model.predict_survival_function(new[:170], 0.7, margin=1, return_interval=True)
    true = np.exp(-0.7 * np.exp(risks["oracle"][:170, :1]))
    return found | {"curves cover": float(((lower <= true) & (true <= upper)).mean())}


def coverage_run(design: str, selector: str, seed: int) -> dict:
    """Each pick's limits, the plain refit's, and its coefficient in the selected model on 20,000 fresh pairs."""
    truth = Population(design, seed)
    X = truth.features(500) if truth.real is None else truth.real
    y = truth.outcomes(X @ truth.effects.T)
    with quiet():
        fitted = clone(SELECTORS[selector]).set_params(audit="warn").fit(X, y)
        kept, refit = fitted.get_support(), fitted.estimator_
        if not kept.any():
            return {"picks": []}
        needed, names = kept | truth.effects.any(axis=0), fitted.get_feature_names_out()
        fresh = truth.rng.normal(size=(20_000, needed.sum()))
        if truth.real is not None:
            fresh = np.tile(X[:, needed], (20_000 // len(X), 1))
        large = clone(refit).set_params(
            copula="I", formula_dependence="1", smoothing=100.0, covariance="model"
        )
        large.fit(
            pd.DataFrame(fresh[:, kept[needed]], columns=names),
            truth.outcomes(fresh @ truth.effects[:, needed].T),
        )
        plain = clone(refit).fit(pd.DataFrame(X[:, kept], columns=names), y)
    honest, naive, target = (m.coef_table().query("equation != 'dependence'") for m in (refit, plain, large))
    real = truth.effects[(target["equation"] == "margin2") * 1, target["term"].str[1:].astype(int)] != 0
    columns = [table[name].to_numpy() for table in (honest, naive) for name in ("coef", "lower", "upper")]
    return {"picks": np.column_stack([*columns, target["coef"], real]).tolist()}


def inclusion_run(setting: str, seed: int) -> dict:
    X, y, truth, _ = simulate(setting, seed)
    with quiet():
        inclusion = clone(SELECTORS["default"]).set_params(refit=False).fit(X, y).inclusion_
    chances = inclusion.to_numpy().ravel()
    true = np.column_stack([inclusion.index.isin(truth[equation]) for equation in inclusion]).ravel()
    return {"bins": [np.histogram(chances, BINS, weights=w)[0].tolist() for w in (None, chances, true * 1.0)]}
