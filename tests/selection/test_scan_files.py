"""A scan of genotype files: the markers' columns, the files that it writes, and resuming."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from selection.markers import common, outcomes, scan

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs._cli import main
from sklearn_brbvs._scan import run
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data, read_genotypes

bed_reader = pytest.importorskip("bed_reader")
RNG = np.random.default_rng(0)
CALLS = common(300, 30, RNG, 0.2)
Y = outcomes(300, RNG, 0.6 * CALLS["rs3"].to_numpy())
PEOPLE = pd.DataFrame({"age": RNG.normal(size=300)}, pd.Index([f"p{i}" for i in range(300)], name="IID"))


@pytest.fixture
def X(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "LIGHT_SPAN", 8)
    for chromosome, names in (("2", CALLS.columns[:20]), ("10", CALLS.columns[20:])):
        facts = {
            "chromosome": [chromosome] * len(names),
            "sid": names,
            "bp_position": np.arange(len(names)) + 1,
            "allele_1": ["A"] * len(names),
            "allele_2": ["G"] * len(names),
        }
        bed_reader.to_bed(
            f"chr{chromosome}.bed", CALLS[names].to_numpy(copy=True), facts | {"iid": PEOPLE.index}
        )
    return read_genotypes(["chr2.bed", "chr10.bed"], PEOPLE)


def test_the_markers_are_described_over_the_rows_of_the_scan(X):
    kept = np.arange(300) % 3 > 0
    table = scan(X, Y, sample_weight=kept)
    assert table.loc["age", ["chromosome", "n"]].isna().all()
    assert table["allele_count"][1:].tolist() == CALLS[kept].sum().tolist()
    assert table.loc["rs21", ["id", "chromosome", "position", "n", "info"]].tolist() == [
        "rs21",
        "10",
        2,
        200,
        1,
    ]


def test_a_streamed_scan_writes_every_row_and_returns_the_strongest(X, monkeypatch):
    monkeypatch.setattr("sklearn_brbvs._estimators.scan.ROWS_RETURNED", 4)
    whole, strongest = scan(X, Y), scan(X, Y, out="rows.tsv.gz")
    written = pd.read_csv("rows.tsv.gz", sep="\t", index_col="feature")
    numbers = ["p", "q", "coef1", "se2", "frequency"]
    pd.testing.assert_frame_equal(written[numbers], whole[numbers], check_index_type=False)
    pd.testing.assert_frame_equal(strongest, whole[whole["p"].rank() <= 4])
    assert strongest.attrs == whole.attrs | {"n_tested": 31, "n_significant": (whole["q"] < 0.05).sum()}


@pytest.mark.slow
def test_a_killed_scan_resumes_and_another_is_refused(X, monkeypatch, tmp_path):
    whole, done, real = scan(X, Y), [], run.scan_features

    def killed_once(features, setting):
        done.append(features.ids[0])
        if len(done) == 3:
            raise KeyboardInterrupt
        return real(features, setting)

    monkeypatch.setattr(run, "scan_features", killed_once)
    with pytest.raises(KeyboardInterrupt):
        scan(X, Y, checkpoint="work", out="rows.tsv")
    assert not (tmp_path / "rows.tsv").exists()
    pd.testing.assert_frame_equal(scan(X, Y, checkpoint="work"), whole)
    assert done == [0, 7, 15, 15, 23]
    with pytest.raises(ValueError, match="differs in test"):
        scan(X, Y, "score", checkpoint="work")
    with pytest.raises(ValueError, match="differs in X"):
        scan(X[::-1], Y, checkpoint="work")
    # One marker's calls move among the people, which changes none of its counts.
    content = bytearray((tmp_path / "chr2.bed").read_bytes())
    content[78:153] = content[78:153][::-1]
    (tmp_path / "chr2.bed").write_bytes(content)
    with pytest.raises(ValueError, match="differs in X"):
        scan(read_genotypes(["chr2.bed", "chr10.bed"], PEOPLE), Y, checkpoint="work")


def test_summary_statistics_have_the_catalogs_columns_and_a_file_for_each_margin(X):
    with pytest.warns(DataWarning, match="leaves out 1 features.*'age'"):
        table = scan(X, Y, out="ssf.tsv", format="gwas-ssf")[1:]
    for name, k in (("ssf.tsv", "1"), ("ssf_margin2.tsv", "2")):
        written = pd.read_csv(name, sep="\t")
        assert " ".join(written.columns[:8]) == (
            "chromosome base_pair_location effect_allele other_allele beta standard_error "
            "effect_allele_frequency p_value"
        )
        np.testing.assert_allclose(
            written[["beta", "standard_error", "p_value"]], table[[f"coef{k}", f"se{k}", f"p{k}"]]
        )
        assert written["chromosome"].tolist() == [2] * 20 + [10] * 10
        assert written["rsid"].tolist() == CALLS.columns.tolist()


def test_one_outcome_has_one_file_of_summary_statistics(X, tmp_path):
    y = BivariateSurv.from_bounds(Y["lower1"], Y["upper1"])
    table = scan(X, y, adjust=["age"], out="ssf.tsv", format="gwas-ssf", checkpoint="kept")
    written = pd.read_csv("ssf.tsv", sep="\t")
    np.testing.assert_allclose(written[["beta", "standard_error", "p_value"]], table[["coef1", "se1", "p"]])
    assert [path.name for path in tmp_path.glob("ssf*")] == ["ssf.tsv"] and table["p"].idxmin() == "rs3"


def rewrite(bim, field, values):
    fields = pd.read_csv(bim, sep=r"\s+", header=None, dtype=str)
    fields.loc[: len(values) - 1, field] = values
    fields.to_csv(bim, sep="\t", header=False, index=False)


def test_summary_statistics_hold_only_alleles_that_the_catalog_accepts(X):
    # What gwas-sumstats-tools 1.0.25 accepts is a run of A, C, G and T in either case.
    rewrite("chr2.bim", 4, ["*", "<DEL>", "I", "N", "0", "-", "A]2:5]", "ACGT", "t", "A"])
    rewrite("chr2.bim", 5, [*"GGDGGGGGc."])
    message = "leaves out 8 features.*A, C, G and T: 'rs0', 'rs1', 'rs2' and 5 more"
    with pytest.warns(DataWarning, match=message) as caught:
        scan(read_genotypes("chr2.bed"), Y, shared=True, out="ssf.tsv", format="gwas-ssf")
    assert {warning.filename for warning in caught} == {scan.__code__.co_filename}
    assert pd.read_csv("ssf.tsv", sep="\t")["rsid"].tolist() == [f"rs{j}" for j in (7, 8, *range(10, 20))]
    rewrite("chr2.bim", 4, ["1"] * 20)
    with pytest.raises(ValueError, match="'rs0', on chromosome 2 with the alleles 1 and G"):
        scan(read_genotypes("chr2.bed"), Y, shared=True, out="ssf.tsv", format="gwas-ssf")


def test_summary_statistics_never_take_another_species_autosome_for_x(X):
    rewrite("chr2.bim", 0, ["23", "25", "26", "38", "X"])
    with pytest.warns(DataWarning, match="leaves out 4 features"):
        scan(read_genotypes("chr2.bed"), Y, shared=True, out="ssf.tsv", format="gwas-ssf")
    written = pd.read_csv("ssf.tsv", sep="\t", index_col="rsid")["chromosome"]
    assert written[written > 2].to_dict() == {"rs4": 23}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "spa"}, "saddlepoint"),
        ({"format": "gwas-ssf"}, "needs out"),
        ({"out": "chr2.bed"}, "written as text"),
        ({"out": "."}, "path of a file"),
        ({"out": "absent/rows.tsv"}, "does not exist"),
    ],
)
def test_what_would_fail_at_the_end_is_refused_at_the_start(X, options, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        scan(X, Y, **options)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("streamed_from", [1, 1000])
@pytest.mark.parametrize("files", ["chr*.bed", "chr2.bed --genotypes chr10"])
def test_the_command_scans_several_files(X, monkeypatch, capsys, files, streamed_from):
    monkeypatch.setattr("sklearn_brbvs._cli.commands._STREAMED_FROM", streamed_from)
    PEOPLE.assign(**{name: Y[name] for name in Y.dtype.names}).to_csv("people.csv")
    flags = "--shared --margins PH --test saddlepoint --out ssf.tsv --format gwas-ssf --region 10 2:1-5"
    assert main(f"scan people.csv --id IID --genotypes {files} {flags}".split()) == 0
    expected = scan(X, Y, shared=True, adjust=["age"]).iloc[np.r_[:5, 20:30]]
    np.testing.assert_allclose(pd.read_csv("ssf.tsv", sep="\t")["p_value"], expected["p"], rtol=1e-3)
    assert "Features tested: 15; with q below 0.05: 1" in capsys.readouterr().out


def test_the_command_refuses_summary_statistics_that_would_be_empty(X, capsys):
    rewrite("chr2.bim", 4, ["1"] * 20)
    PEOPLE.assign(**{name: Y[name] for name in Y.dtype.names}).to_csv("people.csv")
    assert main(
        ["scan", "people.csv", "--id=IID", "--genotypes=chr2.bed", "--out=ssf.tsv", "--format=gwas-ssf"]
    )
    assert "with the alleles 1 and G" in capsys.readouterr().err
    assert not Path("ssf.tsv").exists()


def test_the_first_checkpoint_of_a_scan_still_resumes(tmp_path, monkeypatch):
    fixtures = Path(__file__).parents[1] / "scale" / "fixtures"
    X, y = read_data(fixtures / "study.csv")
    shutil.copytree(fixtures / "scan-version-1", tmp_path / "work")
    with monkeypatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was begun by")
        resumed = scan(X, y, checkpoint=tmp_path / "work")
        patch.delattr(run, "scan_features")
        again = scan(X, y, checkpoint=tmp_path / "work")
    # Its rows came from an earlier form of the test, so they are made again.
    assert len(list((tmp_path / "work").glob("scanning-*"))) == 2
    for found in (resumed, again):
        pd.testing.assert_frame_equal(found, scan(X, y))
