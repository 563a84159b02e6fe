"""Tasks, the plainest place to run them, which is this process, and how their data are packed for others."""

import io
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common import Array
from .._threads import single_threaded

Results = dict[str, Array]
Task = tuple[Any, ...]
Function = Callable[..., Results]
_LARGE_BYTES = 1 << 16


class Finished(NamedTuple):
    results: Results
    seconds: float


# Takes a task's number and outcome as soon as they are known, in any order.
Receiver = Callable[[int, Finished], None]


def perform(function: Function, data: Any, common: Any, task: Task) -> Finished:
    start = time.perf_counter()
    with single_threaded():
        results = function(data, common, *task)
    return Finished(results, time.perf_counter() - start)


class Workers:
    """This process alone."""

    def __init__(self, data: Any, count: int = 1) -> None:
        self.data, self.count = data, count

    def run(self, function: Function, common: Any, tasks: dict[int, Task], receive: Receiver) -> None:
        for number, task in tasks.items():
            receive(number, perform(function, self.data, common, task))

    def close(self) -> None:
        """Free whatever was sent to workers."""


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
