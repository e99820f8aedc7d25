"""Just enough of FlatBuffers to read tables. Offsets that lead outside raise ValueError."""

import struct
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from evrecon.events import Array


def _number(data: bytes, code: str, position: int) -> Any:
    if not 0 <= position <= len(data) - struct.calcsize(code):
        raise ValueError("an offset leads outside its buffer")
    return struct.unpack_from(code, data, position)[0]


class Table:
    """The table that the offset at `position` points to. Fields go by their number."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self._data = data
        self._start = position + _number(data, "<I", position)
        self._slots = self._start - _number(data, "<i", self._start)
        self._field_count = _number(data, "<H", self._slots) // 2 - 2

    def scalar(self, field: int, code: str, default: int = 0) -> int:
        """An integer of the `struct` type `code`."""
        position = self._position(field)
        return default if position is None else int(_number(self._data, f"<{code}", position))

    def vector(self, field: int, dtype: DTypeLike) -> Array:
        """A read-only view of a vector of numbers or structs, or of a string's bytes."""
        return np.frombuffer(self._data, dtype, *self._extent(field))

    def tables(self, field: int) -> list[Self]:
        """A vector of tables."""
        count, start = self._extent(field)
        return [type(self)(self._data, start + 4 * i) for i in range(count)]

    def _position(self, field: int) -> int | None:
        if field >= self._field_count:
            return None
        offset = _number(self._data, "<H", self._slots + 4 + 2 * field)
        return self._start + offset if offset else None

    def _extent(self, field: int) -> tuple[int, int]:
        position = self._position(field)
        if position is None:
            return 0, 0
        position += _number(self._data, "<I", position)
        return _number(self._data, "<I", position), position + 4
