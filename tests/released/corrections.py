"""Recorded results that were wrong. tests/selection and tests/assumptions hold their right values."""

import math

_ROBUST = ("chi2", "p", "neg_log10_p", "q", "se1", "p1", "se2", "p2")


def corrected(name, recorded, found):
    """`recorded`, with the present values in the cells that were corrected, and in no others."""
    if name == "fit_awkward_names":  # its sandwich collapsed at the copula's boundary
        del recorded["robust_coef_table"], recorded["robust_summary"]
    elif name == "command_scan":
        for then, now in zip(recorded["top"], found["top"], strict=True):
            then["estimate"] = _estimate(then["estimate"], now["estimate"])
    elif name.startswith("scan_"):
        then, now = (result["table"]["columns"] for result in (recorded, found))
        then["estimate"] = list(map(_estimate, then["estimate"], now["estimate"]))
        if name == "scan_robust":  # it had one sandwich for all features
            assert all(
                math.isclose(*pair, rel_tol=0.3) for pair in zip(then["chi2"], now["chi2"], strict=True)
            )
            then |= {column: now[column] for column in _ROBUST}
            recorded["attrs"] = found["attrs"]
        for column in then.keys() & {"p1", "p2"}:  # beside a strong effect, they were Wald's or biased
            for row in (row for row, estimate in enumerate(then["estimate"]) if estimate == "exact"):
                then[column][row] = now[column][row]
    return recorded


def _estimate(then, now):
    return now if (then, now) == ("one-step", "approximate") else then
