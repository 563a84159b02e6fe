"""Other species, and the rarer forms of each format, against what plink2 makes of the same files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plink2_files import plink2, write_vcf

from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_genotypes, read_plink

pytestmark = pytest.mark.filterwarnings("error::sklearn_brbvs.exceptions.DataWarning")

PEOPLE = pd.DataFrame({"sex": list("MMFF")}, index=list("abcd"))
CALLS = [2, 0, 1, 2]


def made(folder, chromosomes, flags=""):
    """The files in.pgen, in.bed and theirs, with a marker on each chromosome."""
    records = [f"{name} {5_000_000 + j} v{name} A G GT 1/1 0/0 0/1 1/1" for j, name in enumerate(chromosomes)]
    write_vcf(folder / "start.vcf", records, PEOPLE.index)
    (folder / "sex").write_text("#IID SEX\na 1\nb 1\nc 2\nd 2\n")
    plink2(folder, f"--vcf start.vcf {flags} --update-sex sex --make-pgen --out in")
    plink2(folder, "--pfile in --make-bed --out in")


def assert_counts_of_plink2(X, folder, source):
    plink2(folder, f"{source} --freq counts")
    counts = pd.read_csv(folder / "plink2.acount", sep="\t")
    assert list(X.markers.id) == list(counts.ID)
    assert_allclose(X.markers.allele_count, counts.ALT_CTS)
    assert_allclose(X.markers.frequency, counts.ALT_CTS / counts.OBS_CT)


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "export"),
    [
        ("out.pgen", "--make-pgen"),
        ("out.pgen", "--make-pgen vzs --output-chr 26"),
        ("out.vcf", "--export vcf --output-chr 26"),
        ("out.bcf", "--export bcf"),
    ],
)
@pytest.mark.parametrize(
    ("species", "chromosomes"),
    [
        ("--dog", [1, 23, 24, 25, 26, 38, 39, 40, 41, 42]),
        ("--sheep", [1, 23, 24, 25, 26]),
        ("--mouse", [1, 19, 20, 21]),
        ("--rice", [1, 12]),
    ],
)
def test_a_declared_set_of_chromosomes(tmp_path, species, chromosomes, name, export):
    made(tmp_path, chromosomes, species)
    plink2(tmp_path, f"--pfile in {export} --out out")
    X = read_genotypes(tmp_path / name, PEOPLE)
    assert_counts_of_plink2(X, tmp_path, "--pfile in")
    if species == "--dog":
        assert_array_equal(X.to_frame(["v24"]).v24, CALLS)  # on Y, the females would get the males' mean
        for region, marker in [("23", "v23"), ("X", "v39"), ("39", "v39")]:
            assert list(read_genotypes(tmp_path / name, PEOPLE, region=region).markers.id) == [marker]


@pytest.mark.parametrize("name", ["in.bed", "in.bgen"])
def test_numbers_beyond_the_human_ones_show_another_species(tmp_path, name):
    made(tmp_path, [1, 23, 24, 25, 26, 38, 39, 40], "--dog")
    plink2(tmp_path, "--pfile in --export bgen-1.2 --out in")
    assert_counts_of_plink2(read_genotypes(tmp_path / name, bgen_ref="last"), tmp_path, "--pfile in")
    assert list(read_genotypes(tmp_path / name, bgen_ref="last", region="X").columns) == ["v39"]
    assert_array_equal(read_plink(tmp_path / "in").to_frame(["v24"]).v24, CALLS)


def test_the_files_of_one_study_share_their_species(tmp_path):
    made(tmp_path, [1, 24, 38], "--dog")
    for number in (1, 24, 38):
        plink2(tmp_path, f"--pfile in --chr {number} --make-bed --out chr{number}")
    plink2(tmp_path, "--pfile in --chr 1 --make-pgen --out chr1")
    for other in ("chr38.bed", "chr1.pgen"):
        assert_array_equal(read_genotypes([tmp_path / "chr24.bed", tmp_path / other]).to_frame().v24, CALLS)
    replace_in(tmp_path / "chr1.pvar", "=38", "=29")
    with pytest.raises(ValueError, match=r"'in\.pgen', 'chr1\.pgen' differ in their ##chrSet"):
        read_genotypes([tmp_path / "in.pgen", tmp_path / "chr1.pgen"])


@pytest.mark.parametrize("chromosome", ["1", "X", "XY", "MT"])
def test_a_haploid_dosage_runs_to_one_on_any_chromosome(tmp_path, chromosome):
    path = write_vcf(
        tmp_path / "a.vcf", [f"{chromosome} 5000000 v A G GT:DS 1:0.8 0:0.2 0/1:0.8 1/1:1.7"], "abcd"
    )
    (tmp_path / "sex").write_text("#IID SEX\na 1\nb 1\nc 2\nd 2\n")
    plink2(tmp_path, "--vcf a.vcf dosage=DS --update-sex sex --make-pgen")
    for X in (read_genotypes(path), read_genotypes(tmp_path / "plink2.pgen")):
        assert_allclose(X.to_frame().v, [1.6, 0.4, 0.8, 1.7], atol=1e-4)


@pytest.mark.parametrize("chromosome", ["X", "Y", "MT"])
def test_a_dosage_that_may_be_haploid_needs_its_call(tmp_path, chromosome):
    records = [f"{name} 5 v{name} A G DS 0.8 0.2 0.8 1.7" for name in ("1", chromosome)]
    path = write_vcf(tmp_path / "a.vcf", records, "abcd")
    with pytest.raises(ValueError, match=f"DS without GT at {chromosome}:5.*region"):
        read_genotypes(path, PEOPLE)
    assert list(read_genotypes(path, region="1").columns) == ["v1"]


@pytest.mark.parametrize("calls", ["0/1:. 1/2:. 2/2:. 0/0:.", "0/1 1/2 2/2 0/0", "0/1:.,. 1/2:. 2/2:0,2 0/0"])
def test_several_alleles_without_dosages_have_their_calls(tmp_path, calls):
    with pytest.warns(DataWarning, match="several alternative alleles"):
        X = read_genotypes(write_vcf(tmp_path / "a.vcf", [f"1 5 m A C,T GT:DS {calls}"], "abcd"))
    assert_array_equal(X.to_frame().T, [[1, 1, 0, 0], [0, 1, 2, 0]])


@pytest.mark.parametrize(
    ("read", "name", "listed"),
    [
        (read_plink, "in.bed", "in.bim"),
        (read_genotypes, "in.bed", "in.bim"),
        (read_genotypes, "in.pgen", "in.pvar"),
    ],
)
def test_a_negative_position_excludes_a_marker(tmp_path, read, name, listed):
    made(tmp_path, [1, 2, "X"])
    replace_in(tmp_path / listed, "5000001", "-5000001")
    with pytest.warns(DataWarning, match="Left out 1 of the markers, whose negative position.*'v2'"):
        X = read(tmp_path / name)
    assert_counts_of_plink2(X, tmp_path, f"--{name[3]}file in")


@pytest.mark.parametrize("read", [read_plink, read_genotypes])
def test_a_bim_file_without_centimorgans(tmp_path, read):
    made(tmp_path, [1, 2, "X"])
    six = read(tmp_path / "in.bed").markers
    replace_in(tmp_path / "in.bim", "\t0\t", "\t")
    X = read(tmp_path / "in.bed")
    assert_counts_of_plink2(X, tmp_path, "--bfile in")
    pd.testing.assert_frame_equal(X.markers, six)
    replace_in(tmp_path / "in.bim", "5000002\tG\tA", "5000002\tG")
    with pytest.raises(ValueError, match="the 5 fields"):
        read(tmp_path / "in.bed")


@pytest.mark.parametrize("family", ["", "f "])
def test_the_samples_of_one_person_are_told_apart_by_sid(tmp_path, family):
    made(tmp_path, [1])
    lines = [f"{family}{sample} 1\n" for sample in ("a blood", "a saliva", "c blood", "d 0")]
    (tmp_path / "in.psam").write_text("".join([f"#{family and 'FID '}IID SID SEX\n", *lines]))
    X = read_genotypes(tmp_path / "in.pgen")
    assert X.to_frame().v1.to_dict() == {"a_blood": 2, "a_saliva": 0, "c": 1, "d": 2}
    assert_counts_of_plink2(X, tmp_path, "--pfile in")
    with pytest.warns(DataWarning, match=r"no genotypes: 'a'.*not in covariates: 'a_blood'"):
        X = read_genotypes(tmp_path / "in.pgen", pd.DataFrame(index=["d", "c_blood", "a", "a_saliva"]))
    assert X.to_frame().v1.to_dict() == {"d": 2, "c_blood": 1, "a_saliva": 0}
    assert np.array_equal(X.matched, [True, True, False, True])
