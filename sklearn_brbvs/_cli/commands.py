"""What each command does: read, compute, print, and write files."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from .. import CopulaSurvivalRegressor, __version__
from .._estimators.parameters import INHERITED
from .._parallel.cluster import connected
from .._report import Analysis, write_report
from . import demo, inputs, output
from .console import Console
from .inputs import Data, given
from .parser import READER_KEYS, Options, defaults_of, method_of

_NOT_SETTINGS = ("X", "y", "estimator", "verbose", "categorical_features")


def run(options: Options, console: Console) -> None:
    paths = inputs.output_paths(options)
    text, content, analyses = (demo.run if options["command"] == "demo" else _analyse)(options, console)
    if "json" in options:
        head = {"command": options["command"], "version": __version__}
        text = output.json_text(head | content | {"warnings": console.warnings})
    # Printed first, so that a file that cannot be written does not cost the result.
    console.result(text)
    result = analyses[0].result
    for key, path in paths.items():
        if key == "out":
            output.write_table(path, output.with_markers(result, analyses[0].X))
        elif key == "save":
            (result.estimator_ if hasattr(result, "estimator_") else result).save(path)
        else:
            write_report(path, *analyses, wording=console.worded)
        console.note(f"Wrote {options[key]}")


def _analyse(options: Options, console: Console) -> tuple[str, Options, list[Analysis]]:
    """The result as text, as JSON's content, and as the report's sections."""
    command = options["command"]
    data = inputs.read(options)
    method = method_of(command)
    parameters = _parameters(method, options, data, console)
    with connected(options["scheduler"]) if "scheduler" in options else nullcontext():
        if command == "scan":
            result = method(data.X, data.y, **parameters)
        else:
            weights = {} if data.weights is None else {"sample_weight": data.weights}
            result = method(**parameters).fit(data.X, data.y, **weights)
    settings = _settings(method, parameters, options)
    facts = output.data_facts(data)
    if command == "scan":
        text, content = output.scan(output.with_markers(result, data.X), result.attrs, options["top"])
    else:
        text, content = output.estimator(result, "robust" in options)
    analysis = Analysis(result, data.X, data.y, settings, console.warnings, Path(options["file"]).name)
    return f"{output.data_text(facts)}\n\n{text}", content | {"data": facts, "settings": settings}, [analysis]


def _parameters(method: Callable[..., Any], options: Options, data: Data, console: Console) -> Options:
    defaults = defaults_of(method)
    parameters = given(options, defaults)
    if "adjust" in defaults:
        parameters |= inputs.column_parameters(options, data, console)
    if "estimator" in defaults and (inherited := given(options, INHERITED)):
        parameters["estimator"] = CopulaSurvivalRegressor(**inherited)
    if "verbose" in defaults:
        parameters["verbose"] = inputs.verbosity(options)
    if "scheduler" in options:
        parameters.setdefault("n_jobs", -1)
    if "shared" in options and "margins" not in options and len(set(defaults["margins"])) > 1:
        link = parameters["margins"] = defaults["margins"][1]
        console.note(f"--shared needs one link, so both margins are {link}. Choose another with --margins.")
    return parameters


def _settings(method: Callable[..., Any], parameters: Options, options: Options) -> Options:
    """Every parameter's value, and the flags that shaped the data."""
    defaults = defaults_of(method)
    if "estimator" in defaults:
        defaults |= {key: options.get(key, defaults_of(CopulaSurvivalRegressor)[key]) for key in INHERITED}
    settings = {key: value for key, value in (defaults | parameters).items() if key not in _NOT_SETTINGS}
    return settings | given(options, (*READER_KEYS, "weights", "min_maf", "robust"))
