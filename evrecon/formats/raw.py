"""Prophesee RAW: a text header that names an encoding, then that encoding's words."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from evrecon.events import Array
from evrecon.formats import evt2, evt3
from evrecon.formats.cleaning import MAX_TIME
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
from evrecon.formats.stamp import stamped, whole_number

OFFSET_KEY = "evrecon_time_offset_us"
"""In the header: what to add to every time, where the true clock did not fit the encoding."""

ENCODINGS = {"evt2": evt2, "evt3": evt3}
"""Each module has WORD, START and `decode(words, state)`."""

_EVT_VERSIONS = {"2.0": "evt2", "2.1": "evt21", "3.0": "evt3"}
_SYSTEMS = {
    str(system_id): (encoding, size)
    for encoding, size, ids in (
        ("evt2", (640, 480), (21, 23, 25, 28, 29, 33, 34, 35, 41)),
        ("evt3", (640, 480), (40,)),
        ("evt2", (1280, 720), (26, 31, 39)),
        ("evt3", (1280, 720), (30, 46, 48, 49, 50)),
    )
    for system_id in ids
}

Bookmark = tuple[int, tuple[int, ...]]


@dataclass(frozen=True)
class RawReader:
    """A bookmark is a byte offset and the decoder's state there."""

    header: Header
    path: Path
    offset: int
    chunk_size: int
    time_offset: int

    def chunks(self, bookmark: Bookmark | None, parts: Parts) -> Iterator[Chunk]:
        encoding = ENCODINGS[self.header.format]
        start, state = bookmark or (self.offset, encoding.START)

        def decode(words: Array, offset: int, share: float) -> Chunk:
            nonlocal state
            here = (offset, state)
            events, triggers, state = encoding.decode(words, state)
            if self.time_offset:
                events.t[:] += self.time_offset
                triggers["t"] += self.time_offset
            return Chunk(here, share, events, triggers=triggers)

        return record_chunks(self.path, start, encoding.WORD, self.chunk_size, decode)


def open_reader(path: Path, options: ReadOptions) -> RawReader:
    """Find the encoding and size in the newest of the ways that the header has to give them."""
    fields, length = parse_header(read_head(path))
    usual_encoding, usual_size = _SYSTEMS.get(fields.get("system_id", ""), (None, None))
    named, *settings = (part.strip() for part in fields.get("format", "").lower().split(";"))
    if not named and "evt" in fields:
        named = _EVT_VERSIONS.get(fields["evt"], f"evt {fields['evt']}")
    encoding = named or usual_encoding
    if encoding is None:
        raise DecodeError("the RAW header names no encoding; add '% evt 2.0' or '% evt 3.0' to it")
    if encoding not in ENCODINGS:
        known = " or ".join(ENCODINGS).upper()
        raise DecodeError(f"the encoding {encoding.upper()} is not supported; export it as {known}")
    values = dict(setting.partition("=")[::2] for setting in settings)
    size = parse_size(values.get("width"), values.get("height"))
    if size is None and "geometry" in fields:
        size = parse_size(*fields["geometry"].partition("x")[::2])
    header = Header(encoding, size or usual_size, may_have_triggers=True)
    if abs(time_offset := whole_number(fields, OFFSET_KEY)) >= MAX_TIME:
        raise DecodeError(f"{OFFSET_KEY} is too great; mend the header")
    return RawReader(stamped(header, fields), path, length, options.chunk_size, time_offset)
