"""Running plink2, and writing the VCFs that it starts from."""

import shutil
import subprocess

import pytest


def plink2(folder, arguments):
    if shutil.which("plink2") is None:
        pytest.skip("plink2 is not installed")
    command = ["plink2", "--threads", "1", "--memory", "700", *arguments.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def write_vcf(path, records, people):
    """Each record is ``CHROM POS ID REF ALT FORMAT`` and the calls, with spaces between."""
    lines = ["##fileformat=VCFv4.2"]
    lines += [f"##contig=<ID={name}>" for name in dict.fromkeys(record.split()[0] for record in records)]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines += ['##FORMAT=<ID=DS,Number=A,Type=Float,Description="">']
    lines += ["\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *people])]
    lines += ["\t".join([*fields[:5], ".", ".", ".", *fields[5:]]) for fields in map(str.split, records)]
    path.write_text("\n".join(lines) + "\n")
    return path
