"""Whatever holds X, and however it is cut, the answer is that of dense float64 in one piece."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scale.support import (
    METHODS,
    STRATEGIES,
    answer,
    assert_same,
    expected,
    genotypes,
    memory_mapped,
    write_plink,
)
from scipy import sparse

from sklearn_brbvs._data import sources
from sklearn_brbvs._search import feature_fits, features

CONTAINERS = {
    "int8": lambda folder, X: X,
    "float32": lambda folder, X: X.astype(np.float32, order="F"),
    "memmap": memory_mapped,
    "csr": lambda folder, X: sparse.csr_array(X),
    "csc": lambda folder, X: sparse.csc_matrix(X),
    "frame": lambda folder, X: pd.DataFrame(X).add_prefix("x"),
    "plink": write_plink,
}
SCAN_IS_QUICK = [*(pytest.param(method, marks=pytest.mark.slow) for method in STRATEGIES), "scan"]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("method", SCAN_IS_QUICK)
@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_dense_answer(container, method, tmp_path):
    X, y = genotypes()
    assert_same(answer(method, CONTAINERS[container](tmp_path, X), y), expected(method))


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, "default"])
def test_several_spans_give_the_answer_of_one(method, monkeypatch):
    wanted = expected(method)
    monkeypatch.setattr("sklearn_brbvs._search.features._FEATURES_IN_A_TASK", 9)
    assert_same(answer(method, *genotypes()), wanted)


@pytest.fixture(scope="module")
def wide():
    return genotypes(1500, 6000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("container", "method"),
    [
        pytest.param(*case, marks=pytest.mark.slow)
        for case in [("int8", "conditional"), ("int8", "default"), ("plink", "marginal")]
    ]
    + [(name, "scan") for name in ("float32", "memmap", "csc", "frame")],
)
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
def test_x_is_never_copied_whole(container, method, wide, tmp_path, monkeypatch):
    # Blocks as small beside this X as the usual ones are beside a genome.
    monkeypatch.setattr(sources, "BLOCK_CELLS", 100_000)
    monkeypatch.setattr(features, "_VALUES_AT_ONCE", 100_000)
    monkeypatch.setattr("sklearn_brbvs._scan.by_saddlepoint._LONGER_BLOCKS", 1)
    monkeypatch.setattr(feature_fits, "_CELLS_AT_ONCE", 6_000)
    monkeypatch.setattr("sklearn_brbvs._search.conditional.cancelling._MOST_VALUES", 300_000)
    X, y = wide
    held = CONTAINERS[container](tmp_path, X)
    options = {} if method == "scan" else {"n_rep": 1, "kmax": 3}
    expected(method)  # so that imports are not counted
    tracemalloc.start()
    try:
        answer(method, held, y, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.size  # less than a byte a cell
