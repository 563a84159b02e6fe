"""Write the fixtures that are missing: ``PYTHONPATH=.:tests python -m released.record``."""

import contextlib
import tempfile
import warnings
from functools import partial
from importlib.metadata import version

from released import commands, interface, stored
from released.cases import CASES
from released.fixtures import write_new

import sklearn_brbvs


def versions():
    names = ("numpy", "pandas", "scipy", "scikit-learn", "joblib", "pyarrow")
    return {"sklearn-brbvs": sklearn_brbvs.__version__} | {name: version(name) for name in names}


def results(case):
    return case.read(case.build())


def pickled(case, used=False, dumps=stored.dumps):
    thing = case.build()
    if used:
        case.read(thing)
    return dumps(thing)


def described(describe, things):
    return {name: describe(thing) for name, thing in things().items()}


def main():
    write_new("versions.json", versions)
    for name, case in CASES.items():
        write_new(f"results/{name}.json.gz", partial(results, case))
    for name in [*stored.ESTIMATORS, *stored.OTHERS]:
        write_new(f"pickles/{name}.pkl.gz", partial(pickled, CASES[name]))
    for name in stored.USED:
        write_new(f"pickles/{name}.used.pkl.gz", partial(pickled, CASES[name], used=True))
    name = stored.THROUGH_JOBLIB
    write_new(f"pickles/{name}.joblib.gz", partial(pickled, CASES[name], True, stored.joblib_dumps))
    write_new("references.pkl.gz", lambda: stored.dumps(interface.public_names()))
    write_new("names.json", partial(described, interface.describe, interface.public_names))
    write_new("instances.json", partial(described, interface.describe_instance, interface.instances))
    write_new("flags.json", commands.flags)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
