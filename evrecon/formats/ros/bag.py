"""What a container of ROS messages provides, and the bounded unpacking that containers need."""

import bz2
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import lz4.frame
import zstandard

from evrecon.formats.reader import DecodeError

MAX_RECORD_BYTES = 1 << 29
"""The most that one message, or one block of messages, may take: stored or unpacked."""

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DAMAGED = "the bag has damaged parts, which were skipped"

_STEP = 1 << 16


class Malformed(ValueError):
    """A record or message that contradicts itself. Reading can go on after it."""


class DamagedPart(DecodeError):
    """A file that cannot be opened. The other parts of a split bag can still be read."""


class Topic(NamedTuple):
    """`type` is "package/Name". `cdr` tells ROS 2's serialisation from ROS 1's."""

    type: str
    cdr: bool


class Message(NamedTuple):
    """A message, still serialised.

    place : `Bag.messages` given it starts with this very message
    share : how much of the bag is read after it
    logged_us : when the recorder received it
    """

    topic: str
    data: bytes | memoryview
    place: Any
    share: float
    logged_us: int


class Bag(Protocol):
    """Picklable; only a running `messages` holds a file open."""

    @property
    def topics(self) -> dict[str, Topic]: ...

    def messages(self, place: Any, names: Collection[str]) -> Iterator[Message | str]:
        """The messages of some topics from a place on, and a warning wherever there is damage."""


def make_topic(type_name: str, cdr: bool) -> Topic:
    """A topic whose type is spelt as in ROS 1."""
    return Topic(type_name.replace("/msg/", "/"), cdr)


def text(data: bytes | memoryview) -> str:
    """A name from a file, fit for a one-line message."""
    decoded = bytes(data[:256]).decode(errors="replace")
    return "".join(filter(str.isprintable, decoded))


def cut_warning(offset: int) -> str:
    """For a bag that ends before its closing records."""
    return f"the bag is cut short, damaged or was never closed; it was read up to byte {offset}"


def check_length(length: int) -> None:
    """Refuse a record that is too long to hold."""
    if length > MAX_RECORD_BYTES:
        raise DecodeError(
            f"a record takes {length} bytes, over the limit of {MAX_RECORD_BYTES}; "
            "unless the bag is damaged, write it again with smaller chunks"
        )


def unpack(stored: bytes | memoryview, compression: str, limit: int) -> tuple[bytes, bool]:
    """As much as can be unpacked, up to about `limit` bytes, and whether no fault was met."""
    if compression in ("", "none"):
        return bytes(stored), True
    if compression not in ("zstd", "lz4", "bz2"):
        raise DecodeError(
            f"the compression {compression!r} is not supported; write the bag again without it"
        )
    pieces, total = [], 0
    with suppress(OSError, RuntimeError, EOFError, zstandard.ZstdError):
        for piece in _pieces(stored, compression):
            pieces.append(piece)
            if (total := total + len(piece)) > limit:
                break
        else:
            return b"".join(pieces), True
    return b"".join(pieces), False


def _pieces(stored: bytes | memoryview, compression: str) -> Iterator[bytes]:
    if compression == "zstd":
        yield from zstandard.ZstdDecompressor().read_to_iter(bytes(stored), write_size=_STEP)
        return
    unpacker = bz2.BZ2Decompressor() if compression == "bz2" else lz4.frame.LZ4FrameDecompressor()
    for start in range(0, len(stored), _STEP):
        piece = unpacker.decompress(bytes(stored[start : start + _STEP]), 16 * _STEP)
        yield piece
        while piece and not unpacker.eof:
            yield (piece := unpacker.decompress(b"", 16 * _STEP))
        if unpacker.eof:
            return
