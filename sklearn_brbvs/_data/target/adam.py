"""The names in CDISC's ADaM data for time-to-event analyses, which has a row for each subject and endpoint."""

from collections.abc import Hashable, Iterable, Mapping

from .columns import find, plain

_ROLES = {"id": "USUBJID", "margin": "PARAMCD", "time": "AVAL", "event": "CNSR"}
# These say which endpoint a row holds, and when and how it ended. As features they would give the outcome away.
_OF_OUTCOME = {
    *("param", "paramcd", "paramn", "aval", "avalu", "aseq", "avisit", "avisitn", "evntdesc", "cnsdtdsc"),
    *("startdt", "startdtm", "startdtf", "starttmf", "adt", "adtm", "adtf", "atmf", "ady"),
    *("srcdom", "srcvar", "srcseq"),
}
NAMES = tuple(_ROLES.values())


def is_cnsr(name: Hashable) -> bool:
    """In ``CNSR``, 0 is an event, and each positive whole number is a reason for censoring."""
    return plain(name) == "cnsr"


def adam_roles(names: Iterable[Hashable]) -> dict[str, Hashable]:
    """The columns by role, if the table has ADaM's time and censoring."""
    names = list(names)
    if not any(map(is_cnsr, names)):
        return {}
    found = {role: name for role, usual in _ROLES.items() if (name := find(names, usual)) is not None}
    return found if "time" in found else {}


def describes_outcome(name: Hashable, roles: Mapping[str, Hashable]) -> bool:
    return is_cnsr(roles.get("event", roles.get("event1"))) and plain(name) in _OF_OUTCOME
