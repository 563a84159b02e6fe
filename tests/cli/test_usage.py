"""Flags, messages and exit statuses."""

import inspect
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import redirect_stdout
from io import BytesIO, TextIOWrapper
from pathlib import Path

import pandas as pd
import pytest
from shared_data import shared_file

import sklearn_brbvs
from sklearn_brbvs._cli import commands, main
from sklearn_brbvs._cli.flags import INHERITED
from sklearn_brbvs._cli.parser import COMMANDS, flags_of, parse
from sklearn_brbvs.io import read_data

COMMAND = [sys.executable, "-m", "sklearn_brbvs"]
METHODS = {
    "select": sklearn_brbvs.BRBVSSelector,
    "fit": sklearn_brbvs.CopulaSurvivalRegressor,
    "links": sklearn_brbvs.LinkSelector,
    "stepwise": sklearn_brbvs.StepwiseCopulaSelector,
    "scan": sklearn_brbvs.association_scan,
}
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes and links")


@pytest.mark.parametrize("command", METHODS)
def test_every_parameter_has_a_flag_that_shows_its_default(brbvs, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "400")
    text, flags = brbvs(f"{command} --help").out, flags_of(command)
    parameters = {**inspect.signature(read_data).parameters, **inspect.signature(METHODS[command]).parameters}
    if "estimator" in parameters:
        inherited = inspect.signature(METHODS["fit"]).parameters
        parameters |= {name: inherited[name] for name in INHERITED}
    for name in set(parameters) - {
        "X",
        "y",
        "path",
        "estimator",
        "verbose",
        "categorical_features",
        "sample_weight",
    }:
        default, entry = (
            parameters[name].default,
            re.search(rf"\n  {flags[name]}\s.*?(?=\n  -|\n\n)", text, re.S)[0],
        )
        if default is None or isinstance(default, bool):
            assert "(default:" not in entry
        else:
            assert entry.endswith(
                f"(default: {' '.join(default) if isinstance(default, tuple) else default})"
            )


def test_the_manuals_flags_exist_and_its_commands_parse():
    page = (Path(__file__).parents[2] / "docs" / "command.md").read_text(encoding="utf-8")
    flags = {flag for command in COMMANDS for flag in flags_of(command).values()}
    assert set(re.findall(r"--[a-z][\w-]*", page)) <= flags | {"--help"}
    lines = re.findall(r"^brbvs (.*)", page.replace("\\\n", ""), re.M)
    lines += [f"{name} {command.example}" for name, command in COMMANDS.items()]
    assert {parse(shlex.split(line))["command"] for line in lines} == set(COMMANDS)


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    script = f"import sys; from sklearn_brbvs._cli import main; main(['{flag}']); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "brbvs " in output and not {"numpy", "pandas", "sklearn"} & set(output.splitlines()[-1].split())


def test_version(brbvs):
    assert brbvs("--version") == (0, f"brbvs {sklearn_brbvs.__version__}\n", "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("select --margins PO study.csv", "Put it first"),
        ("fit study.csv --kmax 3", "fit does not take --kmax 3"),
        ("select study.csv --margins PH PO PO", "one link or two"),
        ("select study.csv --n-rep 0", "--n-rep must be a whole number of at least 1"),
        ("select study.csv --seed -1", "--seed must be"),
        ("select study.csv --tau nan", "--tau must be"),
        ("select study.csv --m 2", "Give --m as a fraction"),
        ("select study.csv --memory cache", "--memory needs a whole-number --seed"),
        ("select study.csv --no-refit --save m.json", "--save needs the fitted model"),
        ("select study.csv --shared --margins PH PO", "as in --margins PO."),
        ("select study.csv --adjust x9", "no column 'x9'. Set --adjust to"),
        ("select study.csv --group a=x1 a=x2", "--group has 'a' twice"),
        ("scan study.csv --adjust2 x9", "In --adjust2 x9:"),
        ("scan study.csv --shared --adjust1 x1", "--adjust2 the same terms"),
        ("select study.csv --n-jobs 0", "--n-jobs must be"),
        ("fit absent.csv --json", "absent.csv: No such file"),
        ("fit study.csv --copula bogus", "bogus"),
        ("fit study.csv --smoothing much", "--smoothing, unless 'auto', must be"),
        ("fit study.csv --formula1 x1+x9", "In --formula1 'x1+x9': 'x9' is not among the features"),
        ("fit study.csv --columns months", "takes ROLE=COLUMN"),
        ("fit study.csv --weights x1", "--weights is negative"),
        ("fit study.csv --weights x1 --categorical x1", "'x1' is a factor"),
        ("fit study.csv --drop lower1", "set --columns"),
        ("scan study.csv --min-maf 0.1", "needs --genotypes"),
        ("scan study.csv --genotypes g.bed", "needs --id"),
        ("scan study.csv --id x6 --genotypes g.bed", "not found"),
        ("demo --seed -1", "--seed must not be negative"),
    ],
)
def test_bad_input_gets_one_message(brbvs, study, line, message):
    assert message in brbvs(line).refusal


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out ./study.csv", "it is the data file"),
        ("--genotypes g --report g.fam", "one of the PLINK files"),
        ("--out same --report same", "also given to --out"),
        ("--report absent/r.html", "its folder does not exist"),
        ("--out .", "it is a folder"),
        ("--out o.xlsx", "name it .tsv or .csv"),
        pytest.param("--out link.csv", "it is the data file", marks=posix),
    ],
)
def test_outputs_are_checked_before_any_work(brbvs, study, monkeypatch, flags, message):
    if os.name == "posix":
        os.link("study.csv", "link.csv")
    Path("g.bed").touch()
    monkeypatch.setattr(commands.inputs, "read", lambda options: pytest.fail("The work began."))
    assert message in brbvs(f"scan study.csv {flags}").refusal


def test_rewording_leaves_the_users_own_text_alone(brbvs, study):
    pd.read_csv("study.csv").assign(**{"it's `drop` <n_rep>": None}).to_csv("n_rep.csv", index=False)
    assert brbvs("select n_rep.csv").refusal == (
        'brbvs: error: n_rep.csv: There are no values in "it\'s `drop` <n_rep>". List such columns in --drop.\n'
    )


def test_an_ascii_terminal_gets_escapes(study):
    pd.read_csv("study.csv").rename(columns={"x1": "größe\x1b[2J"}).to_csv("study.csv", index=False)
    with redirect_stdout(TextIOWrapper(BytesIO(), "ascii")) as terminal:
        assert main(["scan", "study.csv"]) == 0
    assert rb"gr\xf6\xdfe\x1b[2J" in terminal.buffer.getvalue()


@posix
@pytest.mark.slow
def test_a_closed_pipe_is_quiet_and_files_are_still_written(study):
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run(
        [*COMMAND, "scan", "study.csv", "--out", "o.tsv"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, b"brbvs: Wrote o.tsv\n")
    assert len(pd.read_csv("o.tsv", sep="\t")) == 6


@posix
@pytest.mark.slow
def test_ctrl_c(study):
    with subprocess.Popen(
        [*COMMAND, *("select", "study.csv", "--n-rep", "5000", "--checkpoint", "work")],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell starts background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(Path("work").glob("*.npz")):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, b"")
    assert err.endswith(b"Interrupted. Run the same command again to resume.\n") and b"Traceback" not in err


def test_a_long_files_output_says_which_value_is_which_margin(capsys):
    path = str(shared_file("data/retinopathy_long.csv"))
    for order, expected in (
        ([], "'0' and margin 2 is '1'"),
        (["--levels", "1", "0"], "'1' and margin 2 is '0'"),
    ):
        assert main(["fit", path, "--margin", "trt", "--time", "futime", *order]) == 0
        assert f"Margin 1 is {expected}" in capsys.readouterr().out
