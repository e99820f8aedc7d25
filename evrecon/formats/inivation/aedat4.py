"""iniVation AEDAT 4: a header that lists streams, then compressed FlatBuffers packets."""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import lz4.frame
import numpy as np
import zstandard

from evrecon.events import TRIGGER_DTYPE, Array, Events
from evrecon.formats.inivation.flatbuffer import Table
from evrecon.formats.inivation.header import MAX_HEADER_BYTES, MAX_PACKET_BYTES, choose_camera
from evrecon.formats.metadata import with_metadata
from evrecon.formats.reader import (
    Chunk,
    DecodeError,
    Header,
    Parts,
    ReadOptions,
    StoredFrame,
    cut_short,
)
from evrecon.jit import kernel

MAGIC = b"#!AER-DAT4.0\r\n"
# A chunk ends at a number of packets or of stored bytes. Both are known without unpacking.
PACKETS_PER_CHUNK = 128
FRAMES_PER_CHUNK = 8
STORED_BYTES_PER_EVENT = 8

_PACKET_HEAD = struct.Struct("<ii")
_TAGS = {Parts.EVENTS: "EVTS", Parts.FRAMES: "FRME", Parts.TRIGGERS: "TRIG"}
_EVENT_WORDS = np.dtype(("<i8", 2))
_EDGES = {1: (0, True), 2: (0, False), 3: (0, True), 4: (1, True), 5: (1, False)}
"""Channel and edge by trigger type: the external input is channel 0, the signal generator 1."""
_PIXELS = {0: ("u1", 1), 2: ("<u2", 1), 16: ("u1", 3), 18: ("<u2", 3), 24: ("u1", 4)}
"""Type and channels by OpenCV's type code. Colour is stored blue first."""
_OPENINGS = (
    rb"(?s).{8}(?:EVTS|FRME|TRIG|IMUS)",
    *[rb"\x04\x22\x4d\x18"] * 2,
    *[rb"\x28\xb5\x2f\xfd"] * 2,
)
"""How a packet's bytes begin, by compression."""
_SEARCH_BYTES = 1 << 20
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


def _events(vectors: list[Array]) -> Events:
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
        raise ValueError(f"a frame has the unknown pixel type {code}")
    dtype, channels = _PIXELS[code]
    if min(width, height) < 0:
        raise ValueError("a frame has a negative size")
    pixels = table.vector(10, "u1").view(dtype).reshape(height, width, channels)
    image = pixels[..., 0] if channels == 1 else pixels[..., 2::-1]
    return StoredFrame((begin + end) // 2, end - begin, (width, height), partial(image.copy, "C"))


def _triggers(table: Table) -> list[tuple[int, int, bool]]:
    found = [(row.scalar(0, "q"), row.scalar(1, "b")) for row in table.tables(0)]
    return [(t, *_EDGES[kind]) for t, kind in found if kind in _EDGES]


_CONTENTS: dict[Parts, Callable[[Table], Any]] = {
    Parts.EVENTS: lambda table: table.vector(0, _EVENT_WORDS),
    Parts.FRAMES: _frame,
    Parts.TRIGGERS: _triggers,
}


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
        """Damaged packets are skipped with a warning, unless no event can be read at all."""
        any_events, damage = bookmark is not None or Parts.EVENTS not in parts, None
        offset = bookmark or self.offset
        size = self.path.stat().st_size
        end = min(self.table, size) if self.table >= self.offset else size
        with self.path.open("rb") as file:
            while offset < end:
                packets, fault = self._walk(file, offset, end)
                if packets:
                    stop = packets[-1].offset + packets[-1].length
                    chunk = self._chunk(file, packets, parts, stop / end)
                elif (stop := self._next_sound(file, offset, end)) < end or fault:
                    warning = f"skipped damaged data from byte {offset} to {stop}"
                    chunk = Chunk(offset, stop / end, warning=f"{warning} ({fault or 'no packet'})")
                else:
                    break
                any_events, damage = any_events or len(chunk.events) > 0, damage or chunk.warning
                yield chunk
                offset = stop
        if damage and not any_events:
            raise DecodeError(f"no event can be read: {damage}; copy the file again")
        if offset < max(end, self.table):
            yield cut_short(offset)

    def _walk(self, file: BinaryIO, offset: int, end: int) -> tuple[list[_Packet], str | None]:
        """The whole packets that make the chunk at `offset`, and any damage that ends them."""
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
                return packets, f"a packet of {length} bytes in stream {stream}"
            if length == 0 or offset + length > end:  # A crash can leave a tail of zeros.
                break
            part = self.streams[stream]
            packets.append(_Packet(offset, length, part))
            frames += part is Parts.FRAMES
            event_bytes += length if part is Parts.EVENTS else 0
            offset += length
        return packets, None

    def _next_sound(self, file: BinaryIO, offset: int, end: int) -> int:
        """Where the next whole packet starts after damage, or `end`."""
        opening = re.compile(_OPENINGS[self.compression])
        for start in range(offset + 1, end, _SEARCH_BYTES):
            file.seek(start)
            block = file.read(_SEARCH_BYTES + 32)
            for match in opening.finditer(block, _PACKET_HEAD.size):
                stream, length = _PACKET_HEAD.unpack_from(block, match.start() - _PACKET_HEAD.size)
                if stream in self.streams and 0 < length <= end - start - match.start():
                    return start + match.start() - _PACKET_HEAD.size
        return end

    def _chunk(self, file: BinaryIO, packets: list[_Packet], parts: Parts, share: float) -> Chunk:
        found: dict[Parts, list[Any]] = {part: [] for part in _TAGS}
        total, faults = 0, []
        for offset, length, part in packets:
            if part is None or part not in parts:
                continue
            file.seek(offset)
            try:
                data = _unpack(file.read(length), self.compression)
                if (total := total + len(data)) > 2 * MAX_PACKET_BYTES:
                    raise DecodeError(
                        f"the packets near byte {offset} unpack to over {total} bytes; "
                        "copy the file again"
                    )
                if data[4:8] != _TAGS[part].encode():
                    raise ValueError("a packet is not of its stream's type")
                found[part].append(_CONTENTS[part](Table(data)))
            except _DAMAGE as error:
                faults.append(f"at byte {offset} ({error})")
        what = f"{len(faults)} damaged packets, the first" if faults[1:] else "a damaged packet"
        return Chunk(
            packets[0].offset - _PACKET_HEAD.size,
            share,
            _events(found[Parts.EVENTS]),
            found[Parts.FRAMES],
            np.array([row for rows in found[Parts.TRIGGERS] for row in rows], TRIGGER_DTYPE),
            f"skipped {what} {faults[0]}" if faults else None,
        )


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


def _companion(streams: list[_Stream], cameras: list[_Stream], camera: _Stream) -> _Stream | None:
    """Of some streams of frames or of triggers, the one that belongs to `camera`."""
    twins = [other for other in cameras if other.source == camera.source]
    own = [stream for stream in streams if stream.source == camera.source]
    if len(own) == len(twins):  # Cameras with one name are told apart by their order.
        return own[twins.index(camera)]
    taken = {other.source for other in cameras}
    return next(iter(own or [stream for stream in streams if stream.source not in taken]), None)


def _choose(streams: list[_Stream], wanted: str | None) -> tuple[dict[int, Parts | None], Header]:
    """The wanted event stream or the first, with the frames and triggers of the same camera."""
    cameras = {stream.id: stream for stream in streams if stream.tag == _TAGS[Parts.EVENTS]}
    if not cameras:
        raise DecodeError("has no event stream; record with the camera's events connected")
    keys = "source", "originalModuleName", "originalOutputName"
    names = {n: " ".join(s.values.get(key, "") for key in keys) for n, s in cameras.items()}
    number, notes = choose_camera(names, wanted)
    camera = cameras[number]
    chosen: dict[int, Parts | None] = dict.fromkeys(stream.id for stream in streams)
    chosen[number] = Parts.EVENTS
    for part in (Parts.FRAMES, Parts.TRIGGERS):
        tagged = [stream for stream in streams if stream.tag == _TAGS[part]]
        if companion := _companion(tagged, list(cameras.values()), camera):
            chosen[companion.id] = part
    header = Header(
        "aedat4",
        camera.size,
        may_have_frames=Parts.FRAMES in chosen.values(),
        may_have_triggers=Parts.TRIGGERS in chosen.values(),
        notes=notes,
    )
    return chosen, with_metadata(header, camera.values)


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
        streams, header = _choose(_list_streams(table.vector(2, "u1").tobytes()), options.stream)
    except (ValueError, LookupError, ElementTree.ParseError) as error:
        raise DecodeError(f"the AEDAT 4 header is damaged ({error}); copy the file again") from None
    return Aedat4Reader(
        header, path, offset, table_position, compression, streams, options.chunk_size
    )
