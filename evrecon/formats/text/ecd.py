"""A folder as the Event-Camera Dataset has them: `events.txt`, and perhaps `images.txt`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from evrecon.events import Array
from evrecon.formats.reader import (
    HEAD_BYTES,
    MAX_SIDE,
    Chunk,
    DecodeError,
    Header,
    Parts,
    ReadOptions,
    StoredFrame,
)
from evrecon.formats.text import reading
from evrecon.formats.text.layout import decode
from evrecon.formats.text.lines import locate
from evrecon.formats.text.parser import MAX_SECONDS

EVENTS, IMAGES = "events.txt", "images.txt"
MAX_PICTURE_BYTES = 1 << 29
_ROW = re.compile(r"(-?\d{1,20}(?:\.\d{0,30})?(?:[eE][-+]?\d{1,2})?)[\s,;]+([^\0]+)", re.ASCII)
_PNG = b"\x89PNG\r\n\x1a\n"


def _inside(folder: Path, name: str) -> Path:
    file = (folder / name.replace("\\", "/")).resolve()
    if not file.is_relative_to(folder.resolve()):
        raise DecodeError(f"{IMAGES} names {name!r}, outside the folder; move the picture into it")
    return file


def _load(folder: Path, name: str, size: tuple[int, int] | None) -> Array:
    import cv2

    file, image = _inside(folder, name), None
    if file.is_file() and 0 < file.stat().st_size <= MAX_PICTURE_BYTES:
        data = file.read_bytes()
        sides = int.from_bytes(data[16:20]), int.from_bytes(data[20:24])
        if not data.startswith(_PNG) or max(sides) <= MAX_SIDE:
            try:
                flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
                image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
            except cv2.error:
                image = None
    if image is None:
        raise DecodeError(f"{name!r} is missing or damaged; replace it, or remove it from {IMAGES}")
    if size not in (None, image.shape[1::-1]):
        raise DecodeError(f"{name!r} differs in size from the first; remove it from {IMAGES}")
    return image if image.ndim == 2 else np.ascontiguousarray(image[..., 2::-1])


def _listed(folder: Path, shift: int) -> Iterator[tuple[int, str]]:
    """Each picture's time in µs and its name. Times have the events' unit, or else are seconds."""
    number = 0
    for block in locate(folder / IMAGES)[0].blocks(0, HEAD_BYTES):
        for line in map(decode, (block.lines + block.tail).splitlines()):
            number += 1
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            row = _ROW.fullmatch(line.strip())
            t = Decimal(row[1]).scaleb(6 if "." in row[1] else shift) if row else None
            if row is None or t is None or abs(t) >= MAX_SECONDS * 10**6:
                raise DecodeError(f"line {number} of {IMAGES} is not a time and a file; mend it")
            yield int(t.quantize(1, ROUND_HALF_UP)), row[2].strip('"')


@dataclass(frozen=True)
class FolderReader:
    """The frames come first, all in one chunk that holds no pixels. Its bookmark is ()."""

    header: Header
    folder: Path
    events: reading.TextReader
    frame_size: tuple[int, int] | None

    def chunks(self, bookmark: Any, parts: Parts) -> Iterator[Chunk]:
        if not bookmark and self.frame_size:
            listed = _listed(self.folder, self.events.layout.dialect.shift)
            frames = [
                StoredFrame(
                    t, 0, self.frame_size, partial(_load, self.folder, name, self.frame_size)
                )
                for t, name in (listed if Parts.FRAMES in parts else ())
            ]
            yield Chunk((), 1e-9, frames=frames)
        try:
            yield from self.events.chunks(bookmark or None, parts)
        except DecodeError as error:
            raise DecodeError(f"{EVENTS}: {error}") from None


def open_reader(path: Path, options: ReadOptions) -> FolderReader:
    """The sensor has the size of the first picture, unless the events state one."""
    if not (path / EVENTS).is_file():
        raise DecodeError(f"has no {EVENTS}; give the folder that holds it")
    try:
        events = reading.open_reader(path / EVENTS, options)
    except DecodeError as error:
        raise DecodeError(f"{EVENTS}: {error}") from None
    header, size = replace(events.header, format="ecd"), None
    listed = _listed(path, events.layout.dialect.shift) if (path / IMAGES).is_file() else iter(())
    if first := next(listed, None):
        if _inside(path, first[1]).exists():
            height, width = _load(path, first[1], None).shape[:2]
            size = width, height
            header = replace(header, size=header.size or size, may_have_frames=True)
        else:
            note = f"{IMAGES} names {first[1]!r}, which is missing, so no frames were read"
            header = replace(header, notes=(*header.notes, note))
    return FolderReader(header, path, events, size)
