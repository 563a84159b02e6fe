"""The tables of the data, of the settings and of a scan."""

import numpy as np
import pandas as pd

from .._data.death import selected_by_other
from .._data.margins import Margins
from .._data.sample import row_weights
from .._data.target import as_target, censoring_table
from .._data.target.normal_form import KIND_NAMES
from .._present.summary import Section
from .analysis import Analysis
from .words import count, margin_words

_TOP_FEATURES = 20


def data_sections(analysis: Analysis) -> list[Section]:
    y, margins = as_target(analysis.y), analysis.margins
    said = [f"The data come from {analysis.source}."] if analysis.source else []
    said.append(f"There are {count(np.shape(analysis.X)[1], 'column')} besides the times.")
    if margins.names and not margins.single:
        if (own := Margins.of(y).names) and own != margins.names and " = " in own[0]:
            said.append(
                f"In the file, {analysis.place(0)} has {own[0]}, and {analysis.place(1)} has {own[1]}."
            )
        else:
            said.append(
                f"The first event time is {analysis.place(0)}, and the second is {analysis.place(1)}."
            )
    # A start-stop row that starts late mostly continues another.
    if not margins.episodes and (n_late := analysis.outcomes.entry.any(axis=0).sum()):
        said.append(f"Subjects with delayed entry: {n_late:,}.")
    for margin in biased_curves(analysis):
        cause = "Entry needed the other margin to be event-free too, which"
        if margins.gap == margin:
            cause = "A gap time has only the follow-up that the first time leaves, which"
        said.append(
            f"{cause} biases an observed curve if the two times are dependent. So there is none for "
            f"{analysis.place(margin)}."
        )
    if margins.competing:
        said.append("In the table, a death before the event counts as right-censored.")
    heading = f"{'Rows' if margins.episodes else 'Pairs' if margins.unordered else 'Subjects'} by censoring"
    if not margins.single:
        heading += ": {} down, {} across".format(*margin_words(margins))
    counts = censoring_table(y).rename(index=KIND_NAMES, columns=KIND_NAMES).rename_axis("").reset_index()
    return [("", " ".join(said)), (heading, counts)]


def biased_curves(analysis: Analysis) -> list[int]:
    outcomes, margins = analysis.outcomes, analysis.margins
    seen = outcomes.take(row_weights(analysis.sample.get("sample_weight"), len(outcomes)) > 0)
    return [v for v in margins if not (margins.single or margins.cut_short(v)) and selected_by_other(seen, v)]


def settings_table(analysis: Analysis) -> pd.DataFrame:
    def text(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name}={item}" for name, item in value.items())
        return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)

    rows = {str(name): text(value) for name, value in analysis.settings.items() if value is not None}
    rows.pop("random_state", None)
    rows["seed"] = str(getattr(analysis.result, "seed_", "none needed"))
    return pd.DataFrame(rows.items(), columns=["setting", "value"])


def scan_sections(analysis: Analysis) -> list[Section]:
    results = analysis.result
    text = (
        f"Features with no test: {int(results['p'].isna().sum()):,}. With too few carriers to trust their estimates: "
        f"{int(results['few_carriers'].sum()):,}. A positive coefficient means an earlier event."
    )
    if "coef2" in results:
        text += (
            f" The columns that end in 1 are for {analysis.place(0)}, and those in 2 for {analysis.place(1)}."
        )
    top = results.dropna(subset="p").nlargest(_TOP_FEATURES, "neg_log10_p").drop(columns="neg_log10_p")
    top["few_carriers"] = np.where(top["few_carriers"], "yes", "no")
    return [("", text), (f"The {len(top)} smallest p-values", top.reset_index())]
