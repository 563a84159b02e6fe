"""Pack a value for other processes, without copying its large arrays on the way."""

import io
import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._common import Array

_LARGE_BYTES = 1 << 16


@dataclass(frozen=True, eq=False)
class Payload:
    """A pickle, and the large arrays that it refers to. It is opened on first use, inside a task, so that
    a failure to open it reaches the user as that task's error."""

    pickled: Array  # of bytes, so that joblib can map it too
    arrays: list[Array]

    @classmethod
    def of(cls, value: Any) -> "Payload":
        stream = io.BytesIO()
        packer = _Packer(stream)
        packer.dump(value)
        return cls(np.frombuffer(stream.getvalue(), np.uint8), packer.arrays)

    @cached_property
    def value(self) -> Any:
        return _Unpacker(self).load()

    def __reduce__(self) -> tuple[Any, ...]:
        return Payload, (self.pickled, self.arrays)


class Shared:
    """A value that threads use as it is. It reaches another process as a `Payload`, which is packed once."""

    def __init__(self, value: Any) -> None:
        self.value, self.n_bytes = value, 0

    @cached_property
    def _payload(self) -> Payload:
        payload = Payload.of(self.value)
        self.n_bytes = sum(array.nbytes for array in (payload.pickled, *payload.arrays))
        return payload

    def __reduce__(self) -> tuple[Any, ...]:
        return self._payload.__reduce__()


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self.arrays: list[Array] = []
        self._seen: dict[int, tuple[Array, int]] = {}

    def persistent_id(self, item: Any) -> tuple[int, list[int]] | None:
        if type(item) is not np.ndarray or item.nbytes < _LARGE_BYTES or item.dtype.kind not in "biuf":
            return None
        # The axes keep their order in memory, on which the rounding of sums depends.
        axes = np.argsort(-np.abs(item.strides), kind="stable")
        if id(item) not in self._seen:
            self._seen[id(item)] = item, len(self.arrays)
            # By way of a buffer, or joblib would send a map's path, and a copy-on-write map differs from its file.
            self.arrays.append(np.asarray(item.transpose(axes).data))
        return self._seen[id(item)][1], np.argsort(axes).tolist()


class _Unpacker(pickle.Unpickler):
    def __init__(self, payload: Payload) -> None:
        super().__init__(io.BytesIO(payload.pickled.tobytes()))
        self._arrays = payload.arrays

    def persistent_load(self, reference: tuple[int, list[int]]) -> Array:
        return np.asarray(self._arrays[reference[0]]).transpose(reference[1])
