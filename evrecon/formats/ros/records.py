"""What ROS 1 bags and MCAP share: a file of records, most of them inside chunks."""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from evrecon.formats.ros.bag import DAMAGED, Malformed
from evrecon.formats.ros.fields import Fields

Head = TypeVar("Head")

Place = tuple[int, int]
"""The offset of a record in the file, and of a record within it if it is a chunk."""


class Record(NamedTuple, Generic[Head]):
    """`head` tells what the data are, and `share` how much of the file is read after them."""

    head: Head
    data: memoryview
    place: Place
    share: float


def in_chunk(
    chunk: Record[Head],
    inner: int,
    share: float,
    cut: bool,
    contents: Callable[[Record[Head]], tuple[bytes, bool]],
    take: Callable[[Fields], tuple[Head, memoryview]],
) -> Iterator[Record[Head] | str]:
    """A chunk's records from the offset `inner` on. One that is `cut` keeps its whole records.

    share : how much of the file is read before the chunk
    contents : gives the unpacked chunk, and whether it passes its checks
    take : gives the next record's head and data
    """
    try:
        data, sound = contents(chunk)
        if not (cut or sound):
            raise Malformed("the chunk fails its checks")
        fields = Fields(data)
        fields.offset = inner
        while (inner := fields.offset) < len(data):
            head, body = take(fields)
            done = share + (chunk.share - share) * fields.offset / len(data)
            yield Record(head, body, (chunk.place[0], inner), done)
    except Malformed:
        if not cut:
            yield DAMAGED
