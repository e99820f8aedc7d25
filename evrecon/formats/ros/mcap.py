"""MCAP, the container of newer ROS 2 bags: typed records, most of them inside chunks.

The `mcap` package (1.6) is small and quick, but seeks only by the index at the file's end. Given a
file cut to nine tenths, its seeking reader gave none of the 100 messages, and its streaming reader
85, from the top only. Windows of time need to resume at any chunk, of a cut file too.
"""

import os
import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from evrecon.formats.reader import DecodeError, ReadOptions
from evrecon.formats.ros.bag import (
    DAMAGED,
    Malformed,
    Message,
    Topic,
    check_length,
    cut_warning,
    make_topic,
    unpack,
)
from evrecon.formats.ros.fields import Fields
from evrecon.formats.ros.parts import SplitBag
from evrecon.formats.ros.reading import BagReader, open_bag
from evrecon.formats.ros.records import Place, Record, in_chunk

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_RECORD_HEAD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")
_ENDING = struct.Struct("<BQQ12x8s")


def _records(path: Path, place: Place) -> Iterator[Record[int] | str]:
    """The records from a place on, with chunks opened. No index is needed."""
    offset, inner = place
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while (start := offset + _RECORD_HEAD.size) <= size:
            file.seek(offset)
            op, length = _RECORD_HEAD.unpack(file.read(_RECORD_HEAD.size))
            if op == _FOOTER and start + length + len(MAGIC) >= size:
                return
            if op == 0:
                break
            if _SCHEMA <= op <= _CHUNK:
                check_length(min(length, size - start))
                data = memoryview(file.read(min(length, size - start)))
                record = Record(op, data, (offset, 0), (start + len(data)) / size)
                if op == _CHUNK:
                    cut = len(data) < length
                    yield from in_chunk(record, inner, start / size, cut, _contents, _take)
                elif len(data) == length:
                    yield record
            offset, inner = min(start + length, size), 0
    yield cut_warning(offset)


def _contents(chunk: Record[int]) -> tuple[bytes, bool]:
    fields = Fields(chunk.data)
    fields.take(16)
    length, crc, compression = fields.uint(8), fields.uint(4), fields.string()
    check_length(length)
    stored_length = fields.uint(8)
    data, sound = unpack(fields.rest()[:stored_length], compression, length)
    return data, sound and len(data) == length and (not crc or crc == zlib.crc32(data))


def _take(fields: Fields) -> tuple[int, memoryview]:
    return fields.uint(1), fields.take(fields.uint(8))


@dataclass(frozen=True)
class McapBag:
    """`channels` gives the topic of each channel's number."""

    path: Path
    topics: dict[str, Topic]
    channels: dict[int, str]

    def messages(self, place: Place | None, names: Collection[str]) -> Iterator[Message | str]:
        for record in _records(self.path, place or (len(MAGIC), 0)):
            if isinstance(record, str):
                yield record
            elif record.head == _MESSAGE and len(record.data) < _MESSAGE_HEAD.size:
                yield DAMAGED
            elif record.head == _MESSAGE:
                channel, logged_ns = _MESSAGE_HEAD.unpack_from(record.data)
                if (name := self.channels.get(channel)) is None:
                    yield DAMAGED
                elif name in names:
                    data = record.data[_MESSAGE_HEAD.size :]
                    yield Message(name, data, record.place, record.share, logged_ns // 1000)


def _survey(path: Path, offset: int) -> McapBag:
    schemas: dict[int, str] = {}
    channels = {}
    for record in _records(path, (offset, 0)):
        if isinstance(record, Record) and record.head in (_SCHEMA, _CHANNEL):
            with suppress(Malformed):
                fields = Fields(record.data)
                number = fields.uint(2)
                if record.head == _SCHEMA:
                    schemas[number] = fields.string()
                else:
                    channels[number] = fields.uint(2), fields.string(), fields.string()
    topics = {
        name: make_topic(schemas[schema], encoding == "cdr")
        for schema, name, encoding in channels.values()
        if schema in schemas and encoding in ("cdr", "ros1")
    }
    return McapBag(path, topics, {number: name for number, (_, name, _) in channels.items()})


def open_container(path: Path) -> McapBag:
    """Find the topics in the summary, or by a pass over the file if it has none."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise DecodeError("not an MCAP file of version 0; check the file, or update evrecon")
        file.seek(max(size - _ENDING.size, 0))
        op, _, summary, magic = _ENDING.unpack(file.read().ljust(_ENDING.size))
    has_summary = (op, magic) == (_FOOTER, MAGIC) and 0 < summary < size
    if has_summary and (bag := _survey(path, summary)).topics:
        return bag
    return _survey(path, len(MAGIC))


def open_reader(path: Path, options: ReadOptions) -> BagReader:
    """One MCAP file, with ROS 2's messages or ROS 1's."""
    return open_bag("mcap", SplitBag([open_container(path)], [1]), options)
