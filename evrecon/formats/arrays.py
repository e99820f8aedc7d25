"""Events that are already in memory, read as if they were a file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evrecon.events import Array
from evrecon.formats import layout
from evrecon.formats.cleaning import disorder, sorted_warning
from evrecon.formats.reader import Chunk, DecodeError, Header, Parts, ReadOptions


@dataclass(frozen=True)
class _Memory:
    arrays: dict[str, Array]

    def keys(self) -> Iterable[str]:
        return self.arrays.keys()

    def shape(self, name: str) -> tuple[int, ...]:
        return self.arrays[name].shape

    def dtype(self, name: str) -> np.dtype[Any]:
        return self.arrays[name].dtype

    def read(self, name: str) -> Array:
        return self.arrays[name]

    def rows(self, name: str, start: int, stop: int) -> Array:
        return self.arrays[name][start:stop]


@dataclass(frozen=True)
class ArrayReader:
    """The caller's arrays are never changed: chunks are copies."""

    header: Header
    store: _Memory
    chunk_size: int
    warning: str | None

    def chunks(self, bookmark: int | None, parts: Parts) -> Iterator[Chunk]:
        for chunk in layout.read_chunks(self.store, bookmark, parts, self.chunk_size):
            yield replace(chunk, warning=self.warning)


def open_arrays(source: Mapping[str, Any], options: ReadOptions) -> ArrayReader:
    """A reader of arrays in the npz layout. Being in memory, they may come in any order of time."""
    arrays = {}
    for name in layout.KEYS:
        try:
            if (value := source.get(name)) is not None:
                arrays[name] = np.asarray(value)
        except ValueError:
            raise DecodeError(f"{name} is no regular array; give an array of numbers") from None
    store = _Memory(arrays)
    header = layout.read_header(store, "arrays")
    t = arrays["t"]
    warning = None
    if np.any(t[1:] < t[:-1]):
        warning = sorted_warning(disorder(t.astype(np.int64)))
        order = np.argsort(t, kind="stable")
        arrays.update({name: arrays[name][order] for name in "txyp"})
    return ArrayReader(header, store, options.chunk_size, warning)
