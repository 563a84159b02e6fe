"""`brbvs predict`: a saved model's predictions for the subjects of a file."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .. import CopulaSurvivalRegressor
from .._common import Array, warn
from .._data.margins import Margins
from .._estimators.unwrap import audited, fitted_model
from .._inference.fitted import FittedModel
from .._messages import message_of, relocated
from .._present.summary import Section, Summary
from .._present.tables import column_names
from .._report.words import count, margin_words, number
from .._scan.files import write_table
from ..io._subjects import Subjects, read_subjects
from . import saved
from .console import Console
from .flags import IDLE_IN_PREDICT, Options
from .inputs import read_options
from .output import Result

_OPEN_ENDED = (
    "A time after > is the end of the fit's follow-up. The median or its limit is not reached by then, and the data "
    "cannot say how much later it is."
)
_STARRED = (
    "A time with * lies past the end of the fit's follow-up, so it is extrapolated, and no data support it."
)


def run(options: Options, console: Console) -> Result:
    model, origin = saved.load(Path(options["model"]).expanduser())
    margins = fitted_model(model).margins
    model.set_params(**{name: options[name] for name in ("audit", "extrapolate") if name in options})
    if margins.competing and "times" not in options:
        raise ValueError(
            "Death may prevent the event, so it has no median. Give --times, for the risks by then."
        )
    if idle := [console.flags[key] for key in IDLE_IN_PREDICT if key in options]:
        console.note(f"A prediction reads only the model's own columns, so it ignores {', '.join(idle)}.")
    subjects = _read(
        model, origin, {key: value for key, value in options.items() if key not in IDLE_IN_PREDICT}
    )
    if "levels" in options:
        (first, second), names = options["levels"], margin_words(margins)
        console.note(
            f"The rows with {first!r} are read as {names[0]!r}, and those with {second!r} as {names[1]!r}."
        )
    times = list(dict.fromkeys(options.get("times", ())))
    if not model.convergence_.converged:
        warn("The saved model did not converge, so its predictions cannot be trusted.", ConvergenceWarning)
    table = _predictions(model, subjects, times, options["level"])
    rows = table.reset_index()
    content = {
        "margin_names": model.margin_names_,
        "follow_up": model.follow_up_,
        "extrapolate": model.extrapolate,
        "times": times,
        "level": options["level"],
        "n_subjects": len(table),
        "dropped": subjects.dropped,
        "predictions": rows,
    }

    def write(path: Path) -> None:
        write_table(path, [rows])
        if model.extrapolate and table.filter(like="_extrapolated").to_numpy().any():
            console.note(
                "Some medians lie past the follow-up. Do not report those that the file marks as extrapolated."
            )

    return Result(_text(fitted_model(model), table, times, options), content, write_table=write)


def _read(model: CopulaSurvivalRegressor, origin: saved.Origin, options: Options) -> Subjects:
    state = fitted_model(model)
    if state.schema.names is None and state.schema.n_columns:
        raise ValueError("The model was fitted on columns without names, so a file cannot be matched to it.")
    needed, levels = set(state.inputs), state.schema.levels
    inputs = {
        name: levels.get(place) for place, name in enumerate(state.schema.names or ()) if name in needed
    }
    if "genotypes" not in options:
        return _read_file(options, inputs, state.margins, origin.margins)
    if not origin.markers:
        raise ValueError(
            "The model has no marker for which it knows which allele it counted. Only --save after --genotypes records "
            "that. Give FILE a column for each marker, with the copies of the allele that the fit counted."
        )
    covariates = {name: known for name, known in inputs.items() if name not in origin.markers}
    subjects = _read_file(options, covariates, state.margins, origin.margins)
    subjects = saved.with_markers(subjects, origin.markers, options)
    return replace(subjects, X=subjects.X[list(inputs)])


def _read_file(
    options: Options, inputs: Options, margins: Margins, former: tuple[str, ...] | None
) -> Subjects:
    """A long file may call the margins as the fit's file did, by their `former` names, or as the model does."""
    read = partial(read_subjects, Path(options["file"]).expanduser(), read_options(options), inputs)
    levels = {level.casefold() for level in options.get("levels", ())}
    if former is None or levels & {name.casefold() for name in margins.names or ()}:
        return read(margins)
    try:
        return read(replace(margins, names=former))
    except ValueError:
        with suppress(ValueError):
            if not levels:
                return read(margins)
        raise


def _predictions(
    model: CopulaSurvivalRegressor, subjects: Subjects, times: list[float], level: float
) -> pd.DataFrame:
    X = subjects.X
    if not X.shape[1]:  # a model without terms still wants to know a column, although it reads none
        X = X.reindex(columns=column_names(fitted_model(model).schema)[:1], fill_value=0)
    try:
        table = model.predict_table(audited(model, X, subjects.where), times or None, level=level)
    except ValueError as error:
        # Only the model knows which levels and values its terms can take, and it counts rows, not lines.
        message = relocated(message_of(error), lambda mask: subjects.where(mask.nonzero()[0]))
        raise ValueError(message) from error
    return table.set_axis(subjects.X.index)


def _text(state: FittedModel, table: pd.DataFrame, times: list[float], options: Options) -> str:
    margins, level = state.margins, options["level"]
    names, shown = margin_words(margins), table.head(options["top"])
    opening = f"{count(len(table), 'subject')}. The {100 * level:g}% intervals are in brackets."
    if margins.episodes:
        opening += " Their covariates are taken never to change."
    if margins.competing:
        opening += " The chances allow for death. There are no medians, since death may prevent the event."
    if state.margins.death is not None and state.dying is None:
        opening += " The chances that allow for death rest on the copula."
    if len(shown) < len(table):
        opening += (
            f" Only the first {len(shown):,} are shown: --out and --json give them all, and --top more."
        )
    sections: list[Section] = [("", opening)]
    if len(shown):
        sections += [(f"Chances at time {t:g}", _chances(shown, t, state)) for t in times]
        # Only on request, since a model from an older file extrapolates without anyone having asked.
        sections += _medians(shown, names, starred=options.get("extrapolate", False))
    return str(Summary("Predictions", sections, about=margins))


def _with_limits(table: pd.DataFrame, column: str) -> list[str]:
    values = table[[column, f"{column}_lower", f"{column}_upper"]].to_numpy()
    return [
        "past follow-up" if pd.isna(row[0]) else "{:.1%} ({:.1%} to {:.1%})".format(*row) for row in values
    ]


def _chances(table: pd.DataFrame, time: float, state: FittedModel) -> pd.DataFrame:
    headings, names = {}, margin_words(state.margins)
    for margin, name in enumerate(names, 1):
        whose = f"{name}: " if len(names) > 1 else ""
        headings[f"survival{margin}"] = whose + ("alive" if state.margins.terminal == margin else "no event")
        headings[f"incidence{margin}"] = whose + "event before death"
    if not state.unpaired:
        free = "neither event" if len(names) > 1 else "no event"
        headings |= {
            "both": "both events",
            "event_free": f"alive with {free}" if state.margins.competing else free,
        }
    cells = {
        heading: _with_limits(table, column)
        for quantity, heading in headings.items()
        if (column := f"{quantity}_at_{time:.12g}") in table
    }
    return pd.DataFrame(cells, index=table.index).reset_index()


def _median_text(times: Array, end: float, starred: bool) -> str:
    def shown(time: float) -> str:
        if time > end:
            return f"{number(time)}*" if starred and time < np.inf else f"> {end:g}"
        return number(time)

    median, lower, upper = map(shown, times)
    return median if times[1] > end and not starred else f"{median} ({lower} to {upper})"


def _medians(table: pd.DataFrame, names: tuple[str, ...], starred: bool) -> Iterator[Section]:
    cells, open_ended = {}, False
    for margin, name in enumerate(names, 1):
        if (column := f"median{margin}") in table:
            rows = table[[column, f"{column}_lower", f"{column}_upper", f"follow_up{margin}"]].to_numpy()
            cells[name] = pd.Series([_median_text(row[:3], row[3], starred) for row in rows], table.index)
            open_ended |= bool((rows[:, :3] > rows[:, 3:]).any())
    if cells:
        yield "Median time to the event", pd.DataFrame(cells).reset_index(allow_duplicates=True)
    if open_ended:
        yield "", _STARRED if starred else _OPEN_ENDED
