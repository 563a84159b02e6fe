"""R's recorded answers in ../shared/reference/peers.jsonl, with their data."""

import json

import pandas as pd
from estimators.helpers import caught
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.datasets import load_rotterdam


def peer(name, file="peers"):
    return next(
        p
        for p in map(json.loads, shared_file(f"reference/{file}.jsonl").read_text().splitlines())
        if p["id"] == name
    )


def rotterdam(copula="C0", more=("", ""), **options):
    (X, y), formula = load_rotterdam(return_X_y=True), peer("rotterdam")["formula"]
    model = CopulaSurvivalRegressor(
        copula, formula1=formula + more[0], formula2=formula + more[1], terminal=2, **options
    )
    with caught():
        return model.fit(X, y), X, y


def clustered(name, copies=1):
    frame, formula = pd.read_csv(shared_file(f"data/{name}.csv")), peer(name)["formula"]
    if name == "retinopathy_long":
        frame = frame.rename(columns={"futime": "time", "status": "event"}).assign(
            adult=(frame["type"] == "adult") * 1
        )
    frame = pd.concat([frame.assign(id=frame["id"] * copies + copy) for copy in range(copies)])
    pairs = BivariateSurv.from_clusters(frame)
    sample = {"sample_weight": pairs.sample_weight, "cluster": pairs.cluster}
    model = CopulaSurvivalRegressor(
        "C0", formula1=formula, formula2=formula, shared="all", method="two-stage"
    )
    return model.fit(pairs.X, pairs.y, **sample), pairs.X, pairs.y, sample
