"""What each command does: read, compute, print, and write files."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import CopulaSurvivalRegressor, __version__
from .._common import EQUATIONS, listing, warn
from .._design.atoms import quote
from .._estimators.scan import ROWS_RETURNED
from .._messages import message_of, private
from .._parallel.cluster import connected
from .._report import Analysis, comparisons, write_report
from .._report.analysis import described
from .._scan.files import files_of, refuse_empty_summary, write_scan
from ..exceptions import InferenceWarning
from . import demo, describe, formulas, inputs, output, predict, saved
from .console import Console
from .flags import INHERITED, MARKER_KEYS, READER_KEYS, Options
from .inputs import Data, given
from .output import Result
from .parser import defaults_of, method_of

_NOT_SETTINGS = "X y estimator verbose categorical_features sample_weight cluster out format"
_OF_PAIRS = "copula df formula2 formula_dependence shared treated terminal dependence scope method"
_OWN_COMMANDS = {"demo": demo.run, "describe": describe.run, "predict": predict.run}
_STREAMED_FROM = 100_000  # features


def run(options: Options, console: Console, words: Sequence[str]) -> int:
    """The number of outputs that failed. Each fails alone."""
    paths = inputs.output_paths(options)
    # Before the work, since a file may change during a long run.
    files = output.fingerprints(options) if "report" in paths else {}
    found = _OWN_COMMANDS.get(options["command"], _analyse)(options, console)
    text = found.text
    if "json" in options:
        head = {"command": options["command"], "version": __version__}
        warnings = list(dict.fromkeys(map(str, console.warnings)))
        text = output.json_text(head | found.content | {"warnings": warnings})
    failures = 0
    for key in ("result", *paths):
        try:
            if key == "result":
                console.result(text)
                continue
            if key == "report":
                line = output.command_line(words, options, found.content.get("seed"))
                write_report(paths[key], *found.analyses, wording=console.worded, command=line, files=files)
            elif key == "save":
                saved.save(found.analyses[0], paths[key])
            elif found.write_table is not None:
                found.write_table(paths[key])
            console.note(f"Wrote {options[key]}")
        except (OSError, ValueError) as error:
            if getattr(error, "filename", None) is None:
                error = ValueError(f"{options[key]} was not written. " + message_of(error))
            console.error(error)
            failures += 1
    return failures


def _write_scan(analysis: Analysis, options: Options, console: Console, path: Path) -> None:
    format, one_effect = options.get("format", "table"), "coef2" not in analysis.result
    if not _streams(options, analysis.X):
        write_scan(path, format, one_effect, lambda: [analysis.result])
    if second := files_of(path, format, one_effect).get("2"):
        console.note(f"{path.name} holds margin 1, and {second.name} holds margin 2.")


def _analyse(options: Options, console: Console) -> Result:
    command = options["command"]
    data = inputs.read(options)
    console.audited = True
    if "save" in options and (terms := formulas.unsavable_terms(options, data.X)):
        console.note(
            f"--save will fail, since loading {listing(terms)} would mean running code. The run goes on."
        )
    by = inputs.grouping(options, data) if "by" in options else None
    outcomes = described(data.y, data.clusters, options.get("terminal", "auto"))
    margins = outcomes.margins
    if margins.episodes and (by or "times" in options):
        raise ValueError(
            "--times and --by describe subjects, and not start-stop rows. For risks, use --save and brbvs predict."
        )
    if "identical" in options:
        margins.require_side_by_side("--identical")
        assert by is not None
        options = {"formula_dependence": quote(by.name)} | options
    if margins.single and "formula" in options:
        options = {key: value for key, value in options.items() if key != "formula2"}
    method = method_of(command)
    if data.paired and "shared" in defaults_of(method) and "shared" not in options:
        options = options | {"shared": "all" if command == "fit" else True}
        console.note("The members of a cluster are alike, so the margins share everything, as with --shared.")
    parameters = _parameters(method, options, data, console)
    with connected(options["scheduler"]) if "scheduler" in options else nullcontext():
        if command == "scan":
            result = method(data.X, data.y, **parameters, **data.sample)
        else:
            result = method(**parameters).fit(data.X, data.y, **data.sample)
    settings = _settings(method, parameters, options, margins.single)
    facts = output.data_facts(data, outcomes)
    page = _checked(result, data) if "check" in options else None
    source = Path(options["file"]).name
    analysis = Analysis(result, data.X, data.y, settings, console.warnings, source, data.sample, page, by)
    head, about = f"{output.data_text(facts, options)}\n\n", {"data": facts, "settings": settings}
    about["kind_of_effects"] = {EQUATIONS[v]: analysis.kind_of_effect(v).strip() or None for v in margins}
    if command == "scan":
        text, content = output.scan(analysis, options["top"])
        write = partial(_write_scan, analysis, options, console)
        return Result(head + text, content | about, [analysis], write)
    text, content = output.estimator(result, analysis.robust)
    if page is not None:
        text, content["check"] = f"{text}\n\n{page.worded(console.worded)}", output.check_content(page)
    analysis = replace(analysis, tables=comparisons.tables(analysis, options.get("times", ())))
    opening, compared = output.comparison(analysis)
    return Result(opening + head + text, content | about | compared, [analysis])


def _streams(options: Options, X: Any) -> bool:
    """Whether a scan writes its own rows. A report needs them all in memory."""
    to_file_alone = "out" in options and "report" not in options
    return to_file_alone and X.shape[1] >= _STREAMED_FROM and options["top"] <= ROWS_RETURNED


def _checked(result: Any, data: Data) -> Any:
    """A check that cannot be made must not cost the fit."""
    try:
        return result.check(data.X, data.y, **data.sample)
    except ValueError as error:
        warn("There is no check." + private(" " + message_of(error)), InferenceWarning)
        return None


def _parameters(method: Callable[..., Any], options: Options, data: Data, console: Console) -> Options:
    defaults = defaults_of(method)
    parameters = given(options, [key for key in defaults if key not in ("cluster", "out", "format")])
    if _streams(options, data.X):
        parameters |= given(options, ["out", "format"])
    elif options.get("format", "table") != "table" and not isinstance(data.X, pd.DataFrame):
        refuse_empty_summary(data.X.markers)
    if "adjust" in defaults:
        parameters |= inputs.column_parameters(options, data, console)
    if "treated" in options:
        options = options | {"treated": inputs.treated_margin(options, data)}
    if "reference_levels" in options:
        options = options | {"reference_levels": inputs.reference_levels(options, data)}
    if "estimator" not in defaults:
        parameters |= given(options, ["treated", "reference_levels"])
    elif inherited := given(options, [key for key in (*INHERITED, "shrinkage") if key not in defaults]):
        parameters["estimator"] = CopulaSurvivalRegressor(**inherited)
    if "verbose" in defaults:
        parameters["verbose"] = inputs.verbosity(options)
    if "scheduler" in options:
        parameters.setdefault("n_jobs", -1)
    return parameters


def _settings(method: Callable[..., Any], parameters: Options, options: Options, single: bool) -> Options:
    """Every parameter's value, and the flags that shaped the data."""
    settings = defaults_of(method) | parameters
    if "estimator" in settings:
        inherited = (settings["estimator"] or CopulaSurvivalRegressor()).get_params()
        settings |= {key: inherited[key] for key in INHERITED if key not in settings}
    unused = {*_OF_PAIRS.split()} - options.keys() if single else set()
    left_out = {*_NOT_SETTINGS.split(), *unused}
    settings = {key: value for key, value in settings.items() if key not in left_out}
    settings |= given(
        options,
        (*READER_KEYS, "weights", "cluster", *MARKER_KEYS, "robust", "times", "by", "identical", "shrinkage"),
    )
    if "terminal" in settings:
        settings["terminal"] = settings["terminal"] or "no"
    return output.without_folders(settings)
