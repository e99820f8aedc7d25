"""evrecon's own HDF5 files: the npz layout, with the events under /events as in DSEC."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from evrecon.events import Array, Progress
from evrecon.formats import layout
from evrecon.formats.reader import Chunk, DecodeError, Header, Parts, ReadOptions
from evrecon.formats.source import EventSource, named_rows, small_values

MARK = "evrecon"
ROWS_PER_CHUNK = 1 << 14
PLACES = {
    **{name: f"events/{name}" for name in "txyp"},
    "frames": "frames/images",
    "frame_t": "frames/t",
    "frame_exposure_us": "frames/exposure_us",
    **{f"trigger_{name}": f"triggers/{name}" for name in ("t", "channel", "rising")},
}
"""The dataset of each array of the layout. Its small values are attributes of the root."""


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())[:120]
        raise DecodeError(f"the HDF5 file is damaged ({cause}); copy it again") from None


class _Datasets:
    """An open file as a `layout.Store`."""

    def __init__(self, file: h5py.File) -> None:
        mark = file.attrs.get("format")
        if not isinstance(mark, str) or mark != MARK:
            raise DecodeError("is HDF5 in a layout other than evrecon's; export it as npz or text")
        found = {name: file[place] for name, place in PLACES.items() if place in file}
        self._arrays = {name: d for name, d in found.items() if isinstance(d, h5py.Dataset)}
        for name in set(layout.SMALL_KEYS) & set(file.attrs):
            self._arrays[name] = np.asarray(file.attrs[name])

    def keys(self) -> Iterable[str]:
        return self._arrays.keys()

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._arrays[name].shape)

    def dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(self._arrays[name].dtype)

    def read(self, name: str) -> Array:
        return np.asarray(self._arrays[name])

    def rows(self, name: str, start: int, stop: int) -> Array:
        with _naming_damage():  # Frames are loaded outside the pass that found them.
            return np.asarray(self._arrays[name][start:stop])


@contextmanager
def _opened(path: Path) -> Iterator[_Datasets]:
    with _naming_damage(), h5py.File(path, "r") as file:
        yield _Datasets(file)


@dataclass(frozen=True)
class Hdf5Reader:
    """A bookmark is a chunk's number."""

    header: Header
    path: Path
    chunk_size: int

    def chunks(self, bookmark: int | None, parts: Parts) -> Iterator[Chunk]:
        with _opened(self.path) as store:
            yield from layout.read_chunks(store, bookmark, parts, self.chunk_size)


def open_reader(path: Path, options: ReadOptions) -> Hdf5Reader:
    """Check the layout, and the datasets' shapes and types."""
    with _opened(path) as store:
        return Hdf5Reader(layout.read_header(store, "hdf5"), path, options.chunk_size)


class _Sink(io.BufferedRandom):
    """A file that keeps its failures from HDF5, which crashes if it cannot finish closing."""

    failure: OSError | None = None

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> int:
        if self.failure is None:
            try:
                return int(action(*arguments) or 0)
            except OSError as error:
                self.failure = error
        return 0

    def write(self, data: Any) -> int:
        self._attempt(super().write, data)
        return len(data)

    def seek(self, *place: Any) -> int:
        return self._attempt(super().seek, *place)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt(super().truncate, size)

    def flush(self) -> None:
        self._attempt(super().flush)

    def readinto(self, buffer: Any) -> int:
        return self._attempt(super().readinto, buffer)


@contextmanager
def _sink(path: Path) -> Iterator[_Sink]:
    sink = _Sink(io.FileIO(path, "w+"))
    try:
        with sink:
            yield sink
    finally:
        if sink.failure:
            raise sink.failure


def _new_dataset(file: h5py.File, place: str, rows: Array) -> h5py.Dataset:
    row = rows.shape[1:]
    chunk = (1, *row) if row else (ROWS_PER_CHUNK,)
    return file.create_dataset(
        place, (0, *row), rows.dtype, maxshape=(None, *row), chunks=chunk, fletcher32=True
    )


def write(path: Path, source: EventSource, progress: Progress | None) -> list[str]:
    """Store everything that the source has, uncompressed and with checksums."""
    datasets: dict[str, h5py.Dataset] = {}
    with _sink(path) as sink, h5py.File(sink, "w") as file:
        for name, given in named_rows(source, progress):
            rows = (given > 0).view(np.uint8) if name == "p" else given
            if name not in datasets:
                datasets[name] = _new_dataset(file, PLACES[name], rows)
            dataset, start = datasets[name], len(datasets[name])
            dataset.resize(start + len(rows), axis=0)
            dataset[start:] = rows
            if sink.failure:
                break
        file["t_offset"] = np.int64(0)  # DSEC's loaders add it to every time.
        file.attrs.update({"format": MARK, **small_values(source)})
    return []
