"""The commands and their flags.

A flag's key is the Python parameter that it sets. A flag that is not given is not passed on, so the defaults are
those of the estimators and readers.
"""

import argparse
from dataclasses import dataclass, field
from typing import Any

Options = dict[str, Any]


def _flag(help: str, metavar: str | None = None, **how: Any) -> dict[str, Any]:
    return {"help": help, **({"metavar": metavar} if metavar else {}), **how}


def _number_or_auto(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _margin_or_no(text: str) -> int | bool:
    if (word := text.strip().lower()) not in ("1", "2", "no", "false"):
        raise argparse.ArgumentTypeError(f"must be 1, 2 or no, not {text!r}")
    return word.isdigit() and int(word)


def _terminal(text: str) -> int | str | None:
    answers: dict[str, int | str | None] = {"auto": "auto", "1": 1, "2": 2, "no": None}
    if (word := text.strip().lower()) not in answers:
        raise argparse.ArgumentTypeError(f"must be auto, 1, 2 or no, not {text!r}")
    return answers[word]


def _yes_no_or_auto(text: str) -> bool | str:
    answers: dict[str, bool | str] = {"yes": True, "true": True, "no": False, "false": False, "auto": "auto"}
    if (word := text.strip().lower()) not in answers:
        raise argparse.ArgumentTypeError(f"must be yes, no or auto, not {text!r}")
    return answers[word]


_MANY: Options = {"nargs": "+", "action": "extend"}
_ON: Options = {"action": "store_true"}
_OFF: Options = {"action": "store_false"}

_MODEL = {
    "copula": _flag(
        "a code or name, such as N, C0 or PL; several, or auto, to choose by fit", "NAME", **_MANY
    ),
    "margins": _flag("one link for both margins, or one for each: PH, PO, probit or auto", "LINK", **_MANY),
    "links": _flag("the links to compare", "LINK", **_MANY),
    "formula": _flag("both margins' terms, such as 's(age) + sex'; by default, every feature", "FORMULA"),
    "formula1": _flag("margin 1's terms; '.' is every feature", "FORMULA"),
    "formula2": _flag("margin 2's terms", "FORMULA"),
    "formula_dependence": _flag("the terms of the dependence", "FORMULA"),
    "shared": _flag("one effect common to both margins, under one baseline", **_ON),
    "adjust": _flag("columns that are in both margins of every fit, and are never ranked", "COLUMN", **_MANY),
    "adjust1": _flag("terms that are always in margin 1, such as 's(age)'", "FORMULA"),
    "adjust2": _flag("terms that are always in margin 2", "FORMULA"),
    "adjust_dependence": _flag("terms that are always in the dependence", "FORMULA"),
    "feature_groups": _flag("columns that count as one feature", "NAME=COLUMN,COLUMN", **_MANY),
    "reference_levels": _flag("factors' reference levels, as in arm=placebo", "COLUMN=LEVEL", **_MANY),
    "weights": _flag("a column of weights", "COLUMN"),
    "weight_type": _flag(
        "frequency, sampling, or auto, which takes only whole numbers as frequencies", "KIND"
    ),
    "method": _flag(
        "two-stage for margins that do not rest on the copula, joint as in GJRM, or auto", "NAME"
    ),
    "shrinkage": _flag(
        "yes or no; auto shrinks a search's picks, and a fit of over 20 features with few events",
        "WHEN",
        type=_yes_no_or_auto,
        nargs="?",
        const=True,
    ),
    "unshrunk": _flag("columns whose effects are never shrunk, such as a treatment's", "COLUMN", **_MANY),
    "covariance": _flag("model, or robust for the sandwich in every table and interval", "KIND"),
    "terminal": _flag(
        "the margin that is death: 1, 2, no, or auto to read it from the outcomes", "MARGIN", type=_terminal
    ),
    "treated": _flag(
        "the margin that got a treatment which the other did not: 1, 2, its name, or COLUMN=VALUE in a long file",
        "MARGIN",
    ),
    "margin_names": _flag("what the output calls margins 1 and 2, or the single outcome", "NAME", nargs="+"),
    "baseline": _flag("the baselines' time scale: log, or linear as with s(t) in R's GJRM", "SCALE"),
    "n_basis": _flag("B-splines in each baseline", "N", type=int),
    "df": _flag("degrees of freedom of the Student copula", "DF", type=float),
    "smoothing": _flag("the penalty's strength, or auto", "STRENGTH", type=_number_or_auto),
    "max_iter": _flag("the most Newton iterations", "N", type=int),
    "extrapolate": _flag("predict past the end of follow-up too", **_ON),
    "audit": _flag("what to do about data that would make the result wrong", choices=("raise", "warn")),
}
_SEARCH = {
    "strategy": _flag(
        "marginal (the paper's), or conditional on the features chosen; auto is marginal only if --tau, --m, --kmax "
        "or --metric is given without --fdr or --alpha",
        "NAME",
    ),
    "kmax": _flag("how many leading features are tracked; 10 if not given", "K", type=int),
    "m": _flag(
        "a subsample's share of the rows, or above 1 their number; half if not given", "M", type=float
    ),
    "tau": _flag("the exponent in the size rule; 0.5 if not given", "TAU", type=float),
    "n_rep": _flag("how often the rows are shuffled and cut into subsamples", "N", type=int),
    "metric": _flag("a feature's score: Abs, CE, or FIM if not given", "NAME"),
    "alpha": _flag("conditional strategy: bounds the chance of any false pick", "ALPHA", type=float),
    "fdr": _flag(
        "conditional strategy: bounds the expected share of false picks, in place of --alpha; 0.1 if nothing is given",
        "SHARE",
        type=float,
    ),
    "n_features_to_select": _flag("conditional strategy: keep exactly this many features", "N", type=int),
    "effects": _flag("linear, or smooth to let numeric features act through a curve", "KIND"),
    "random_state": _flag("makes the run repeatable", "N", type=int),
    "screen": _flag("fit every feature exactly, and not only the promising ones", **_OFF),
    "dependence": _flag("the refit's dependence: selected, or also the intersection", "RULE"),
    "direction": _flag("forward, backward or both", "NAME"),
    "criterion": _flag("AIC or BIC", "NAME"),
    "scope": _flag("move a feature in all equations together, or separate", "NAME"),
    "max_steps": _flag("the most moves to make", "N", type=int),
    "test": _flag("saddlepoint, whose p-values hold in the far tail, or score", "NAME"),
    "refit": _flag("do not fit the chosen model", **_OFF),
}
_DATA = {
    "drop": _flag("columns to leave out", "COLUMN", **_MANY),
    "keep": _flag("the only features to read", "COLUMN", **_MANY),
    "categorical": _flag("numeric columns to read as factors", "COLUMN", **_MANY),
    "missing": _flag("what to do with incomplete subjects", choices=("error", "drop")),
    "na_values": _flag(
        "more values that mean missing, such as -9, or age=999 for one column", "VALUE", **_MANY
    ),
    "layout": _flag("one row a subject, or two; by default the names decide", choices=("wide", "long")),
    "id": _flag("the column that identifies subjects", "COLUMN"),
    "columns": _flag("wide: the target's columns, as in time1=months event1=lost", "ROLE=COLUMN", **_MANY),
    "margin": _flag("long: the column that tells a subject's two rows apart", "COLUMN"),
    "levels": _flag("long: its values for margins 1 and 2; sorted if not given", "VALUE", nargs=2),
    "lower": _flag("long: the lower bounds", "COLUMN"),
    "upper": _flag("long: the upper bounds", "COLUMN"),
    "time": _flag("long: the times, in place of bounds", "COLUMN"),
    "event": _flag("long: whether the event was seen", "COLUMN"),
    "varying": _flag("long: the columns to split into NAME_1 and NAME_2", "COLUMN", **_MANY),
    "entry": _flag("the entry times, under delayed entry", "COLUMN"),
    "competing": _flag("the column that is 1, true or yes where death ended the follow-up", "COLUMN"),
    "gap_times": _flag(
        "the margin that starts at the other's event: 1, 2 or no; read from the outcomes if not given",
        "MARGIN",
        type=_margin_or_no,
    ),
    "origin": _flag("the dates from which time counts; times, bounds and entry are then dates", "COLUMN"),
    "time_unit": _flag("the unit of times from dates: days, weeks, months or years", "UNIT"),
    "date_format": _flag("how dates are written, as in %%d/%%m/%%Y, or serial for counts of days", "FORMAT"),
    "event_code": _flag("the code that means an event, if not 1, true or yes", "CODE"),
    "competing_code": _flag("the codes that mean death in the column of events", "CODE", **_MANY),
    "sep": _flag("a text file's separator: a character, tab or space", "SEP"),
    "decimal": _flag("the decimal mark: . or ,", "MARK"),
    "encoding": _flag("the file's encoding", "NAME"),
    "sheet": _flag("the Excel sheet", "NAME"),
    "object_name": _flag("the data frame in an R file", "NAME"),
}
_CLUSTERS = {
    "cluster": _flag(
        "rows with one label here may be correlated; a long file without --margin is paired within it",
        "COLUMN",
    ),
}
_GENOTYPES = {
    "genotypes": _flag(
        "markers in a .bed, .pgen, .bgen, VCF or BCF file, joined to FILE by --id; FILE's features become "
        "covariates. For several files, repeat the flag or quote a pattern such as 'chr*.pgen'",
        "STUDY.bed",
        action="append",
    ),
    "min_maf": _flag("leave out markers of a lower minor allele frequency", "SHARE", type=float),
    "min_mac": _flag("leave out markers with fewer copies of the minor allele", "COUNT", type=float),
    "max_missing": _flag("leave out markers with a greater share of missing calls", "SHARE", type=float),
    "extract": _flag("read only the markers that this file lists, one to a line", "IDS.txt"),
    "region": _flag("read only the markers here, as in 22 or chr1:1000-2000", "REGION", **_MANY),
    "bgen_ref": _flag("which allele of a .bgen file is the reference", choices=("first", "last")),
}
_COMPUTING = {
    "n_jobs": _flag("workers; -1 is one for each core", "N", type=int),
    "scheduler": _flag("run on the Dask cluster with this scheduler", "ADDRESS"),
    "checkpoint": _flag("keep finished work here, and resume from it", "FOLDER"),
    "memory": _flag("keep the ranking here for runs with another --tau; needs --seed", "FOLDER"),
    "progress": _flag("show progress; by default only on a terminal", action=argparse.BooleanOptionalAction),
}
_OUTPUT = {
    "json": _flag("print one JSON object in place of text", **_ON),
    "report": _flag("write a self-contained page with tables and figures", "OUT.html"),
    "out": _flag("write every feature's test: tab-separated, or CSV if named .csv", "OUT.tsv"),
    "format": _flag("of --out: the whole table, or the GWAS Catalog's format", choices=("table", "gwas-ssf")),
    "top": _flag("how many of the strongest features to print", "N", type=int, default=10),
    "save": _flag("write the fitted model, for brbvs predict or CopulaSurvivalRegressor.load", "MODEL.json"),
    "times": _flag("give the mean risks at these times, and their differences", "TIME", type=float, **_MANY),
    "by": _flag("compare this column's groups, such as a trial's arms or twins' zygosities", "COLUMN"),
    "identical": _flag(
        "the level of --by that marks identical twins; gives heritability at --times", "LEVEL"
    ),
    "level": _flag("the intervals' confidence level", "LEVEL", type=float, default=0.95),
    "robust": _flag("sandwich standard errors and tests, which allow for a wrong model", **_ON),
    "check": _flag("test the fitted model's assumptions, and say what to do if one fails", **_ON),
}
_TUNING = ("method", "covariance", "weight_type", "baseline", "n_basis", "df", "smoothing", "max_iter")
GROUPS = {
    "model": {key: flag for key, flag in _MODEL.items() if key not in _TUNING},
    "search": _SEARCH,
    "output": _OUTPUT,
    "reading FILE": _DATA | _CLUSTERS,
    "genotypes": _GENOTYPES,
    "computing": _COMPUTING,
    "seldom needed": {key: _MODEL[key] for key in _TUNING},
}
_SPELLINGS = {
    "random_state": "--seed",
    "screen": "--no-screen",
    "refit": "--no-refit",
    "feature_groups": "--group",
}
READER_KEYS = tuple(_DATA)
# A prediction takes these only so that a fit's flags can be pasted: the model says which columns it needs, and how.
IDLE_IN_PREDICT = (
    *("columns", "lower", "upper", "time", "event", "entry", "competing", "event_code", "competing_code"),
    *("origin", "time_unit", "date_format", "drop", "keep", "categorical", "varying", "gap_times"),
)
# What the command passes to a selector or the scan through its `estimator`.
INHERITED = (
    *("n_basis", "df", "smoothing", "max_iter", "method", "covariance"),
    *("weight_type", "margin_names", "treated", "reference_levels"),
)
MARKER_KEYS = tuple(_GENOTYPES)[1:]
PATH_KEYS = ("file", "genotypes", "extract", "checkpoint", "memory", "out", "save", "report")
ADJUST_KEYS = ("adjust1", "adjust2", "adjust_dependence")


@dataclass(frozen=True)
class Command:
    method: str  # its public name, since importing it takes a second
    help: str
    example: str
    keys: str
    leading: str  # the keys that most people need, which open the help
    changes: dict[str, Options] = field(default_factory=dict)


_ALWAYS = " ".join(
    [*_DATA, *_GENOTYPES, *INHERITED, "cluster weights terminal copula baseline audit json report"]
)
_FITS = "robust check save extrapolate"
_RANKS = "margins shared adjust adjust1 adjust2 adjust_dependence feature_groups n_jobs scheduler progress"
_SHARED_TERMS = _flag(
    "the terms, and 'baseline', that are common to both margins; alone, all of them",
    "TERM",
    action="extend",
    nargs="*",
)
COMMANDS = {
    "demo": Command(
        "",
        "select among simulated features, and fit the retinopathy study",
        "--report demo.html",
        "random_state json report progress",
        "",
        {"random_state": {"default": 0}},
    ),
    "describe": Command(
        "io.read_data",
        "show how a file is understood, and what looks wrong in it, without fitting",
        "eyes.csv --id patient",
        " ".join([*_DATA, "cluster margin_names terminal audit json"]),
        "columns id margin time event cluster event_code competing_code",
    ),
    "select": Command(
        "BRBVSSelector",
        "select features, at a false discovery rate or by the published ranking",
        "eyes.csv --seed 0 --report eyes.html",
        f"{_ALWAYS} {_FITS} {_RANKS} strategy kmax m tau n_rep metric alpha fdr effects random_state "
        "n_features_to_select screen dependence refit shrinkage checkpoint memory",
        "adjust drop fdr shared genotypes random_state n_jobs report save",
    ),
    "fit": Command(
        "CopulaSurvivalRegressor",
        "fit one copula regression model",
        "trial.csv --formula 'arm + s(age)' --by arm --times 2 5 --report trial.html",
        f"{_ALWAYS} {_FITS} margins formula formula1 formula2 formula_dependence shared shrinkage unshrunk times by "
        "identical",
        "formula by treated times reference_levels margin_names cluster check report save",
        {"shared": _SHARED_TERMS},
    ),
    "predict": Command(
        "io.read_data",
        "predict for new subjects from a saved model",
        "model.json new.csv --times 2 5 --out predictions.csv",
        " ".join([*_DATA, "times level audit extrapolate json out top genotypes bgen_ref"]),
        "times out id missing",
        {
            "times": {"help": "the times at which to predict; without them, only the medians"},
            "out": {
                "help": "write every subject's row: CSV if named .csv, else tab-separated",
                "metavar": "OUT.csv",
            },
            "audit": {"help": "what to do about codes such as 999; as in the fit if not given"},
            "extrapolate": {
                "help": "predict past the end of follow-up too; as in the fit if not given",
                "action": argparse.BooleanOptionalAction,
            },
            "genotypes": {"help": "the files that hold the model's markers, joined to FILE by --id"},
            "top": {"help": "how many subjects the text shows", "default": 50},
            **{key: {"help": argparse.SUPPRESS} for key in IDLE_IN_PREDICT},
        },
    ),
    "links": Command(
        "LinkSelector",
        "choose each margin's link, and then the copula",
        "eyes.csv --links PH PO",
        f"{_ALWAYS} {_FITS} links criterion formula formula1 formula2 refit n_jobs scheduler",
        "formula links criterion report save",
    ),
    "stepwise": Command(
        "StepwiseCopulaSelector",
        "select features step by step, by AIC or BIC",
        "eyes.csv --direction both",
        f"{_ALWAYS} {_FITS} {_RANKS} direction criterion scope max_steps screen refit shrinkage",
        "adjust drop direction criterion shared report save",
    ),
    "scan": Command(
        "association_scan",
        "test every feature or marker for association",
        "eyes.csv --id IID --genotypes study.bed --shared --out results.tsv",
        f"{_ALWAYS} {_RANKS} test robust out format top checkpoint",
        "genotypes id adjust min_maf shared out n_jobs report",
    ),
}


def flags_of(command: str) -> dict[str, str]:
    """How each of a command's parameters is spelled on the command line."""
    return {key: _SPELLINGS.get(key, "--" + key.replace("_", "-")) for key in COMMANDS[command].keys.split()}
