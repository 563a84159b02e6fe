"""From the words of a command line to checked options."""

import argparse
import inspect
import math
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from .console import write
from .flags import COMMANDS, GROUPS, MARKER_KEYS, Command, Options, flags_of


def method_of(command: str) -> Callable[..., Any]:
    module, _, name = COMMANDS[command].method.rpartition(".")
    return getattr(import_module(f"..{module}", __package__), name)


def defaults_of(*functions: Callable[..., Any]) -> Options:
    """Each parameter's default, from the last function that takes it."""
    return {p.name: p.default for f in functions for p in inspect.signature(f).parameters.values()}


class _Parser(argparse.ArgumentParser):
    command = ""

    def format_help(self) -> str:
        """Only a command's own help pays for importing what holds its defaults."""
        defaults = {}
        if self.command not in ("", "demo"):
            from ..io import read_data, read_genotypes

            defaults = defaults_of(read_data, read_genotypes, method_of("fit"), method_of(self.command))
        for action in self._actions:
            value = defaults.get(action.dest) if action.default is argparse.SUPPRESS else action.default
            if not isinstance(value, bool | None) and action.help != argparse.SUPPRESS:
                action.help = (
                    f"{action.help} (default: {' '.join(value) if isinstance(value, tuple) else value})"
                )
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: FILE"):
            message = "FILE is missing. Put it first, since a flag that takes a list would take it too"
        elif "required: MODEL.json" in message:
            message = "MODEL.json and FILE are missing. Put them first, before the flags"
        self.exit(2, f"brbvs: error: {message}. See {self.prog} --help.\n")

    def _print_message(self, message: str, file: Any = None) -> None:
        write(file, message)


def _add_command(commands: Any, name: str, command: Command) -> _Parser:
    arguments = {"predict": "MODEL.json FILE ", "demo": ""}.get(name, "FILE ")
    parser = commands.add_parser(
        name,
        help=command.help,
        description=f"{command.help[0].upper()}{command.help[1:]}.",
        usage=f"brbvs {name} {arguments}[options]",
        epilog=f"example:\n  brbvs {name} {command.example}",
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, max_help_position=30),
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
        prog=f"brbvs {name}",
    )
    formats = "CSV, TSV, Excel, Parquet, R, SAS, Stata or SPSS"
    if name == "predict":
        parser.add_argument("model", metavar="MODEL.json", help="a saved model or selector")
        parser.add_argument("file", metavar="FILE", help=f"{formats}; only the model's columns are needed")
    elif name != "demo":
        parser.add_argument(
            "file", metavar="FILE", help=f"{formats}; all but the target's columns are features"
        )
    parser.command, spellings = name, flags_of(name)
    flags = {key: flag for group in GROUPS.values() for key, flag in group.items()}
    for title, keys in {"most needed": command.leading.split(), **GROUPS}.items():
        group = parser.add_argument_group(title)
        for key in filter(spellings.__contains__, keys):
            group.add_argument(spellings.pop(key), dest=key, **flags[key] | command.changes.get(key, {}))
    return parser


def parse(argv: Sequence[str]) -> Options:
    """The command and the flags that were given, as Python takes them. Exits on bad usage, or after help."""
    parser = _Parser(
        prog="brbvs",
        description="Variable selection and regression for censored event times, in pairs or alone.",
        epilog="Start with brbvs demo. For a command's flags, see brbvs COMMAND --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"brbvs {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {name: _add_command(commands, name, command) for name, command in COMMANDS.items()}
    given, unknown = parser.parse_known_args(argv)
    options = vars(given)
    try:
        if unknown:
            raise ValueError(f"{options['command']} does not take {' '.join(unknown)}")
        _check(options)
        return _converted(options)
    except ValueError as error:
        parsers[options["command"]].error(str(error))


def _check(options: Options) -> None:
    if len(options.get("margins", ())) > 2:
        raise ValueError(f"--margins takes one link or two, not {' '.join(options['margins'])}")
    if options.get("top", 0) < 0:
        raise ValueError("--top must not be negative")
    if not all(0 < time < math.inf for time in options.get("times", ())):
        raise ValueError("--times must be finite and above 0")
    if not 0 < options.get("level", 0.5) < 1:
        raise ValueError("--level must be between 0 and 1, as in 0.95")
    if "formula" in options and {"formula1", "formula2"} & options.keys():
        raise ValueError("--formula is for both margins, so it does not go with --formula1 or --formula2")
    if "identical" in options and not {"by", "times"} <= options.keys():
        raise ValueError("--identical needs --times, and the column of zygosities in --by")
    if options.get("n_jobs") == 0:
        raise ValueError("--n-jobs must be a number of workers, or -1 for one on each core")
    if "weight_type" in options and "weights" not in options:
        raise ValueError("--weight-type needs --weights")
    if "genotypes" not in options and (needing := [key for key in MARKER_KEYS if key in options]):
        raise ValueError(f"--{needing[0].replace('_', '-')} needs --genotypes")
    if options.get("format") == "gwas-ssf" and not {"out", "genotypes"} <= options.keys():
        raise ValueError("--format gwas-ssf needs --out and --genotypes")
    if "shared" in options and ("adjust1" in options) != ("adjust2" in options):
        raise ValueError("--shared shares the adjustment too, so give --adjust1 and --adjust2 the same terms")
    if "refit" in options and (needing := [key for key in ("save", "robust", "check") if key in options]):
        raise ValueError(f"--{needing[0]} needs the fitted model, so it does not go with --no-refit")


def _converted(options: Options) -> Options:
    for key in ("copula", "margins"):
        if len(options.get(key, ())) == 1:
            options[key] = options[key][0]
    if "formula" in options:
        options["formula1"] = options["formula2"] = options["formula"]
    if options.get("shared") in ([], ["all"]):
        options["shared"] = "all"
    if "margin_names" in options:
        options["margin_names"] = tuple(options["margin_names"])
    if "columns" in options:
        options["columns"] = _pairs("--columns", "ROLE=COLUMN", options["columns"])
    if "reference_levels" in options:
        options["reference_levels"] = _pairs(
            "--reference-levels", "COLUMN=LEVEL", options["reference_levels"]
        )
    if "feature_groups" in options:
        groups = _pairs("--group", "NAME=COLUMN,COLUMN", options["feature_groups"])
        options["feature_groups"] = {name: columns.split(",") for name, columns in groups.items()}
    return options


def _pairs(flag: str, form: str, words: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        name, _, value = word.partition("=")
        if not name or not value:
            raise ValueError(f"{flag} takes {form}, not {word!r}")
        if name in pairs:
            raise ValueError(f"{flag} has {name!r} twice")
        pairs[name] = value
    return pairs
