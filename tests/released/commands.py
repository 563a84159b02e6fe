"""Runs of the command, and its flags."""

import argparse
import io
import json
import re
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pandas as pd
from released import studies, views
from released.case import Case

from sklearn_brbvs._cli import main

_SMALL = "--n-basis 5 --smoothing 5"
_WIDE = "wide.csv --id id"
_RANK = f"select {_WIDE} {_SMALL} --kmax 3 --n-rep 2 --seed 0"


def run(line):
    for write in (studies.write_wide, studies.write_long, studies.write_plink):
        write()
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        status = main(line.split())
    assert status == 0, errors.getvalue()
    return out.getvalue()


def _steady(content):
    """Of what changes with the version or with the optimiser's route, keep only the type."""
    if "chromosome" in content:  # a number or text, by the version of pandas
        content["chromosome"] = content["chromosome"] and str(content["chromosome"])
    changing = {"version", "warnings", "n_iter", "max_gradient"}
    return {key: type(value).__name__ if key in changing else value for key, value in content.items()}


def command(line, read):
    return Case(lambda X, y: read(run(line)), lambda found, X, y: found, pickled=False)


def as_json(line):
    return command(f"{line} --json", lambda out: json.loads(out, object_hook=_steady))


def flags():
    """Each command's arguments, from the parser that `main` builds."""
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.side_effect = SystemExit(0)
        main(["--help"])
    parser = parse.call_args.args[0]
    commands = next(action.choices for action in parser._actions if action.nargs == argparse.PARSER)
    for command_parser in commands.values():
        command_parser.format_help()  # which looks up the defaults
    return {
        name: {
            spelling: _described(action)
            for action in command_parser._actions
            if action.nargs != argparse.PARSER
            for spelling in action.option_strings or [action.metavar]
        }
        for name, command_parser in {"brbvs": parser, **commands}.items()
    }


def _described(action):
    stated = re.search(r"\(default: (.*)\)", action.help or "")
    return {
        "nargs": action.nargs,
        "required": action.required,
        "type": {int: "int", float: "float"}.get(action.type),
        "accumulates": isinstance(action, argparse._AppendAction),
        "default": stated and stated[1],
        "choices": action.choices and list(action.choices),
    }


CASES = {
    "command_fit": as_json(f"fit {_WIDE} --copula C0 --robust"),
    "command_fit_text": command(f"fit long.csv --margin eye --shared {_SMALL}", views.text),
    "command_fit_long": as_json(f"fit long.csv --margin eye --shared {_SMALL}"),
    "command_select": as_json(_RANK),
    "command_select_conditional": as_json(f"{_RANK} --strategy conditional --adjust site"),
    "command_stepwise": as_json(f"stepwise {_WIDE} {_SMALL} --copula C0 --drop site x1"),
    "command_links": as_json(f"links {_WIDE} {_SMALL} --links PH PO --copula C0 F"),
    "command_scan": as_json(f"scan {_WIDE} --genotypes study.bed --min-maf 0.05 --top 3"),
    "command_scan_table": command(
        f"scan {_WIDE} --genotypes study.bed --shared --out scan.tsv",
        lambda _: pd.read_csv("scan.tsv", sep="\t"),
    ),
    "command_demo": as_json("demo"),
}
