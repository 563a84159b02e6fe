import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from sklearn_brbvs._cli import main
from sklearn_brbvs._report import figures
from sklearn_brbvs.datasets import make_bivariate_survival


def _refuse(token):
    raise AssertionError(f"{token} is not JSON")


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=_refuse)

    @property
    def refusal(self):
        """The one line that bad input gets."""
        assert (self.status, self.out) == (2, "")
        assert self.err.startswith("brbvs: error: ") and self.err.count("\n") == 1, self.err
        return self.err


@pytest.fixture
def brbvs(capsys):
    """Runs a command line, split at spaces, with any further arguments as they are."""

    def run(line, *more):
        return Run(main([*line.split(), *more]), *capsys.readouterr())

    return run


@pytest.fixture
def reported(brbvs, tmp_path, monkeypatch):
    """Runs a command, and gives its run and its report, in which no figure is drawn."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "_image", lambda alt, draw: f"<img {alt}>")

    def run(line, *more):
        done = brbvs(f"{line} --report r.html", *more)
        assert done.status == 0, done.err
        return done, Path("r.html").read_text(encoding="utf-8")

    return run


@pytest.fixture
def study(tmp_path, monkeypatch):
    """X and y, which are also in study.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    X, y = make_bivariate_survival("A", 240, 6, random_state=1, return_X_y=True)
    pd.concat([pd.DataFrame(y), X], axis=1).to_csv("study.csv", index=False)
    return X, y


@pytest.fixture
def genotyped(tmp_path, monkeypatch):
    """A shuffled phenotype file and PLINK files that overlap in part. Gives the overlap's X and y."""
    monkeypatch.chdir(tmp_path)
    n, p = 300, 12
    X, y = make_bivariate_survival(
        "A", n, p, features="genotype", allele_frequency=(0.2, 0.5), random_state=2, return_X_y=True
    )
    rng = np.random.default_rng(0)
    ids, calls = np.array([f"{i:04d}" for i in range(n)]), X.to_numpy().astype(int)
    calls[:, -1] = np.arange(n) == 50
    calls[20:23, 4] = -1

    in_fam = slice(0, n - 8)
    bits = np.array([0b11, 0b10, 0b00, 0b01])[calls[in_fam].T].reshape(p, -1, 4)
    packed = (bits << np.array([0, 2, 4, 6])).sum(axis=2).astype(np.uint8)
    (tmp_path / "g.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    (tmp_path / "g.fam").write_text("".join(f"f {name} 0 0 1 -9\n" for name in ids[in_fam]))
    (tmp_path / "g.bim").write_text("".join(f"7\tx{j + 1}\t0\t{100_000_000 + j}\tA\t-\n" for j in range(p)))

    covariates = pd.DataFrame({"age": rng.integers(40, 80, n), "sex": rng.choice(["f", "m"], n)})
    rows = 5 + rng.permutation(n - 5)
    frame = pd.concat([pd.DataFrame({"IID": ids}), pd.DataFrame(y), covariates], axis=1)
    frame.iloc[rows].to_csv("pheno.csv", index=False)

    both = rows[rows < n - 8]
    markers = pd.DataFrame(calls[both], columns=X.columns).replace(-1, np.nan)
    return pd.concat(
        [covariates.iloc[both].reset_index(drop=True), markers.fillna(markers.mean())], axis=1
    ), y[both]
