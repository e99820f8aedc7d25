"""iniVation AEDAT 4: a header that lists streams, then compressed FlatBuffers packets."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree import ElementTree

import lz4.frame
import numpy as np
import zstandard

from evrecon.events import TRIGGER_DTYPE, Array, Events
from evrecon.formats.flatbuffer import Table
from evrecon.formats.reader import (
    Chunk,
    DecodeError,
    Header,
    Parts,
    ReadOptions,
    StoredFrame,
    cut_short,
)
from evrecon.formats.stamp import stamped
from evrecon.jit import kernel

MAGIC = b"#!AER-DAT4.0\r\n"
MAX_HEADER_BYTES = 1 << 24
MAX_PACKET_BYTES = 1 << 29
# A chunk ends at a number of packets or of stored bytes. Both are known without unpacking.
PACKETS_PER_CHUNK = 128
FRAMES_PER_CHUNK = 8
STORED_BYTES_PER_EVENT = 8

_PACKET_HEAD = struct.Struct("<ii")
_TAGS = {Parts.EVENTS: "EVTS", Parts.FRAMES: "FRME", Parts.TRIGGERS: "TRIG"}
_PARTS_BY_TAG = {tag: part for part, tag in _TAGS.items()}
_EVENT_WORDS = np.dtype(("<i8", 2))
_EDGES = {1: (0, True), 2: (0, False), 3: (0, True), 4: (1, True), 5: (1, False)}
"""Channel and edge by trigger type: the external input is channel 0, the signal generator 1."""
_PIXELS = {0: ("u1", 1), 2: ("<u2", 1), 16: ("u1", 3), 18: ("<u2", 3), 24: ("u1", 4)}
"""Type and channels by OpenCV's type code. Colour is stored blue first."""
_DAMAGE = (ValueError, RuntimeError, zstandard.ZstdError)


class _Packet(NamedTuple):
    offset: int
    length: int
    part: Parts | None


@kernel
def _split(words: Array, first: int, t: Array, x: Array, y: Array, p: Array) -> None:
    """Spread 16-byte events, as rows of two words, over the four arrays from `first` on."""
    for i in range(len(words)):
        address = words[i, 1]
        t[first + i] = words[i, 0]
        x[first + i] = address & 0xFFFF
        y[first + i] = (address >> 16) & 0xFFFF
        p[first + i] = 1 if (address >> 32) & 0xFF else -1


def _events(tables: list[Table]) -> Events:
    vectors = [table.vector(0, _EVENT_WORDS) for table in tables]
    events = Events.empty(sum(map(len, vectors)))
    first = 0
    for words in vectors:
        _split(words, first, events.t, events.x, events.y, events.p)
        first += len(words)
    return events


def _frame(table: Table) -> StoredFrame:
    begin, end = table.scalar(3, "q"), table.scalar(4, "q")
    if end <= 0 or end < begin:  # Newer files give the start of the exposure and its length.
        begin = table.scalar(0, "q")
        end = begin + max(table.scalar(11, "q"), 0)
    code, width, height = table.scalar(5, "B"), table.scalar(6, "h"), table.scalar(7, "h")
    if code not in _PIXELS:
        raise DecodeError(f"a frame has the unknown pixel type {code}; export 8-bit frames")
    dtype, channels = _PIXELS[code]
    if min(width, height) < 0:
        raise ValueError("a frame has a negative size")
    pixels = table.vector(10, "u1").view(dtype).reshape(height, width, channels)
    image = pixels[..., 0] if channels == 1 else pixels[..., 2::-1]
    return StoredFrame((begin + end) // 2, end - begin, (width, height), partial(image.copy, "C"))


def _triggers(tables: list[Table]) -> Array:
    found = [
        (row.scalar(0, "q"), row.scalar(1, "b")) for table in tables for row in table.tables(0)
    ]
    return np.array([(t, *_EDGES[kind]) for t, kind in found if kind in _EDGES], TRIGGER_DTYPE)


def _checked_length(prefix: bytes) -> int:
    length = int.from_bytes(prefix, "little")
    if length > MAX_PACKET_BYTES:
        raise ValueError(f"a packet claims {length} bytes")
    return length


def _unpack(stored: bytes, compression: int) -> bytes:
    """A packet's buffer. Its length comes first, and is checked before the rest is unpacked.

    One byte more is asked for, so that the decompressor reaches its checksum.
    """
    if compression == 0:
        length, data = _checked_length(stored[:4]), stored[4:]
    elif compression <= 2:
        unpacker = lz4.frame.LZ4FrameDecompressor()
        length = _checked_length(unpacker.decompress(stored, max_length=4))
        data = unpacker.decompress(b"", max_length=length + 1)
    else:
        with zstandard.ZstdDecompressor().stream_reader(stored) as stream:
            length = _checked_length(stream.read(4))
            data = stream.read(length + 1)
    if len(data) != length:
        raise ValueError("a packet has the wrong length")
    return data


@dataclass(frozen=True)
class Aedat4Reader:
    """A bookmark is the byte offset of a packet. The file's own table of packets is not needed.

    streams : for every stream's id, what it is read for, or None if it is skipped
    table : where the packets end, or -1 if the file was never finished
    """

    header: Header
    path: Path
    offset: int
    table: int
    compression: int
    streams: dict[int, Parts | None]
    chunk_size: int

    def chunks(self, bookmark: int | None, parts: Parts) -> Iterator[Chunk]:
        offset = bookmark or self.offset
        size = self.path.stat().st_size
        end = min(self.table, size) if self.table >= self.offset else size
        with self.path.open("rb") as file:
            try:
                while packets := self._walk(file, offset, end):
                    stop = packets[-1].offset + packets[-1].length
                    tables = {part: self._tables(file, packets, part & parts) for part in _TAGS}
                    events, triggers = _events(tables[Parts.EVENTS]), tables[Parts.TRIGGERS]
                    frames = [_frame(table) for table in tables[Parts.FRAMES]]
                    del tables
                    yield Chunk(offset, stop / end, events, frames, _triggers(triggers))
                    offset = stop
            except _DAMAGE as error:
                raise DecodeError(
                    f"damaged after byte {offset} ({error}); copy the file again, "
                    "or cut it there to keep what comes before"
                ) from None
        if offset < max(end, self.table):
            yield cut_short(offset)

    def _walk(self, file: BinaryIO, offset: int, end: int) -> list[_Packet]:
        """The whole packets that make the chunk at `offset`."""
        packets: list[_Packet] = []
        frames = event_bytes = 0
        while (
            len(packets) < PACKETS_PER_CHUNK
            and frames < FRAMES_PER_CHUNK
            and event_bytes < self.chunk_size * STORED_BYTES_PER_EVENT
        ):
            file.seek(offset)
            head = file.read(_PACKET_HEAD.size)
            offset += _PACKET_HEAD.size
            if offset > end or len(head) < _PACKET_HEAD.size:
                break
            stream, length = _PACKET_HEAD.unpack(head)
            if stream not in self.streams or not 0 <= length <= MAX_PACKET_BYTES:
                raise ValueError(f"a packet of {length} bytes in stream {stream}")
            if length == 0 or offset + length > end:  # A crash can leave a tail of zeros.
                break
            part = self.streams[stream]
            packets.append(_Packet(offset, length, part))
            frames += part is Parts.FRAMES
            event_bytes += length if part is Parts.EVENTS else 0
            offset += length
        return packets

    def _tables(self, file: BinaryIO, packets: list[_Packet], part: Parts) -> list[Table]:
        tables, total = [], 0
        for packet in packets:
            if packet.part == part:
                file.seek(packet.offset)
                data = _unpack(file.read(packet.length), self.compression)
                if data[4:8] != _TAGS[part].encode():
                    raise ValueError("a packet is not of its stream's type")
                if (total := total + len(data)) > 2 * MAX_PACKET_BYTES:
                    raise ValueError(f"a few packets unpack to {total} bytes")
                tables.append(Table(data))
        return tables


class _Stream(NamedTuple):
    id: int
    tag: str | None
    source: str | None
    size: tuple[int, int] | None
    values: dict[str, str]


def _list_streams(xml: bytes) -> list[_Stream]:
    streams = []
    for node in ElementTree.fromstring(xml).iterfind(".//node[@name='outInfo']/node"):
        values = {attr.get("key", ""): attr.text or "" for attr in node.iter("attr")}
        width, height = values.get("sizeX"), values.get("sizeY")
        size = (int(width), int(height)) if width and height else None
        tag, source = values.get("typeIdentifier"), values.get("source")
        streams.append(_Stream(int(node.get("name", "")), tag, source, size, values))
    return sorted(streams, key=lambda stream: stream.id)


def _choose(streams: list[_Stream]) -> tuple[dict[int, Parts | None], Header]:
    """The first event stream, with the frames and triggers of the same camera."""
    cameras = [stream for stream in streams if stream.tag == _TAGS[Parts.EVENTS]]
    if not cameras:
        raise DecodeError("has no event stream; record with the camera's events connected")
    camera = cameras[0]
    others = {stream.source for stream in cameras} - {camera.source}
    chosen: dict[int, Parts | None] = {}
    for stream in streams:
        part = _PARTS_BY_TAG.get(stream.tag or "")
        chosen[stream.id] = None if stream.source in others or part in chosen.values() else part
    notes = (f"of {len(cameras)} event streams, the first was read ({camera.source})",)
    header = Header(
        "aedat4",
        camera.size,
        may_have_frames=Parts.FRAMES in chosen.values(),
        may_have_triggers=Parts.TRIGGERS in chosen.values(),
        notes=notes if len(cameras) > 1 else (),
    )
    return chosen, stamped(header, camera.values)


def open_reader(path: Path, options: ReadOptions) -> Aedat4Reader:
    """Read the header and choose the streams."""
    with path.open("rb") as file:
        magic, length = file.read(len(MAGIC)), int.from_bytes(file.read(4), "little")
        data = file.read(min(length, MAX_HEADER_BYTES))
        offset = file.tell()
    try:
        if magic != MAGIC or len(data) != length:
            raise ValueError("it is incomplete")
        table = Table(data)
        compression, table_position = table.scalar(0, "i"), table.scalar(1, "q", -1)
        if not 0 <= compression <= 4:
            raise ValueError(f"unknown compression {compression}")
        streams, header = _choose(_list_streams(table.vector(2, "u1").tobytes()))
    except (ValueError, LookupError, ElementTree.ParseError) as error:
        raise DecodeError(f"the AEDAT 4 header is damaged ({error}); copy the file again") from None
    return Aedat4Reader(
        header, path, offset, table_position, compression, streams, options.chunk_size
    )
