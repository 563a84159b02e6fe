"""Every format against simulated truth, and against the files and frequencies of plink2."""

import gc
import gzip
import pickle
import shutil
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plink2_files import plink2, write_vcf

from sklearn_brbvs import BivariateSurv, BRBVSSelector, association_scan
from sklearn_brbvs._data.pairs import refuse_ambiguous_pairs, split_pairs
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._genetics.formats import genotype_files
from sklearn_brbvs._genetics.frame import marker_facts
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_genotypes, read_plink

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.DataWarning")

N = 101
PEOPLE = [f"id{i}" for i in range(N)]
CHROMOSOMES = np.repeat(["1", "2", "X", "Y", "XY", "MT"], [8, 4, 4, 2, 2, 2])
IDS = [f"rs{j}" for j in range(len(CHROMOSOMES))]
HARD = ["hard.bed", "hard.pgen", "hard.bgen", "hard.vcf", "hard.vcf.gz", "hard.bcf"]
SOFT = ["soft.pgen", "soft.bgen", "soft.vcf", "soft.bcf"]


def as_records(values):
    def cell(value):
        return "./.:." if np.isnan(value) else f"{['0/0', '0/1', '1/1'][round(value)]}:{value}"

    return [
        f"{CHROMOSOMES[j]} {5_000_000 + j} {IDS[j]} A G GT:DS " + " ".join(map(cell, column))
        for j, column in enumerate(values.T)
    ]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("genotypes"), np.random.default_rng(0)
    male = rng.random(N) < 0.5
    hard = rng.binomial(2, rng.uniform(0.05, 0.9, len(IDS)), (N, len(IDS))).astype(float)
    hard[np.ix_(male, CHROMOSOMES == "X")] = 2 * rng.integers(0, 2, (male.sum(), 4))
    hard[np.flatnonzero(male)[0], 13] = 1  # a heterozygous haploid call
    hard[:, 4:][rng.random((N, len(IDS) - 4)) < 0.06] = np.nan
    soft = np.abs(hard - rng.uniform(0, 0.4, hard.shape)).round(2)
    sexes = "".join(f"f{name} {name} {2 - m}\n" for name, m in zip(PEOPLE, male, strict=True))
    (folder / "sex").write_text("#FID IID SEX\n" + sexes)
    for name, values in {"hard": hard, "soft": soft}.items():
        write_vcf(folder / "in.vcf", as_records(values), [f"f{name}_{name}" for name in PEOPLE])
        dosage = "dosage=DS" * (name == "soft")
        plink2(folder, f"--vcf in.vcf {dosage} --id-delim _ --update-sex sex --make-pgen --out {name}")
        for export in ("bgen-1.2", "vcf vcf-dosage=DS", "bcf vcf-dosage=DS"):
            plink2(folder, f"--pfile {name} --export {export} --out {name}")
    plink2(folder, "--pfile hard --make-bed --export vcf bgz --out hard")
    return SimpleNamespace(folder=folder, male=male, hard=hard, soft=soft)


def people(rows):
    return pd.DataFrame(index=np.array(PEOPLE)[rows])


def expected(study, name, rows):
    values = getattr(study, name[:4]).copy()
    values[np.ix_(~study.male, CHROMOSOMES == "Y")] = np.nan
    return np.where(np.isnan(values[rows]), np.nanmean(values[rows], axis=0), values[rows])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "rows", [np.arange(N), np.random.default_rng(1).permutation(N)[:70]], ids=["all", "some"]
)
@pytest.mark.parametrize("name", HARD + SOFT)
def test_each_format_gives_the_truth_and_the_frequencies_of_plink2(study, name, rows, tmp_path):
    X = read_genotypes(study.folder / name, people(rows))
    assert list(X.columns) == list(X.markers.id) == IDS
    assert_allclose(X.to_frame(), expected(study, name, rows), atol=2e-4)
    (tmp_path / "keep").write_text("".join(f"f{person} {person}\n" for person in X.index))
    source = f"--pfile {study.folder / name[:4]} --keep keep"
    plink2(tmp_path, f"{source} --freq counts")
    plink2(tmp_path, f"{source} --freq --missing variant-only")
    plink2(tmp_path, f"{source} --chr 1,2 --freq cols=+machr2 --out r2")
    counts, shares, missing, r2 = (
        pd.read_csv(tmp_path / file, sep="\t")
        for file in ("plink2.acount", "plink2.afreq", "plink2.vmiss", "r2.afreq")
    )
    markers = X.markers
    assert list(markers)[5:] == ["frequency", "n_missing", "n", "allele_count", "missing_rate", "info"]
    assert list(markers.iloc[12, :5]) == ["rs12", "X", 5_000_012, "G", "A"]
    assert_allclose(markers.allele_count, counts.ALT_CTS, atol=5e-3)
    assert_allclose(markers.frequency, shares.ALT_FREQS, atol=2e-5)
    assert_array_equal(markers.n + markers.n_missing, missing.OBS_CT)
    absent = np.isnan(study.hard) & (study.male[:, None] | (CHROMOSOMES != "Y"))
    assert_array_equal(markers.n_missing, absent[rows].sum(axis=0))
    assert_allclose(markers.missing_rate, markers.n_missing / missing.OBS_CT.to_numpy(), atol=1e-6)
    assert_allclose(markers["info"][:12], r2.MACH_R2 if name in SOFT else 1, atol=1e-3)


@pytest.mark.parametrize("name", HARD + SOFT)
def test_blocks_rows_threads_and_pickles(study, name):
    X = read_genotypes(study.folder / name, people(slice(None)))
    source, truth = read_table(X).source, expected(study, name, slice(None))
    assert source.read(slice(0, 4)).dtype == (np.int8 if name in HARD else np.float32)
    picks = [np.random.default_rng(k).integers(0, len(IDS), 9) for k in range(20)]
    with ThreadPoolExecutor(3) as pool:
        for at, block in zip(picks, pool.map(pickle.loads(pickle.dumps(source)).read, picks), strict=True):
            assert block.flags.f_contiguous and block.dtype == np.float32
            assert_allclose(block, truth[:, at], atol=2e-4)
    assert_allclose(pickle.loads(pickle.dumps(X[[9, 3, 9]])).to_frame(), truth[[9, 3, 9]], atol=2e-4)
    assert marker_facts(X[::-1]) is X.markers
    fresh = read_genotypes(study.folder / name, people(np.arange(10, 60, 2))).markers
    pd.testing.assert_frame_equal(marker_facts(X[10:60], np.arange(0, 50, 2)), fresh)
    twice = marker_facts(X[np.tile(np.arange(10, 60, 2), 2)])
    assert_allclose(twice.allele_count, 2 * fresh.allele_count)


@pytest.mark.parametrize("name", ["hard.bed", "hard.pgen", "hard.bgen"])
def test_few_samples_and_a_file_that_changes(study, name, tmp_path):
    for file in filter(lambda file: file.exists(), genotype_files(study.folder / name)):
        shutil.copy(file, tmp_path)
    X = read_genotypes(tmp_path / name, people([50, 3, 77]), extract=IDS[:4])
    assert_array_equal(X.to_frame(), study.hard[[50, 3, 77], :4])
    stored = pickle.dumps(read_genotypes(tmp_path / name))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes() + bytes(26))
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(stored).to_frame()


def test_read_plink_counts_sex_chromosomes_as_plink2_does(study, tmp_path, monkeypatch):
    monkeypatch.delattr(np, "bitwise_count", raising=False)
    X = read_plink(study.folder / "hard")  # beside files of the same name in other formats
    plink2(tmp_path, f"--bfile {study.folder}/hard --freq")
    assert_allclose(
        X.markers.frequency, pd.read_csv(tmp_path / "plink2.afreq", sep="\t").ALT_FREQS, atol=1e-6
    )
    assert_allclose(X.to_frame(), expected(study, "hard", slice(None)), atol=1e-6)


@pytest.mark.parametrize("export", ["bgen-1.1", "bgen-1.2 bits=8", "bgen-1.3"])
def test_the_reference_allele_of_a_bgen_file(study, tmp_path, export):
    plink2(tmp_path, f"--pfile {study.folder}/hard --chr 1 --export {export} ref-first")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        X = read_genotypes(tmp_path / "plink2", bgen_ref="first", extract=IDS[:4])
    with pytest.warns(DataWarning, match="bgen_ref='first'"):
        flipped = read_genotypes(tmp_path / "plink2", extract=IDS[:4])
    assert_array_equal(X.to_frame(), study.hard[:, :4])
    assert_array_equal(flipped.to_frame(), 2 - study.hard[:, :4])
    assert (X.markers.counted_allele.iloc[0], flipped.markers.counted_allele.iloc[0]) == ("G", "A")


def test_several_files_in_other_formats_and_orders(study, tmp_path):
    (tmp_path / "order").write_text("".join(f"f{name} {name}\n" for name in PEOPLE[::-1]))
    (tmp_path / "gone").write_text("fid7 id7\n")
    plink2(tmp_path, f"--pfile {study.folder}/hard --chr 1 --export vcf --out a")
    plink2(tmp_path, f"--pfile {study.folder}/hard --chr 2 --indiv-sort f order --make-bed --out b")
    plink2(tmp_path, f"--pfile {study.folder}/hard --not-chr 1,2 --remove gone --make-pgen vzs --out c")
    paths = [tmp_path / name for name in "abc"]
    for covariates, order in [(people(np.arange(N)), np.arange(N)), (None, np.arange(N)[::-1])]:
        with pytest.warns(DataWarning, match=r"not in every genotype file: 'id7'.*'c\.psam'"):
            X = read_genotypes(paths, covariates)
        assert X.without_genotypes == ("id7",) and list(order[~X.matched]) == [7]
        truth = expected(study, "hard", order[X.matched])
        assert_allclose(X.to_frame(), truth, atol=1e-6)
        assert_allclose(X.to_frame([20, 1, 9, 2]), truth[:, [20, 1, 9, 2]], atol=1e-6)
    assert list(read_genotypes(paths, region="2").columns) == IDS[8:12]
    assert [file.name for file in genotype_files(paths[2])] == ["c.pgen", "c.pvar.zst", "c.psam"]
    with pytest.warns(DataWarning, match=r"Renamed 8 of the markers.*'rs0#2'"):
        assert list(read_genotypes([paths[0], study.folder / "hard.bed"]).markers.id) == IDS[:8] + IDS


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", HARD)
def test_filters(study, name, tmp_path):
    def kept(**options):
        X = read_genotypes(study.folder / name, people(slice(None)), **options)
        assert_allclose(X.to_frame(), truth[X.columns], atol=1e-4)
        return list(X.columns)

    truth = pd.DataFrame(expected(study, name, slice(None)), columns=IDS)
    for option, flag, value in [
        ("min_maf", "maf", 0.3),
        ("min_mac", "mac", 40),
        ("max_missing", "geno", 0.05),
    ]:
        plink2(tmp_path, f"--pfile {study.folder}/hard --{flag} {value} --write-snplist")
        passing = (tmp_path / "plink2.snplist").read_text().split()
        with pytest.warns(DataWarning, match=f"Left out {len(IDS) - len(passing)} of {len(IDS)} markers"):
            assert kept(**{option: value}) == passing
    assert kept(region=["chr1:5,000,002-5000003", "chr23:5000013"]) == ["rs2", "rs3", "rs13"]
    assert kept(region="Y") == IDS[16:18]
    (tmp_path / "ids").write_text("rs9\r\nrs1\r\nnone\r\n\r\n", encoding="utf-8-sig")
    with pytest.warns(DataWarning, match=r"1 of the ids in extract: 'none'\. No marker lies in region '9'"):
        assert kept(extract=tmp_path / "ids", region=[2, 9]) == ["rs9"]
    with pytest.raises(ValueError, match="None of those in extract lies in region"):
        kept(extract=["rs1"], region="2")
    with pytest.raises(ValueError, match=r"is left.*Relax min_mac"):
        kept(min_mac=500)


@pytest.mark.parametrize("export", [None, "--make-pgen", "--export bcf"])
def test_each_alternative_allele_has_a_column(tmp_path, export):
    records = ["1 5 m A C,T GT 0/1 1/2 2/2 0/0", "1 6 m:T A C GT 0/1 0/0 1/1 0/0"]
    path = write_vcf(tmp_path / "in.vcf", records, "abcd")
    if export:
        plink2(tmp_path, f"--vcf in.vcf {export}")
    with pytest.warns(DataWarning, match=r"several alternative alleles.*'m:C'"):
        X = read_genotypes(tmp_path / "plink2" if export else path)
    assert (list(X.columns), list(X.markers.id)) == (["m:C", "m:T#2", "m:T"], ["m", "m", "m:T"])
    assert_array_equal(X.to_frame().T, [[1, 1, 0, 0], [0, 1, 2, 0], [1, 0, 2, 0]])


def test_phased_and_multi_allelic_bgen(tmp_path):
    from bgen import BgenWriter

    with BgenWriter(tmp_path / "a.bgen", 2, samples=["a", "b"]) as writer:
        phased = np.array([[0.2, 0.8, 0.4, 0.6], [1, 0, 0, 1]])
        writer.add_variant("v", "p", "01", 1, ["A", "C"], phased, phased=True, bit_depth=16)
        three = np.array([[0, 0, 0.5, 0, 0.5, 0], [0, 0, 0, 0.4, 0, 0.6]])
        writer.add_variant("v", "m", "01", 2, ["A", "C", "T"], three, bit_depth=16)
    X = read_genotypes(tmp_path / "a.bgen", bgen_ref="first", region="chr1")
    assert_allclose(X.to_frame(["p", "m:C", "m:T"]), [[1.4, 1.5, 0.5], [1, 0, 1.6]], atol=1e-4)


def test_markers_keep_their_names_when_a_bgen_file_has_an_index(tmp_path):
    from bgen import BgenWriter

    rng = np.random.default_rng(0)
    calls, positions = rng.integers(0, 3, (N, 30)), rng.permutation(30) + 1
    with BgenWriter(tmp_path / "a.bgen", N, samples=PEOPLE) as writer:
        for j, position in enumerate(positions.tolist()):  # the index sorts them otherwise than the file
            writer.add_variant(
                f"v{j}", f"rs{j}", str(9 + j // 15), position, ["A", "C"], np.eye(3)[calls[:, j]]
            )
    assert (tmp_path / "a.bgen.bgi").exists()
    X = read_genotypes(tmp_path / "a.bgen", bgen_ref="first")
    assert_array_equal(X.to_frame([f"rs{j}" for j in range(30)]), calls)


def test_sex_comes_from_ploidy_or_from_words(tmp_path):
    haploid = write_vcf(tmp_path / "h.vcf", ["chrX 5 x A C GT 1 0/1 0/0 ./1"], "abcd")
    assert list(read_genotypes(haploid).markers.iloc[0, 5:9]) == [2 / 5, 1, 3, 2]
    path = write_vcf(tmp_path / "d.vcf", ["chrX 5 x A C GT 1/1 0/1 0/0"], "abc")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        X = read_genotypes(path, pd.DataFrame({"Sex": ["M", "F", "F"]}, index=list("abc")))
    assert X.markers.frequency["x"] == 2 / 5
    with pytest.warns(DataWarning, match="no sex is recorded for 3 of 3"):
        X = read_genotypes(path, pd.DataFrame({"sex": [1, 2, 2]}, index=list("abc")))
    assert X.markers.frequency["x"] == 3 / 6


def test_markers_keep_their_ids_and_are_never_a_pair(tmp_path):
    ids = ["007", "1e5", "NA", "a_1", "a_2", "b", "b_1", "b_2", "age", ".", "1:10"]
    records = [f"1 {j + 1} {name} A C DS 0.5 1" for j, name in enumerate(ids)]
    covariates = pd.DataFrame({"age": [1, 2], "z_1": [1, 2], "z_2": [3, 1]}, index=["a", "b"])
    X = read_genotypes(write_vcf(tmp_path / "a.vcf", records, "ab"), covariates)
    assert list(X.markers.id) == ids
    assert list(X.markers.index) == [
        *ids[:3],
        "a_1#1",
        "a_2#1",
        "b",
        "b_1#1",
        "b_2#1",
        "age#2",
        "1:10#2",
        "1:10",
    ]
    merged = X.to_frame().merge(
        pd.DataFrame({"bmi": [20, 30]}, ["a", "b"]), left_index=True, right_index=True
    )
    for table in map(read_table, (X, merged, pickle.loads(pickle.dumps(X)))):
        assert list(split_pairs(table)) == ["z"]
        refuse_ambiguous_pairs(table)


@pytest.mark.slow
def test_the_copy_of_a_vcf_is_removed_and_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path))
    records = ["1 1 a A C GT 0/0 0/1", "1 2 b A C,G DS 0.5,1 0,0.25"]
    X = read_genotypes(write_vcf(tmp_path / "a.vcf", records, "ab"), extract=["b"])
    stored = pickle.dumps(X)
    assert len(list(tmp_path.glob("brbvs-*"))) == 1
    del X
    gc.collect()
    assert not list(tmp_path.glob("brbvs-*"))
    assert_array_equal(pickle.loads(stored).to_frame(), [[0.5, 1], [0, 0.25]])


def test_the_scan_and_a_selector_read_it_as_they_read_a_frame(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.uniform(0, 2, (N, 6)).round(2)
    ids = ["a", "b_1", "b_2", "c", "d", "e"]
    records = [f"1 {j + 1} {ids[j]} A C DS " + " ".join(map(str, v)) for j, v in enumerate(values.T)]
    X = read_genotypes(write_vcf(tmp_path / "a.vcf", records, PEOPLE))
    times = rng.exponential(np.exp(-2 * values[:, 1]), (2, N))
    frame = pd.DataFrame({"lower1": times[0], "upper1": times[0], "lower2": times[1], "upper2": times[1]})
    y = BivariateSurv.from_frame(frame)
    loaded = association_scan(X.to_frame(), y)
    pd.testing.assert_frame_equal(association_scan(X, y)[loaded.columns], loaded, rtol=1e-4)
    selector = BRBVSSelector(kmax=3, n_rep=4, shared=True, margins="PH", random_state=0).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["b_1#1"]


def last_line_off(data):
    return data[: data.rindex(b"\n", 0, -1) + 1]


def swap_samples(data):
    lines = data.splitlines(keepends=True)
    return b"".join([*lines[:2], lines[3], lines[2], *lines[4:]])


@pytest.mark.parametrize(
    ("name", "damaged", "damage", "message"),
    [
        *[(name, name, lambda data: data[:-3], "cut short") for name in HARD + SOFT],
        *[(name, name, lambda data: data[: len(data) // 2], "cut short") for name in HARD],
        *[(name, name, lambda data: b"", "") for name in HARD],
        *[(name, name, lambda data: b"something else entirely\n" * 9, "") for name in HARD],
        ("hard.vcf.gz", "hard.vcf.gz", lambda data: data[:-28], "lacks the block"),
        ("hard.bcf", "hard.bcf", lambda data: data[:-28], "lacks the block"),
        ("hard.bcf", "hard.bcf", lambda data: gzip.decompress(data)[:-9], "cut short"),
        ("hard.vcf.gz", "hard.vcf.gz", lambda data: gzip.compress(gzip.decompress(data))[:-30], "cut short"),
        ("hard.vcf", "hard.vcf", lambda data: data[:-30] + b"\n", "after MT:5000020"),
        ("hard.pgen", "hard.pvar", last_line_off, "lists 21"),
        ("hard.pgen", "hard.pvar", lambda data: data[:-5], "cut short"),
        ("hard.pgen", "hard.psam", last_line_off, "lists 100"),
        ("hard.pgen", "hard.psam", lambda data: data[:-6], "cut short"),
        ("hard.bgen", "hard.sample", last_line_off, "lists 100"),
        ("hard.bgen", "hard.sample", swap_samples, "another order"),
    ],
)
def test_damaged_files(study, tmp_path, name, damaged, damage, message):
    for file in filter(lambda file: file.exists(), genotype_files(study.folder / name)):
        shutil.copy(file, tmp_path)
    (tmp_path / damaged).write_bytes(damage((tmp_path / damaged).read_bytes()))
    with pytest.raises(ValueError, match=f"{damaged}.*{message}"):
        read_genotypes(tmp_path / name, region="1")


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        ("GT 0/1/1 0/0", {}, "more than two alleles"),
        ("GT 0/2 0/0", {}, "does not list"),
        ("DS 2.5 0", {}, "DS at 1:1 is below 0, or above"),
        ("GT 0/1 0/0", {"min_mac": -1}, "min_mac must be"),
        ("GT 0/1 0/0", {"max_missing": 5}, "max_missing must be"),
        ("GT 0/1 0/0", {"region": "1:9-3"}, "region must be"),
        ("GT 0/1 0/0", {"extract": []}, "no ids"),
        ("GT 0/1 0/0", {"bgen_ref": True}, "bgen_ref must be"),
        ("GT 0/1 0/0", {"covariates": people([0])}, "No identifier"),
    ],
)
def test_bad_records_and_arguments(tmp_path, record, options, message):
    with pytest.raises(ValueError, match=message):
        read_genotypes(write_vcf(tmp_path / "a.vcf", ["1 1 a A C " + record], "ab"), **options)


def test_bad_paths_and_missing_extras(study, monkeypatch):
    with pytest.raises(ValueError, match="could stand for any of"):
        read_genotypes(study.folder / "hard")
    with pytest.raises(ValueError, match="more than once"):
        read_genotypes([study.folder / "hard.bed", study.folder / "hard.fam"])
    with pytest.raises(FileNotFoundError, match=r"soft\.bim"):
        read_genotypes(study.folder / "soft.bed")
    for name, package in [("hard.pgen", "pgenlib"), ("hard.bgen", "bgen"), ("hard.bcf", "cyvcf2")]:
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(ImportError, match=f"pip install {package}"):
            read_genotypes(study.folder / name)
