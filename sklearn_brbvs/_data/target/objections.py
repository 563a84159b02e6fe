"""What becomes of data that would give a wrong result, and yet could be meant."""

from collections.abc import Callable
from typing import Any

from ..._checks import one_of
from ..._common import warn
from ..._messages import value_error
from ...exceptions import DataWarning

Objection = Callable[[str], None]


def objection_for(audit: Any) -> Objection:
    return _refuse if one_of("audit", audit, ("raise", "warn")) == "raise" else _warn


def _refuse(finding: str) -> None:
    raise value_error("{} If the data are right as they are, set <audit='warn'>.", finding)


def _warn(finding: str) -> None:
    warn(finding, DataWarning)
