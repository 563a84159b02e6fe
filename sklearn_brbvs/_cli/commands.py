"""What each command does: read, compute, print, and write files."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from .. import BRBVSSelector, CopulaSurvivalRegressor, __version__
from .._common import EQUATIONS
from .._estimators.parameters import INHERITED
from .._parallel.cluster import connected
from .._report import Analysis, write_report
from .._results.summary import Summary
from ..datasets import load_retinopathy, make_bivariate_survival
from . import inputs, output
from .console import Console
from .inputs import Data, given
from .parser import READER_KEYS, Options, defaults_of, method_of

_NOT_SETTINGS = ("X", "y", "estimator", "verbose", "categorical_features")


def run(options: Options, console: Console) -> None:
    paths = inputs.output_paths(options)
    text, content, analyses = (_demo if options["command"] == "demo" else _analyse)(options, console)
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
        parameters["verbose"] = _verbosity(options)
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


def _verbosity(options: Options) -> int:
    return int(options.get("progress", sys.stderr is not None and sys.stderr.isatty()))


def _demo(options: Options, console: Console) -> tuple[str, Options, list[Analysis]]:
    seed, analyses = options["random_state"], []
    if seed < 0:
        raise ValueError("--seed must not be negative.")

    def fitted(method: Callable[..., Any], data: Data, source: str, settings: Options, **more: Any) -> Any:
        n_known = len(console.warnings)
        result = method(**settings, **more).fit(data.X, data.y)
        analyses.append(Analysis(result, data.X, data.y, settings, console.warnings[n_known:], source))
        return result

    study = make_bivariate_survival("A", 800, 200, random_state=seed)
    # The strategies start from the same ranking, so it is made once.
    with tempfile.TemporaryDirectory() as memory:
        picks = {
            strategy: fitted(
                BRBVSSelector,
                Data(study.data, study.target),
                "the paper's simulation A",
                {"strategy": strategy, "kmax": 6, "random_state": seed},
                memory=memory,
                refit=strategy == "conditional",
                verbose=_verbosity(options),
            ).selected_
            for strategy in ("marginal", "conditional")
        }
    model = fitted(
        CopulaSurvivalRegressor,
        Data(*load_retinopathy(return_X_y=True)),
        "the Diabetic Retinopathy Study",
        {"copula": "C0", "formula1": "type + risk1", "formula2": "type + risk2"},
    )
    sets = {"truth": study.support, **picks}
    table = pd.DataFrame({name: [sorted(chosen[e]) for e in EQUATIONS] for name, chosen in sets.items()})
    table.insert(0, "equation", EQUATIONS)
    size = f"800 subjects, each with two censored event times; seed {seed}.\n"
    comment = (
        "\nThe marginal strategy is the paper's. It ranks features one at a time, so it can keep x2 for "
        "margin 2, which is only correlated with the true features. The conditional strategy ranks "
        "them given those already chosen."
    )
    selection = Summary("1. Selection among 200 simulated features", [("", size), ("", table), ("", comment)])
    eyes = "197 people: months to loss of sight in the eye treated by laser (margin 1) and in the other."
    introduction = Summary("2. The Diabetic Retinopathy Study", [("", eyes)])
    text, content = output.estimator(model, robust=False)
    ending = "Next, with your own data: brbvs select FILE --strategy conditional --report out.html"
    content = {"seed": seed, **sets, "retinopathy": content}
    return f"{selection}\n\n{introduction}\n\n{text}\n\n{ending}", content, analyses
