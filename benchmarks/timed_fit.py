"""Time one task under whichever sklearn_brbvs is first on the path. speed.py runs this, for the release too."""

import inspect
import pickle
import signal
import sys
import time
import warnings

import sklearn_brbvs
from sklearn_brbvs.datasets import make_bivariate_survival


def main(path: str, limit: float) -> None:
    """Prints the least CPU time of up to five runs. The system ends the process if one takes over `limit` seconds."""
    warnings.simplefilter("ignore")
    with open(path, "rb") as file:
        name, parameters, X, y = pickle.load(file)
    estimator = getattr(sklearn_brbvs, name)
    if "method" not in inspect.signature(estimator).parameters:  # the release has only the joint fit
        del parameters["method"]
    sklearn_brbvs.BRBVSSelector("C0", strategy="marginal", n_rep=1).fit(
        *make_bivariate_survival("A", 200, 5, return_X_y=True)
    )  # late imports
    times: list[float] = []
    while len(times) < 5 and sum(times) < 4:
        signal.setitimer(signal.ITIMER_PROF, limit)
        start = time.process_time()
        estimator(**parameters).fit(X, y)
        times.append(time.process_time() - start)
    print(min(times))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
