"""The data sets of ../shared, prepared as R's reference fits had them."""

import pandas as pd
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv


def read(name, factors=True):
    frame = pd.read_csv(shared_file(f"data/{name}"))
    X = frame.drop(columns=frame.filter(regex=r"^(t[12][12]|cens[12]?)$").columns)
    if name == "areds.csv":
        X = X.assign(**{dummy: (X["rs2284665"] == k) * 1.0 for k, dummy in enumerate(("GG", "GT", "TT"))})
        if factors:
            X = X.astype(dict.fromkeys(["SevScale1E", "SevScale2E", "rs2284665"], "category"))
    return X, BivariateSurv.from_frame(frame)


def areds_long():
    return BivariateSurv.from_long(pd.read_csv(shared_file("data/areds_long.csv")), drop=["status"])
