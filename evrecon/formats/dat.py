"""Prophesee DAT: a text header, a type and a size byte, then a 32-bit time and address an event."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evrecon.events import Array, Events
from evrecon.formats.prophesee import parse_header, parse_size
from evrecon.formats.reader import (
    Chunk,
    DecodeError,
    Header,
    Parts,
    ReadOptions,
    read_head,
    record_chunks,
)
from evrecon.jit import kernel

PIXEL_TYPES = (0, 12)
ADDRESS_BITS = {"1": (9, 8), "2": (14, 14)}
"""The bits of x and of y, by version. The polarity follows them."""

CYCLE = 1 << 32
STRAGGLE = 1 << 24
"""An event up to this many µs out of order may still belong before the clock's last wrap."""


@kernel
def _decode(
    words: Array, x_bits: int, y_bits: int, last: int, t: Array, x: Array, y: Array, p: Array
) -> int:
    """Fill t, x, y and p. `last` is the time of the event before; the new one is returned."""
    for i in range(len(words)):
        address = words[i] >> 32
        x[i] = address & ((1 << x_bits) - 1)
        y[i] = (address >> x_bits) & ((1 << y_bits) - 1)
        p[i] = 2 * ((address >> (x_bits + y_bits)) & 1) - 1
    base = last & -CYCLE
    for i in range(len(words)):
        now = base + (words[i] & (CYCLE - 1))
        if now < last - CYCLE // 2:
            base += CYCLE
            now += CYCLE
        elif now > last + CYCLE - STRAGGLE and base > 0:
            base -= CYCLE
            now -= CYCLE
        t[i] = last = now
    return last


@dataclass(frozen=True)
class DatReader:
    """A bookmark is a byte offset and the time of the event before it."""

    header: Header
    path: Path
    offset: int
    bits: tuple[int, int]
    chunk_size: int

    def chunks(self, bookmark: tuple[int, int] | None, parts: Parts) -> Iterator[Chunk]:
        start, last = bookmark or (self.offset, 0)

        def decode(words: Array, offset: int, share: float) -> Chunk:
            nonlocal last
            e = Events.empty(len(words))
            chunk = Chunk((offset, last), share, e)
            last = _decode(words.astype(np.int64, copy=False), *self.bits, last, e.t, e.x, e.y, e.p)
            return chunk

        return record_chunks(self.path, start, "<i8", self.chunk_size, decode)


def open_reader(path: Path, options: ReadOptions) -> DatReader:
    """Read the header."""
    head = read_head(path)
    fields, length = parse_header(head)
    if len(head) < length + 2 or head.startswith(b"% ", length):
        raise DecodeError("the DAT header is cut short or damaged; copy the file again")
    kind, record_size = head[length : length + 2]
    if kind not in PIXEL_TYPES or record_size != 8:
        raise DecodeError(
            f"holds DAT records of type {kind} and {record_size} bytes, which are no pixel events; "
            "give the recording's _cd.dat or _td.dat file"
        )
    version = fields.get("version", "2")
    if version not in ADDRESS_BITS:
        raise DecodeError(f"DAT version {version!r} is unknown; export the file as version 2")
    notes = () if "version" in fields else ("DAT version 2 assumed, as the header names none",)
    header = Header("dat", parse_size(fields.get("width"), fields.get("height")), notes=notes)
    return DatReader(header, path, length + 2, ADDRESS_BITS[version], options.chunk_size)
