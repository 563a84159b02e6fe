"""The private objects that estimators hold are pickled as versioned plain data, so that their classes may change."""

import copyreg
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from .._data.schema import Schema
from .._inference.fitted import Convergence, FittedModel
from .._present.tables import Coefficients
from .model_state import fit_to_publish, read_model, write_model

_VERSION = 4  # the same readers take older versions, which lack some keys
# By the name that pickles use: the class, what makes it plain, and what makes it again.
_KINDS: dict[str, tuple[type, Callable[..., Any], Callable[..., Any]]] = {
    "model": (
        FittedModel,
        lambda fitted: write_model(fit_to_publish(fitted), trusted=True),
        partial(read_model, trusted=True),
    ),
    "schema": (Schema, Schema.to_dict, partial(Schema.from_dict, trusted=True)),
    "convergence": (Convergence, asdict, lambda fields: Convergence(**fields)),
    "coefficients": (Coefficients, lambda c: (dict(c), c.__array__()), lambda parts: Coefficients(*parts)),
}


def register(restorer: Callable[[str, int, Any], Any]) -> None:
    """`restorer` calls `restore`. Pickles name it, so it must never move."""
    for kind, (cls, write, _) in _KINDS.items():
        copyreg.pickle(cls, lambda value, kind=kind, write=write: (restorer, (kind, _VERSION, write(value))))  # type: ignore[misc]


def restore(kind: str, version: int, content: Any) -> Any:
    if version > _VERSION:
        raise ValueError(
            f"The pickle has format version {version}, newer than this release reads ({_VERSION}). "
            "Upgrade sklearn-brbvs."
        )
    return _KINDS[kind][2](content)


class FirstFitted:
    """Becomes a `FittedModel` as a pickle of the first release is read, without the values that its parts cached."""

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(vars(read_model(write_model(FittedModel(**fields), trusted=True), trusted=True)))
        self.__class__ = FittedModel  # type: ignore[assignment]
