"""Everything public that is neither an estimator of this package nor a display."""

import numpy as np
import pandas as pd
from released import fits, selections, studies, views
from released.case import Case
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_brbvs import (
    BivariateSurv,
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    copulas,
    datasets,
    exceptions,
    io,
    metrics,
)
from sklearn_brbvs.model_selection import CensoringStratifiedKFold

_ROTATING = ("C", "G", "J", "GAL")
CODES = [
    *("N", "T", "F", "PL", "AMH", "FGM", "HO"),
    *(f"{base}{angle}" for base in _ROTATING for angle in (0, 90, 180, 270)),
    *(f"{base}{first}{base}{second}" for base in _ROTATING for first in (0, 180) for second in (90, 270)),
]
WARNINGS = ("BRBVS", "Boundary", "Data", "Inference", "Selection", "Separation")
SCORES = ("log_likelihood", "concordance_index", "brier_score", "integrated_brier_score", "joint_brier_score")
SMALL = {"n_basis": 5, "smoothing": 5.0}


def as_it_is(thing, X, y):
    return thing


def model():
    return fits.CASES["fit_shared_all"].built()


def search(X, y):
    selector = BRBVSSelector(kmax=3, n_rep=2, random_state=0, estimator=CopulaSurvivalRegressor(**SMALL))
    pipeline = make_pipeline(StandardScaler(), selector, CopulaSurvivalRegressor(**SMALL))
    grid = {"copulasurvivalregressor__copula": ["C0", "G0"]}
    folds = CensoringStratifiedKFold(2, shuffle=True, random_state=0)
    return GridSearchCV(pipeline, grid, cv=folds, scoring=metrics.get_scorer("log_likelihood")).fit(X, y)


def view_search(search, X, y):
    return {
        "best": search.best_params_,
        "scores": search.cv_results_["mean_test_score"],
        "folds": [test for _, test in search.cv.split(X, y)],
        "score": search.score(X, y),
        "predict": search.predict(X[:3]),
        "summary": views.summary(search.best_estimator_[-1].summary()),
    }


def pipeline(X, y):
    selector = StepwiseCopulaSelector("C0", estimator=CopulaSurvivalRegressor(**SMALL))
    return make_pipeline(StandardScaler(), selector).set_output(transform="pandas").fit(X, y)


def view_pipeline(pipeline, X, y):
    return {"transform": pipeline.transform(X[:3]), "predict": pipeline.predict(X[:3])}


def unfitted(X, y):
    inner = CopulaSurvivalRegressor("C0", **SMALL).set_params(formula1="x2")
    return [
        inner,
        BRBVSSelector(n_rep=2, kmax=2, random_state=0),
        StepwiseCopulaSelector("F"),
        LinkSelector(),
    ]


def view_copulas(families, X, y):
    def values(copula):
        u, v, theta = [0.2, 0.9], [0.6, 0.7], copula.theta_from_predictor([0.4, -0.3])
        methods = (copula.cdf, copula.logcdf, copula.pdf, copula.logpdf, copula.conditional_cdf)
        return {method.__name__: method(u, v, theta) for method in methods} | {
            "names": [copula.code, copula.name, repr(copula)],
            "theta": [theta, copula.theta_from_tau(copula.tau(theta))],
            "tau": copula.tau(theta),
            "sample": copula.sample(2, theta[0], 0),
        }

    return {copula.code: values(copula) for copula in families}


def scorers(X, y):
    timed = metrics.get_scorer("brier", margin=1, times=views.TIMES).set_score_request(sample_weight=False)
    return [*map(metrics.get_scorer, SCORES), timed]


def view_scorers(scorers, X, y):
    return [
        [repr(scorer), scorer(model(), X, y), scorer.get_metadata_routing().score.requests]
        for scorer in scorers
    ]


def comparisons(X, y):
    small, large = (
        CopulaSurvivalRegressor("C0", formula1=terms, formula2="x3", **SMALL).fit(X, y)
        for terms in ("x2", "x2 + x5")
    )
    return [
        metrics.likelihood_ratio_test(small, large),
        metrics.vuong_test(small, model(), X, y),
        metrics.selection_errors(["x1", "x5"], ["x1", "x2", "x3"]),
    ]


def view_comparisons(results, X, y):
    return {type(result).__name__: result._asdict() for result in results}


def scores(X, y):
    times, weights = views.TIMES, {"sample_weight": studies.weights()}
    survival = model().predict_survival_function(X, times, margin=1)
    return [
        metrics.brier_score(y, survival, times, margin=1, **weights),
        metrics.integrated_brier_score(y, survival, times, margin=1),
        metrics.joint_brier_score(y, model().predict_joint_survival(X, times, times), times, times),
        metrics.concordance_index(y, X["x2"], margin=1, **weights),
    ]


def parts(X, y):
    selector = selections.CASES["rank_conditional"].built()
    return [model().summary(), selector.summary(), model().coef_, model().convergence_]


def view_parts(parts, X, y):
    readers = (views.summary, views.summary, views.coefficients, views.convergence)
    return [reader(part) for reader, part in zip(readers, parts, strict=True)]


def targets(X, y):
    layout = pd.DataFrame({"t11": [1, 2], "t12": [2, None], "t21": [3, 1], "t22": None, "cens": ["IL", "UR"]})
    return [
        BivariateSurv.from_bounds([1, None], [2, 3], [4, 5], [4, None]),
        BivariateSurv.from_events([2, 3], [1, 0], [4, 5], ["no", "yes"], entry1=[1, 0], entry2=[0, 2]),
        BivariateSurv.from_frame(layout),
        BivariateSurv.from_long(
            studies.long_frame().iloc[[0, 1, 160, 161]], margin="eye", time="time", event="event"
        ),
    ]


def files(X, y):
    return [io.read_data(studies.write_wide(), id="id"), io.read_data(studies.write_long(), margin="eye")]


def view_files(pairs, X, y):
    return [{"shape": X.shape, "X": X[:4], "y": y[:4]} for X, y in pairs]


def view_plink(data, X, y):
    names = ("shape", "columns", "without_genotypes", "without_covariates", "n_filtered")
    return {name: getattr(data, name) for name in names} | {
        # Whether chromosomes are read as numbers or as text depends on the version of pandas.
        "markers": data.markers.astype({"chromosome": str}),
        "repr": repr(data),
        "counts": [len(data), len(data.index), len(data.covariates), data.matched.sum()],
        "rows": data[[0, 5, 17]].to_frame(),
    }


def simulations(X, y):
    options = {
        "A": {},
        "B": {"censoring": "interval", "features": "uniform"},
        "null": {"censoring": "none", "copula": "T"},
        "masked": {"censoring": "mixed", "margins": "probit"},
        "dependence": {"delayed_entry": True, "copula": "G180"},
        "weak": {"features": "genotype"},
        "blocks": {},
    }
    return [
        datasets.make_bivariate_survival(name, 5, 11, random_state=0, **own) for name, own in options.items()
    ]


def view_simulations(bunches, X, y):
    return [
        {**bunch, "baseline_survival": bunch.baseline_survival(np.array(views.TIMES))} for bunch in bunches
    ]


def view_retinopathy(bunch, X, y):
    return {"keys": dict.fromkeys(bunch), "data": bunch.data[::40], "target": bunch.target[::40]}


CASES = {
    "grid_search": Case(search, view_search, selections.FEW),
    "pipeline": Case(pipeline, view_pipeline, ["x2", "x5"]),
    "unfitted": Case(unfitted, as_it_is),
    "copulas": Case(lambda X, y: [copulas.get_copula(code, 4.5) for code in CODES], view_copulas),
    "scorers": Case(scorers, view_scorers),
    "comparisons": Case(comparisons, view_comparisons),
    "metrics": Case(scores, as_it_is, pickled=False),
    "parts": Case(parts, view_parts),
    "targets": Case(targets, as_it_is),
    "files": Case(files, view_files),
    "plink": Case(lambda X, y: X, view_plink, "plink"),
    "scan_table": Case(lambda X, y: selections.CASES["scan_plain"].built(), views.table),
    "simulations": Case(simulations, view_simulations),
    "retinopathy": Case(lambda X, y: datasets.load_retinopathy(), view_retinopathy),
    "warnings": Case(
        lambda X, y: [getattr(exceptions, f"{name}Warning")("text") for name in WARNINGS],
        lambda found, X, y: [repr(warning) for warning in found],
    ),
}
