"""What each command does: read, compute, print, and write files."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from .. import CopulaSurvivalRegressor, __version__
from .._common import listing, warn
from .._estimators.parameters import INHERITED
from .._estimators.scan import ROWS_RETURNED
from .._messages import message_of
from .._parallel.cluster import connected
from .._report import Analysis, write_report
from .._results.scan_files import files_of, flat, write_scan
from ..exceptions import InferenceWarning
from . import demo, describe, formulas, inputs, output
from .console import Console
from .inputs import Data, given
from .parser import MARKER_KEYS, READER_KEYS, Options, defaults_of, method_of

_NOT_SETTINGS = (
    "X",
    "y",
    "estimator",
    "verbose",
    "categorical_features",
    "sample_weight",
    "cluster",
    "out",
    "format",
)
_STREAMED_FROM = 100_000  # features


def run(options: Options, console: Console) -> int:
    """The number of outputs that failed. Each fails alone."""
    paths = inputs.output_paths(options)
    command = {"demo": demo.run, "describe": describe.run}.get(options["command"], _analyse)
    text, content, analyses = command(options, console)
    if "json" in options:
        head = {"command": options["command"], "version": __version__}
        text = output.json_text(head | content | {"warnings": console.warnings})
    failures = 0
    for key in ("result", *paths):
        try:
            if key == "result":
                console.result(text)
                continue
            _write(key, paths[key], analyses, options, console)
            console.note(f"Wrote {options[key]}")
        except (OSError, ValueError) as error:
            named = isinstance(error, OSError) and error.filename is not None
            console.error(
                error if named else ValueError(f"{options[key]} was not written. " + message_of(error))
            )
            failures += 1
    return failures


def _write(key: str, path: Path, analyses: list[Analysis], options: Options, console: Console) -> None:
    result = analyses[0].result
    if key == "out":
        format, shared = options.get("format", "table"), bool(analyses[0].settings["shared"])
        if not _streams(options, analyses[0].X):
            write_scan(path, format, shared, lambda: [result])
        if second := files_of(path, format, shared).get("2"):
            console.note(f"{path.name} holds margin 1, and {second.name} holds margin 2.")
    elif key == "save":
        (result.estimator_ if hasattr(result, "estimator_") else result).save(path)
    else:
        write_report(path, *analyses, wording=console.worded)


def _analyse(options: Options, console: Console) -> tuple[str, Options, list[Analysis]]:
    """The result as text, as JSON's content, and as the report's sections."""
    command = options["command"]
    data = inputs.read(options)
    console.audited = True
    if "save" in options and (terms := formulas.unsavable_terms(options, data.X)):
        console.note(
            f"--save will fail, since loading {listing(terms)} would mean running code. The run goes on."
        )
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
    settings = _settings(method, parameters, options)
    facts = output.data_facts(data)
    if command == "scan":
        text, content = output.scan(flat(result), result.attrs, options["top"])
    else:
        text, content = output.estimator(result, "robust" in options)
    page = _checked(result, data) if "check" in options else None
    if page is not None:
        text, content["check"] = f"{text}\n\n{page.worded(console.worded)}", output.check_content(page)
    source = Path(options["file"]).name
    analysis = Analysis(result, data.X, data.y, settings, console.warnings, source, data.sample, page)
    return f"{output.data_text(facts)}\n\n{text}", content | {"data": facts, "settings": settings}, [analysis]


def _streams(options: Options, X: Any) -> bool:
    """Whether a scan writes its own rows. A report needs them all in memory."""
    return (
        "out" in options
        and "report" not in options
        and X.shape[1] >= _STREAMED_FROM
        and options["top"] <= ROWS_RETURNED
    )


def _checked(result: Any, data: Data) -> Any:
    """A check that cannot be made must not cost the fit."""
    try:
        return result.check(data.X, data.y, **data.sample)
    except ValueError as error:
        warn("There is no check. " + message_of(error), InferenceWarning)
        return None


def _parameters(method: Callable[..., Any], options: Options, data: Data, console: Console) -> Options:
    defaults = defaults_of(method)
    parameters = given(options, [key for key in defaults if key not in ("cluster", "out", "format")])
    if _streams(options, data.X):
        parameters |= given(options, ["out", "format"])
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
    return settings | given(options, (*READER_KEYS, "weights", "cluster", *MARKER_KEYS, "robust"))
