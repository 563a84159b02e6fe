"""From BRBVSSelector's parameters to the search that runs."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from .._checks import between, check_seed, flag, one_of, whole_number
from .._diagnostics.kinds import Finding, Kind
from .._messages import value_error
from .._model.inputs import Inputs
from .._search.brbvs import RankingOptions
from .._search.ranking.measures import read_metric

_OF_THE_PAPER = {"tau": 0.5, "m": 0.5, "kmax": 10, "metric": "FIM"}
_ALPHA, _FDR = 0.02, 0.1
# A million shuffles take hours on the smallest data, and fix every frequency to three decimals.
_MOST_SHUFFLES = 1_000_000


def read_options(given: Mapping[str, Any], subjects: Inputs) -> tuple[RankingOptions, list[Finding]]:
    """The options, and a finding if some that were set cannot affect this search."""

    def are_set(*names: str) -> list[str]:
        return [name for name in names if given[name] is not None]

    check_seed(given["random_state"])
    if given["memory"] is not None and not isinstance(given["random_state"], Integral):
        raise value_error(
            "<memory> needs a whole-number <random_state>: without one, no ranking comes twice."
        )
    strategy = one_of("strategy", given["strategy"], ("auto", "marginal", "conditional"))
    bounds, of_paper, fdr = are_set("fdr", "alpha"), are_set(*_OF_THE_PAPER), given["fdr"]
    conditional, decided_by = strategy == "conditional", ["strategy"]
    count = are_set("n_features_to_select")
    if strategy == "auto":
        conditional, decided_by = bool(bounds or count or not of_paper), bounds[:1] or count or of_paper
        fdr = _FDR if conditional and not bounds else fdr
    if count and not conditional:
        raise value_error(
            "<n_features_to_select> does not go with <strategy='marginal'>, whose rule sets the number."
        )
    if fdr is not None and not conditional:
        raise value_error("<fdr> does not go with <strategy='marginal'>, which makes no tests.")
    intersect = one_of("dependence", given["dependence"], ("selected", "intersection")) == "intersection"
    if intersect and subjects.margins.single:
        raise value_error("<dependence='intersection'> is for a pair, but y holds one outcome.")
    values = _OF_THE_PAPER | {"alpha": _ALPHA} | {name: given[name] for name in of_paper + bounds}
    options = RankingOptions(
        kmax=whole_number("kmax", values["kmax"], 1),
        n_rep=whole_number("n_rep", given["n_rep"], 1, _MOST_SHUFFLES),
        tau=between("tau", values["tau"], 0, 1, closed=True),
        alpha=between("alpha", values["alpha"], 0, 1),
        size=_subsample_size(values["m"], len(subjects.outcomes)),
        metric=read_metric(values["metric"], subjects.margins),
        intersect=intersect,
        conditional=conditional,
        screen=flag("screen", given["screen"]),
        fdr=None if fdr is None else between("fdr", fdr, 0, 1),
        curves=one_of("effects", given["effects"], ("linear", "smooth")) == "smooth",
        n_features=whole_number(count[0], given[count[0]], 1) if count else None,
        decided_by=decided_by,
    )
    idle = [] if conditional or options.curves else are_set("alpha")
    if fdr is not None:
        idle = are_set("tau", "metric", "alpha", "memory") + ([] if options.screen else ["screen"])
    return options, [Finding(Kind.IDLE_SETTING, name=name, by_fdr=fdr is not None) for name in idle]


def _subsample_size(m: Any, n_rows: int) -> int:
    size = int(m) if between("m", m, 0) > 1 else int(m * n_rows + 1e-9)
    if not 4 <= size <= n_rows:
        raise value_error(
            "<m={!r}> gives subsamples of {} rows, from <n_samples = |>{}. A subsample needs at least 4 rows "
            "and at most all. Give <m> as a fraction of the rows or, above 1, as their number.",
            m,
            size,
            n_rows,
        )
    return size
