"""Run a search's tasks through joblib. How the work is cut never depends on the number of workers."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm

from .._common import Array
from .._threads import single_threaded
from .features import Features

Results = dict[str, Array]

_FEATURES_IN_A_TASK = 250_000
_VALUES_IN_A_TASK = 2_000_000_000


def spans(features: Features, most: int | None = None) -> list[slice]:
    """Equal runs of features, each a task's worth."""
    most = max(min(most or _FEATURES_IN_A_TASK, _VALUES_IN_A_TASK // features.source.n_rows), 1)
    count = max(-(-len(features) // most), 1)
    return [slice(len(features) * i // count, len(features) * (i + 1) // count) for i in range(count)]


class Runner:
    """A context within which `features` goes to each worker once."""

    def __init__(self, features: Features, n_jobs: int | None = None, verbose: int = 0) -> None:
        self.features, self.n_jobs, self.verbose = features, n_jobs, verbose

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def map(
        self,
        label: str,
        function: Callable[..., Results],
        common: Any,
        tasks: Sequence[tuple[Any, ...]],
        *,
        keep: bool = True,
    ) -> list[Results]:
        """`function(features, common, *task)` for each task, in order. `keep` allows a checkpoint."""
        calls = (delayed(_call)(function, self.features, common, task) for task in tasks)
        results = Parallel(self.n_jobs if len(tasks) > 1 else 1, return_as="generator")(calls)
        return list(tqdm(results, desc=label, total=len(tasks), disable=not self.verbose, leave=False))


def _call(
    function: Callable[..., Results], features: Features, common: Any, task: tuple[Any, ...]
) -> Results:
    with single_threaded():
        return function(features, common, *task)
