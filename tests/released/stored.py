"""Which objects are kept as pickles, and how."""

import io
import pickle
from pathlib import Path, PurePosixPath

import joblib
from released import fits, others
from released.cases import CASES

# Between them, these hold every class that the pickle of an estimator can.
ESTIMATORS = [
    *fits.CASES,
    "rank_abs_array",
    "rank_entropy_no_refit",
    "rank_awkward_names",
    "rank_plink",
    "rank_conditional",
    "rank_shared",
    "stepwise_forward",
    "stepwise_no_refit",
    "links_frame",
    "links_no_refit",
]
# Pickled once more after use. In 0.1.0 `fit` already fills every cache, so a few are enough.
USED = ["fit_transforms", "fit_python", "rank_conditional"]
OTHERS = [*(name for name in others.CASES if CASES[name].pickled), "displays"]
THROUGH_JOBLIB = "fit_smooths_strata"


class _Pickler(pickle.Pickler):
    """Genotypes hold the absolute path of their file, which would tie the fixture to one machine."""

    def reducer_override(self, value):
        if isinstance(value, Path):
            return Path, (str(PurePosixPath(value.relative_to(Path.cwd()))),)
        return NotImplemented


def dumps(thing):
    file = io.BytesIO()
    _Pickler(file, protocol=4).dump(thing)
    return file.getvalue()


def joblib_dumps(thing):
    file = io.BytesIO()
    joblib.dump(thing, file)
    return file.getvalue()
