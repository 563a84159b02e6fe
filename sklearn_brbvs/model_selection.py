"""Cross-validation for censored times."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length, check_random_state

from ._checks import flag, whole_number
from ._common import Array
from ._data.outcomes import outcomes_of
from ._data.sample import read_clusters
from ._data.target import as_target
from ._data.target.normal_form import kinds_of

__all__ = ["CensoringStratifiedKFold"]


class CensoringStratifiedKFold(BaseCrossValidator):
    """K-fold splits that share out each pattern of censoring evenly.

    A row's pattern is the kind of each of its times: exact, right-, left- or interval-censored, or
    unobserved. The folds' counts of any pattern differ by at most one, and so do their sizes. A pattern may
    have fewer rows than there are folds.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    shuffle : bool, default=False
        Whether to shuffle each pattern's rows before sharing them out.
    random_state : int, RandomState or None, default=None
        Seeds the shuffle.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> from sklearn_brbvs.model_selection import CensoringStratifiedKFold
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 1, 0, 0], [5, 6, 7, 8], [1, 1, 1, 1])
    >>> [test.tolist() for train, test in CensoringStratifiedKFold(2).split(None, y)]
    [[0, 2], [1, 3]]
    """

    __metadata_request__split = {"groups": True, "cluster": True}  # noqa: RUF012

    def __init__(self, n_splits: int = 5, *, shuffle: bool = False, random_state: Any = None) -> None:
        whole_number("n_splits", n_splits, 2)
        flag("shuffle", shuffle)
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect without shuffling. Set shuffle=True, or remove it.")
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def split(
        self, X: Any, y: Any = None, groups: Any = None, *, cluster: Any = None
    ) -> Iterator[tuple[Array, Array]]:
        """Generate the positions of each fold's training and test rows.

        Parameters
        ----------
        X : array-like or None
            Only its number of rows is used.
        y : target
            A structured array, a frame or an (n, 4) array of bounds, as for ``fit``.
        groups, cluster : array of shape (n,), optional
            A label for each row, under either name. Rows with the same label stay in one fold, and the patterns are
            then shared out as evenly as that allows. Start-stop rows need their subjects here.

        Returns
        -------
        splits : iterator of (train, test)
        """
        outcomes = outcomes_of(as_target(y))
        n = len(outcomes)
        check_consistent_length(X, np.empty(n))
        if n < self.n_splits:
            raise ValueError(f"n_splits={self.n_splits} is more than the number of rows, {n}.")
        # Dealing the rows out like cards, sorted by pattern, needs no least count. Patterns with events in
        # the same margins lie together, so that the folds also share the events of rare patterns.
        kinds, events = kinds_of(outcomes.lower, outcomes.upper), outcomes.events
        order = np.lexsort((self._tie_breaks(n), *kinds[::-1], *~events[::-1]))
        folds = np.empty(n, dtype=int)
        folds[order] = np.arange(n) % self.n_splits
        if (clusters := read_clusters(groups if cluster is None else cluster, n)) is not None:
            folds = self._deal_clusters(clusters, events)
        return ((np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(self.n_splits))

    def _tie_breaks(self, count: int) -> Array:
        return check_random_state(self.random_state).permutation(count) if self.shuffle else np.arange(count)

    def _deal_clusters(self, clusters: Array, events: Array) -> Array:
        """Whole clusters, sorted by size and events, are dealt forwards and backwards in turn."""
        count = clusters.max() + 1
        if count < self.n_splits:
            raise ValueError(f"n_splits={self.n_splits} is more than the number of clusters, {count}.")
        sizes, by_margin = np.bincount(clusters), [-np.bincount(clusters, margin) for margin in events]
        order = np.lexsort((self._tie_breaks(count), *by_margin, -sizes))
        rounds, places = np.divmod(np.argsort(order), self.n_splits)
        return np.where(rounds % 2, self.n_splits - 1 - places, places)[clusters]

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None, *, cluster: Any = None) -> int:
        """Return the number of folds. The arguments are ignored."""
        return self.n_splits
