"""Programs that come to a halt at a known point, and wait there for a signal."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from joblib import parallel_config
from plink2_files import write_vcf
from scale import support

import sklearn_brbvs
from sklearn_brbvs._files import write_atomically
from sklearn_brbvs._scan import run
from sklearn_brbvs._search.ranking import leaders as ranking


def halt(*_):
    Path(f"busy-{os.getpid()}").touch()
    time.sleep(600)


def fit():
    """One task finishes, another halts, and of the three workers at least one has never had a task."""
    ranking._marginal_task = support.stalling_task
    with parallel_config(max_nbytes=0):  # so that even these few data go through files
        support.selector(n_rep=10, checkpoint="checkpoint", n_jobs=3).fit(*support.genotypes())


def fit_with_a_handler():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
    fit()


def fit_in_a_thread():
    ThreadPoolExecutor().submit(fit).result()


def _study():
    """A VCF, and a scan whose tasks halt."""
    calls, y = support.genotypes()
    spelled = [" ".join(["0/0", "0/1", "1/1"][call] for call in column) for column in calls.T]
    records = [f"1 {j + 1} rs{j} A G GT {column}" for j, column in enumerate(spelled)]
    people = [f"p{i}" for i in range(len(y))]
    run.LIGHT_SPAN, run._span_task = 12, halt
    return write_vcf(Path("a.vcf"), records, people), people, y


def scan():
    path, _, y = _study()
    with parallel_config(max_nbytes=0):
        sklearn_brbvs.association_scan(sklearn_brbvs.io.read_genotypes(path), y, n_jobs=2, out="rows.tsv")


def command():
    import pandas as pd

    from sklearn_brbvs._cli import main

    _, people, y = _study()
    pd.DataFrame(y).assign(id=people).to_csv("study.csv", index=False)
    words = "scan study.csv --id id --genotypes a.vcf --n-jobs 2 --checkpoint checkpoint --out rows.tsv"
    with parallel_config(max_nbytes=0):
        sys.exit(main(words.split()))


def writing(unnamed):
    """It halts when the content is written, and not yet in its place."""
    os.fsync = halt
    if not unnamed:
        vars(os).pop("O_TMPFILE", None)
    write_atomically(Path("model.json"), b"{}")
