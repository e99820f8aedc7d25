"""evrecon's own npz files, read and written a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from evrecon.events import Events, Frame, Progress
from evrecon.formats import layout
from evrecon.formats.reader import Chunk, Header, Parts, ReadOptions
from evrecon.npz import NpzReader, NpzWriter

if TYPE_CHECKING:
    from evrecon.formats.writing import EventSource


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


def write(path: Path, source: "EventSource", progress: Progress | None) -> None:
    """Store everything that the source has, in one pass over it."""
    with NpzWriter(path) as out:
        _append_events(out, Events.empty())
        for item in source.contents(progress):
            if isinstance(item, Events):
                _append_events(out, item)
            elif isinstance(item, Frame):
                out.append("frames", item.image[np.newaxis])
                out.append("frame_t", np.array([item.t], np.int64))
                out.append("frame_exposure_us", np.array([item.exposure_us], np.int64))
            elif len(item):
                for name in ("t", "channel", "rising"):
                    out.append(f"trigger_{name}", np.ascontiguousarray(item[name]))
        out.put("format_version", np.int64(layout.FORMAT_VERSION))
        out.put("width", np.int64(source.width))
        out.put("height", np.int64(source.height))
        if source.threshold is not None:
            out.put("threshold", np.array(source.threshold, np.float64))


def _append_events(out: NpzWriter, events: Events) -> None:
    for name in "txyp":
        out.append(name, getattr(events, name))
