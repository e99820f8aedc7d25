"""evrecon's own npz files, read and written a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from evrecon.events import Progress
from evrecon.formats import layout
from evrecon.formats.reader import Chunk, Header, Parts, ReadOptions
from evrecon.formats.source import EventSource, named_rows, small_values
from evrecon.npz import NpzReader, NpzWriter


@dataclass(frozen=True)
class NpzEventReader:
    """Holds only the path, so that every pass has a file of its own."""

    header: Header
    path: Path
    chunk_size: int

    def chunks(self, bookmark: int | None, parts: Parts) -> Iterator[Chunk]:
        with NpzReader(self.path) as store:
            yield from layout.read_chunks(store, bookmark, parts, self.chunk_size)


def open_reader(path: Path, options: ReadOptions) -> NpzEventReader:
    """Check the arrays' names, shapes and types."""
    with NpzReader(path) as store:
        return NpzEventReader(layout.read_header(store, "npz"), path, options.chunk_size)


def write(path: Path, source: EventSource, progress: Progress | None) -> list[str]:
    """Store everything that the source has, in one pass over it."""
    with NpzWriter(path) as out:
        for name, rows in named_rows(source, progress):
            out.append(name, rows)
        for name, value in small_values(source).items():
            out.put(name, value)
    return []
