"""Pack a value for other processes, without copying its large arrays on the way."""

import io
import pickle
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._common import Array
from .._data.sources import blocks

_LARGE_BYTES = 1 << 16
_ALIGNMENT = 64


@dataclass(frozen=True, eq=False)
class Payload:
    """A pickle, and the large arrays that it refers to. It is opened on first use, inside a task, so that
    a failure to open it reaches the user as that task's error."""

    pickled: bytes
    arrays: list[Array]

    @classmethod
    def of(cls, value: Any) -> "Payload":
        stream = io.BytesIO()
        packer = _Packer(stream)
        packer.dump(value)
        return cls(stream.getvalue(), packer.arrays)

    @cached_property
    def value(self) -> Any:
        return _Unpacker(self).load()

    def __reduce__(self) -> tuple[Any, ...]:
        return Payload, (self.pickled, self.arrays)

    def write(self, path: Path) -> "PayloadFile":
        layout = []
        with open(path, "xb") as file:
            for array in [np.frombuffer(self.pickled, dtype=np.uint8), *self.arrays]:
                file.write(bytes(-file.tell() % _ALIGNMENT))
                layout.append((array.shape, array.dtype, file.tell()))
                for rows in blocks(len(array), array.size // len(array)):
                    file.write(np.ascontiguousarray(array[rows]).data)
        return PayloadFile(path, layout)


@dataclass(frozen=True)
class PayloadFile:
    """A payload that the processes of one machine map into memory, and so share."""

    path: Path
    layout: list[tuple[tuple[int, ...], np.dtype[Any], int]]

    @property
    def value(self) -> Any:
        # Not cached: workers outlive a search, and must not hold on to its data.
        file = np.memmap(self.path, dtype=np.uint8, mode="r")
        pickled, *arrays = (np.ndarray(shape, dtype, file, offset) for shape, dtype, offset in self.layout)
        return Payload(pickled.tobytes(), arrays).value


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
            self.arrays.append(item.transpose(axes))
        return self._seen[id(item)][1], np.argsort(axes).tolist()


class _Unpacker(pickle.Unpickler):
    def __init__(self, payload: Payload) -> None:
        super().__init__(io.BytesIO(payload.pickled))
        self._arrays = payload.arrays

    def persistent_load(self, reference: tuple[int, list[int]]) -> Array:
        return self._arrays[reference[0]].transpose(reference[1])
