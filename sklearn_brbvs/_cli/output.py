"""Results as text and as JSON, and what a report records so that its run can be repeated.

The JSON's keys are public. Every command has `command`, `version` and `warnings`, and every one that fits a model has
`data` and `settings`. The others are the `_ATTRIBUTES`, and those that each command's function adds.
"""

import hashlib
import json
import math
import os
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import listing
from .._data.outcomes import Outcomes
from .._data.sample import WEIGHT_MEANINGS
from .._data.target.normal_form import DEATH_FIELDS
from .._estimators.unwrap import fitted_model
from .._files import is_stream
from .._messages import in_flags
from .._present.check_page import Check
from .._present.model_summary import model_summary
from .._present.summary import Section, Summary
from .._present.tables import incidence_table
from .._report import Analysis, risks, treatment
from .._report.death import deaths_without_event, effect_sentences
from .._scan.files import LEADING_COLUMNS, flat
from .flags import PATH_KEYS, Options
from .inputs import Data

Content = dict[str, Any]

# The fitted attributes that go into JSON, without their underscore, where an estimator has them.
_ATTRIBUTES = """selected strategy method copula margins formulas seed path frequencies rounds evidence steps results
copula_results duplicates n_subsamples n_skipped_subsamples n_failed_fits log_likelihood edf aic bic
n_observations inclusion credible_sets margin_names selected_for_death"""
_SHOWN = "feature chromosome position counted_allele coef se coef1 se1 coef2 se2 chi2 p q estimate"
_GENOTYPES = (
    "Genotypes: {n_markers:,} markers kept, {n_filtered:,} filtered; {n_imputed_calls:,} calls imputed\n"
    "Unmatched and left out: {n_without_genotypes:,} without genotypes, {n_without_phenotypes:,} without phenotypes"
)
_MOST_LISTED = 10_000


@dataclass(frozen=True, eq=False)
class Result:
    """What a command found: as text, as JSON's content, for the report, and for --out."""

    text: str
    content: Content
    analyses: Sequence[Analysis] = ()
    write_table: Callable[[Path], None] | None = None


def data_facts(data: Data, outcomes: Outcomes) -> Content:
    X, margins = data.X, outcomes.margins
    facts: Content = {
        "n_subjects": len(outcomes),
        "n_features": X.shape[1],
        "n_events": [int(outcomes.events[margin].sum()) for margin in outcomes.margins],
        "factors": [name for name, dtype in data.covariates.dtypes.items() if dtype.kind not in "fiu"],
    }
    if deaths := [int(data.y[name].sum()) for name in DEATH_FIELDS if name in (data.y.dtype.names or ())]:
        facts |= {"n_competing_deaths": deaths, "competing": margins.competing}
    if margins.death is not None:
        facts |= {"terminal": margins.terminal, "n_deaths_without_event": deaths_without_event(outcomes)}
    if data.margins:
        facts["margin_levels"] = list(map(str, data.margins))
    if data.clusters is not None:
        facts["n_clusters"] = len(set(data.clusters))
    if outcomes.margins.episodes:
        facts |= {"n_subjects": facts.pop("n_clusters"), "n_start_stop_rows": len(outcomes)}
    if data.paired:
        facts["paired_within_clusters"] = True
    if data.genotyped:
        facts["genotypes"] = {
            "n_markers": len(X.markers),
            "n_filtered": X.n_filtered,
            "n_imputed_calls": int(X.markers["n_missing"].sum()),
            "n_without_genotypes": len(X.without_genotypes),
            "n_without_phenotypes": len(X.without_covariates),
        }
    return facts


def data_text(facts: Content, options: Options) -> str:
    paired = "paired_within_clusters" in facts
    who = f"{facts['n_subjects']:,} {'pairs' if paired else 'subjects'}"
    if "n_start_stop_rows" in facts:
        who += f" in {facts['n_start_stop_rows']:,} start-stop rows"
    events = " and ".join(f"{count:,}" for count in facts["n_events"])
    factors = f"; factors {listing(facts['factors'], 8)}" if facts["factors"] else ""
    lines = [f"Data: {who}; {events} events; {facts['n_features']:,} features{factors}"]
    if deaths := facts.get("n_competing_deaths"):
        lines.append(f"Deaths that ended follow-up: {' and '.join(f'{count:,}' for count in deaths)}")
    if death := facts.get("terminal"):
        read = "; if it is not death, set --terminal no" if options.get("terminal", "auto") == "auto" else ""
        lines.append(
            f"Margin {death} is death, and {facts['n_deaths_without_event']:,} died with no other event seen{read}"
        )
    if paired:
        lines.append(
            f"The pairs are those within {facts['n_clusters']:,} clusters; the events count each pair's"
        )
    elif "n_clusters" in facts:
        lines.append(f"The subjects fall into {facts['n_clusters']:,} clusters")
    levels, names = facts.get("margin_levels"), options.get("margin_names", ())
    if levels and len(names) == 2:
        called = (f"{level!r} are called {name!r}" for level, name in zip(levels, names, strict=True))
        lines.append("The rows with {}, and those with {}; --levels sets which is which".format(*called))
    elif levels:
        lines.append("Margin 1 is {!r} and margin 2 is {!r}; --levels sets their order".format(*levels))
    if "genotypes" in facts:
        lines.append(_GENOTYPES.format(**facts["genotypes"]))
    return "\n".join(lines)


def estimator(fitted: Any, robust: bool) -> tuple[str, Content]:
    """A regressor, or a selector followed by its refit."""
    names = [
        name for name in _ATTRIBUTES.split() if fitted.copula_ or name not in ("copula", "copula_results")
    ]
    content = {name: getattr(fitted, f"{name}_") for name in names if hasattr(fitted, f"{name}_")}
    if not hasattr(fitted, "selected_"):
        summary = model_summary(fitted_model(fitted), robust, whole_terms=True)
        return _text(summary), content | _model_content(fitted, robust)
    if (frequencies := content.get("frequencies")) is not None:
        content["frequencies"] = frequencies[frequencies.any(axis=1)].reset_index()
    if (inclusion := content.get("inclusion")) is not None:
        likeliest = inclusion.max(axis=1).nlargest(_MOST_LISTED).index
        content["inclusion"] = inclusion[inclusion.index.isin(likeliest)].reset_index()
    text = _text(fitted.summary())
    if hasattr(fitted, "estimator_"):
        refit, content["model"] = estimator(fitted.estimator_, robust)
        text += f"\n\n{refit}"
    return text, content


def _model_content(model: Any, robust: bool) -> Content:
    state = fitted_model(model)
    content = {
        "robust": state.is_robust(robust),
        "shrunk": state.shrunk is not None,
        "allows_for_selection": state.selection is not None,
        "coefficients": model.coef_table(robust),
        "ratios": model.ratio_table(robust),
        "smooths": model.smooth_table(),
        "terms": model.term_table(robust),
    }
    if not state.margins.single:
        for name, row in zip(("theta", "kendall_tau"), state.dependence[int(robust)], strict=True):
            content[name] = dict(zip(("estimate", "lower", "upper"), row, strict=True))
        content["mean_kendall_tau"] = model.tau_table(robust)
        content["independence"] = state.independence and state.independence._asdict()
    content["convergence"] = asdict(model.convergence_)
    if state.incidence is not None:
        content["incidence"] = incidence_table(state)
    return content


def comparison(analysis: Analysis) -> tuple[str, Content]:
    """The treatment's effect, and what --times and --by asked for."""
    sections: list[Section] = []
    content: Content = dict(analysis.tables)
    if (effect := treatment.effect(analysis)) is not None:
        content["treatment"] = effect
        sections.append(("", " ".join(treatment.sentences(analysis))))
    sections += risks.sections(analysis)
    title = "Risks and comparisons" if effect is None else "Effect of the treatment"
    return f"{Summary(title, sections)}\n\n" if sections else "", content


def check_content(page: Check) -> Content:
    if page.independence is None:
        return {"proportionality": page.proportionality}
    return {
        "proportionality": page.proportionality,
        "independence": page.independence._asdict(),
        "copula": page.copula and page.copula._asdict(),
        "margins": page.margins,
    }


def _text(summary: Summary) -> str:
    """Without the warnings, which went to standard error, and without Python's names."""
    return str(summary.worded(partial(in_flags, flags={})))


def scan(analysis: Analysis, most: int) -> tuple[str, Content]:
    table, content = flat(analysis.result), dict(analysis.result.attrs)
    tested = table[table["p"].notna()]
    top = tested.sort_values("neg_log10_p", ascending=False, kind="stable").head(most)
    if "n_tested" not in content:  # as it is when the rows went to a file, and only the strongest are here
        content |= {"n_tested": len(tested), "n_significant": int((tested["q"] < 0.05).sum())}
    # The median of a few statistics says nothing of the test.
    caveat = " (meaningful only when most of many features are null)" if len(tested) < 1000 else ""
    links = " and ".join(content["margins"])
    model = f"Copula {content['copula']}; margins {links}"
    if analysis.margins.single:
        model = f"Link {links}"
        del content["copula"]
    counts = "Features tested: {n_tested:,}; with q below 0.05: {n_significant:,}".format(**content)
    header = f"{model}\n{counts}\nGenomic inflation factor {content['inflation']:.3f}"
    shown = top.filter(_SHOWN.split()).copy()
    for name in shown.columns.intersection(LEADING_COLUMNS):
        shown[name] = ["" if pd.isna(value) else str(value) for value in shown[name].astype(object)]
    if top["few_carriers"].any():
        shown["caution"] = np.where(top["few_carriers"], "few carriers", "")
    sections: list[Section] = [("", header + caveat)]
    sections += [("", text) for text in effect_sentences(analysis)]
    if "weight_type" in content:
        sections.append(("Weights", WEIGHT_MEANINGS[content["weight_type"]]))
    if len(top):
        sections.append((f"The strongest {len(top)}", shown))
    return str(Summary("Association scan", sections, about=analysis.margins)), content | {"top": top}


def json_text(content: Content) -> str:
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null. A table becomes a list of rows."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def command_line(words: Sequence[str], options: Options, seed: int | None) -> str:
    """As it was typed but for the folders, quoted for this system's shell, and with the seed if one was drawn."""
    drawn = ["--seed", str(seed)] if seed is not None and "random_state" not in options else []
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    paths = {str(path) for key in PATH_KEYS for path in np.ravel(options.get(key, []))}

    def short(word: str) -> str:
        flag, sign, value = word.partition("=") if word.startswith("--") else ("", "", word)
        return flag + sign + Path(value).name if value in paths else word

    return join(["brbvs", *map(short, words), *drawn])


def without_folders(settings: Options) -> Options:
    """A full path may name a person or a project."""
    return settings | {key: Path(settings[key]).name for key in PATH_KEYS if settings.get(key)}


def fingerprints(options: Options) -> dict[str, str]:
    """The data file's SHA-256, by its name. A pipe has none, since it can be read only once."""
    if "file" not in options or is_stream(path := Path(options["file"]).expanduser()):
        return {}
    with open(path, "rb") as file:
        return {path.name: hashlib.file_digest(file, "sha256").hexdigest()}
