"""A scan's results as a frame, and what a user must be told about them."""

import io
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from .._common import Array
from .._diagnostics.auditing import leaks
from .._diagnostics.kinds import Finding, Kind
from .._inference.chisquare import log_tail, p_value
from .._parallel.workers import Results
from .._search.study import Study
from .plan import ESTIMATES, TESTS, ScanPlan

_TOLERABLE_INFLATION = 1.05
_WHOLE_NUMBERS = ("position", "n_missing", "n")
_FLAGS = ("idle", "failed", "few_carriers", "leaks", "by_score")


class ScanTable:
    """Collects the spans of a scan. With a `folder`, it holds only each feature's p and flags in memory."""

    def __init__(
        self, study: Study, plan: ScanPlan, markers: pd.DataFrame | None, folder: Path | None
    ) -> None:
        self._study, self._plan, self._markers = study, plan, markers
        self._spool = io.BytesIO() if folder is None else tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._spans: dict[tuple[int, int], tuple[int, list[str]]] = {}
        size = len(study.candidates.ids)
        self._log_p, self._df = np.empty(size), np.empty(size, dtype=np.int16)
        self._flags = {name: np.zeros(size, dtype=bool) for name in _FLAGS}

    def close(self) -> None:
        self._spool.close()

    def add(self, span: slice, tests: Results) -> None:
        self._log_p[span] = np.where(np.isfinite(tests["chi2"]), log_tail(tests["chi2"], tests["df"]), np.nan)
        self._df[span] = tests["df"]
        flags = tests | {"idle": tests["df"] == 0, "failed": tests["estimate"] == ESTIMATES.index("failed")}
        flags["by_score"] = tests["few_carriers"] & (tests["test"] != TESTS.index("saddlepoint"))
        for name in _FLAGS:
            self._flags[name][span] = flags[name]
        self._spans[span.start, span.stop] = self._spool.tell(), list(tests)
        for values in tests.values():
            np.save(self._spool, values)

    def _tests(self, span: tuple[int, int]) -> Results:
        offset, names = self._spans[span]
        self._spool.seek(offset)
        return {name: np.load(self._spool) for name in names}

    @cached_property
    def _log_q(self) -> Array:
        """Benjamini and Hochberg's adjustment, over the features that have a test, once all spans are in."""
        order = np.argsort(self._log_p)[: np.isfinite(self._log_p).sum()]
        scaled = self._log_p[order] + np.log(len(order) / np.arange(1, len(order) + 1))
        log_q = np.full_like(self._log_p, np.nan)
        log_q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
        return log_q

    def whole(self) -> pd.DataFrame:
        parts = [self._tests(span) for span in sorted(self._spans)]
        tests = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
        return self._described(self._rows(slice(None), tests))

    def parts(self) -> Iterator[pd.DataFrame]:
        for span in sorted(self._spans):
            yield self._rows(slice(*span), self._tests(span))

    def strongest(self, most: int) -> pd.DataFrame:
        """The rows of the least p-values, with counts of all the tests among the attributes."""
        kept = None
        for part in self.parts():
            kept = part if kept is None else pd.concat([kept, part])
            kept = kept[kept["neg_log10_p"].rank(method="first", ascending=False, na_option="bottom") <= most]
        assert kept is not None
        counts = np.isfinite(self._log_p).sum(), (self._log_q < np.log(0.05)).sum()
        return self._described(kept, n_tested=int(counts[0]), n_significant=int(counts[1]))

    def _described(self, table: pd.DataFrame, **more: int) -> pd.DataFrame:
        structure, margins = self._study.model.structure, self._study.model.margins
        table.attrs = {
            "inflation": self._inflation()[0],
            "copula": None if margins.single else structure.family.code,
            "margins": tuple(structure.links[margin].name for margin in margins),
        } | more
        return table

    def _rows(self, span: slice, tests: Results) -> pd.DataFrame:
        log_p, shared = self._log_p[span], self._plan.effects.shared
        columns = {
            "chi2": tests["chi2"],
            "p": p_value(log_p),
            "neg_log10_p": 0 - log_p / np.log(10),
            "q": p_value(self._log_q[span]),
        }
        for row, suffix in enumerate([""] if shared else [f"{v + 1}" for v in self._study.model.margins]):
            columns |= {f"coef{suffix}": tests["coef"][row], f"se{suffix}": tests["se"][row]}
            if not shared:
                chi2, degrees = tests["margin_chi2"][row], tests["margin_df"][row]
                columns[f"p{suffix}"] = p_value(np.where(degrees, log_tail(chi2, degrees), np.nan))
        columns |= {
            "df": tests["df"],
            "estimate": pd.Categorical.from_codes(tests["estimate"], ESTIMATES),
            "test": pd.Categorical.from_codes(tests["test"], TESTS[: 2 + self._plan.saddlepoint]),
            "few_carriers": tests["few_carriers"],
        }
        table = self._study.candidates.frame(columns, span)
        if self._markers is None:
            return table
        ids = np.sort(self._study.candidates.ids[span])
        # The markers are the last columns of X. A group has the name of no one marker.
        at = ids - (self._study.candidates.table.n_columns - len(self._markers))
        known = (at >= 0) & ~np.isin(ids, list(self._study.candidates.composite))
        facts = self._markers.iloc[at[known]].astype(dict.fromkeys(_WHOLE_NUMBERS, "Int64"))
        facts = facts.set_axis(np.flatnonzero(known)).reindex(np.arange(len(ids)))
        return pd.concat([table, facts.set_axis(table.index)], axis=1)

    def _inflation(self) -> tuple[float, int]:
        """The median statistic over its null median, on the commonest degrees of freedom; and the count."""
        counted = np.isfinite(self._log_p) & ~self._flags["few_carriers"]
        if not counted.any():
            return np.nan, 0
        usual, median = np.bincount(self._df[counted]).argmax(), np.median(self._log_p[counted])
        return float(special.chdtri(usual, p_value(median)) / special.chdtri(usual, 0.5)), int(counted.sum())

    def findings(self, leaking: list[str]) -> Iterator[Finding]:
        candidates, plan = self._study.candidates, self._plan
        yield from leaks(leaking + candidates.names(np.flatnonzero(self._flags["leaks"])))
        kinds = {"idle": Kind.NO_TEST, "failed": Kind.EXACT_FITS_FAILED, "by_score": Kind.FEW_CARRIERS}
        for flag, kind in kinds.items():
            if count := len(places := np.flatnonzero(self._flags[flag])):
                names = candidates.names(places[np.argsort(candidates.ids[places])[:3]])
                yield Finding(kind, count=count, names=names, more=count > 3, saddlepoint=plan.saddlepoint)
        # The median of n null statistics has a relative standard error of at most 2.4 / sqrt(n).
        inflation, n_tests = self._inflation()
        if n_tests >= 1000 and inflation > max(_TOLERABLE_INFLATION, 1 + 3 * 2.4 / np.sqrt(n_tests)):
            yield Finding(
                Kind.INFLATION,
                inflation=inflation,
                clustered=plan.clustered,
                sandwiched=plan.sandwiched,
            )
