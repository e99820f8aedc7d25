"""A bag read for the pictures of one topic, which may be those of any camera."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from statistics import mode
from typing import Any

from evrecon.formats.reader import Chunk, DecodeError, Header, Parts, ReadOptions
from evrecon.formats.ros import images
from evrecon.formats.ros.bag import DAMAGED, Bag, Malformed
from evrecon.formats.ros.topics import choose

_PROBED_IMAGES = 9


@dataclass(frozen=True)
class ImageReader:
    """A chunk is one message, and a bookmark is its place."""

    header: Header
    bag: Bag
    topic: str

    def chunks(self, bookmark: Any, parts: Parts) -> Iterator[Chunk]:
        share = 0.0
        for item in self.bag.messages(bookmark, {self.topic}):
            if isinstance(item, str):
                yield Chunk(None, share, warning=item)
                continue
            share = item.share
            try:
                frame = images.parse(item.data, self.bag.topics[self.topic])
            except Malformed:
                yield Chunk(item.place, share, warning=DAMAGED)
            else:
                yield Chunk(item.place, share, frames=[frame])


def open_images(format_name: str, bag: Bag, options: ReadOptions) -> ImageReader:
    """The topic that `options.stream` names, the only one, or else the event camera's own."""
    topic = _chosen(bag, options.stream)
    chunks = ImageReader(Header(format_name), bag, topic).chunks(None, Parts.FRAMES)
    sizes = list(islice((frame.size for each in chunks for frame in each.frames), _PROBED_IMAGES))
    if not sizes:
        raise DecodeError(f"{topic} has no readable images; choose another topic with --stream")
    notes = (f"the frames are those of {topic}",)
    return ImageReader(
        Header(format_name, mode(sizes), may_have_frames=True, notes=notes), bag, topic
    )


def _chosen(bag: Bag, stream: str | None) -> str:
    names = sorted(name for name, topic in bag.topics.items() if topic.type in images.TYPES)
    if not names:
        raise DecodeError(
            "has no topic of images; give a bag with sensor_msgs/Image or CompressedImage. "
            "A file of events is for evrecon reconstruct"
        )
    if stream is None:
        with suppress(DecodeError):
            if own := choose(bag, ReadOptions()).images:
                return own
    exact = [name for name in names if name.strip("/") == (stream or "").strip("/")]
    matches = exact or [name for name in names if (stream or "").lower() in name.lower()]
    if len(matches) != 1:
        count = "several topics" if matches else "no such topic"
        raise DecodeError(f"has {count} of images; choose with --stream from {', '.join(names)}")
    return matches[0]
