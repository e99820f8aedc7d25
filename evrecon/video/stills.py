"""Outputs that keep every frame's exact time: a folder of PNGs, and npz."""

import struct
import zlib
from contextlib import ExitStack

import numpy as np

from evrecon.errors import OptionError
from evrecon.events import Array
from evrecon.npz import NpzWriter
from evrecon.video.levels import quantised, white_of
from evrecon.video.writer import Settings, Writer

NPZ_FORMAT_VERSION = 1
"""A recording's npz also opens as frames, so this must keep up with `formats.layout`."""

PNG_NAME = "frame_{:08d}.png"
KALIBR_NAME = "{:019d}.png"
TIMESTAMPS_NAME = "timestamps.txt"

_PNG_FILTER_UP = 2


def _png_chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def _png(image: Array) -> bytes:
    """The file for a contiguous picture of big-endian samples."""
    height, width = image.shape[:2]
    rows = image.reshape(height, -1).view(np.uint8)
    lines = np.full((height, 1 + rows.shape[1]), _PNG_FILTER_UP, np.uint8)
    lines[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    colour_type = 2 if image.ndim == 3 else 0
    header = struct.pack(">2I5B", width, height, 8 * image.itemsize, colour_type, 0, 0, 0)
    return (
        b"\x89PNG\r\n\x1a\n"
        + _png_chunk(b"IHDR", header)
        + _png_chunk(b"IDAT", packer.compress(lines.data) + packer.flush())
        + _png_chunk(b"IEND", b"")
    )


class PngFolder(Writer):
    """Numbered pictures, and a list of their names and times in seconds."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._times = (settings.path / TIMESTAMPS_NAME).open("w", encoding="ascii", newline="\n")
        self._count = 0

    def prepare(self, image: Array) -> Array:
        return quantised(image, ">u2" if self.settings.bits == 16 else "u1")

    def write(self, t: int, prepared: Array) -> None:
        name = PNG_NAME.format(self._count)
        if self.settings.kalibr:
            name = KALIBR_NAME.format(1000 * t)
            if t < 0 or (self.settings.path / name).exists():
                raise OptionError(
                    f"a frame is at {t} µs, but --kalibr needs different times of 0 or more; "
                    "choose other --times"
                )
        (self.settings.path / name).write_bytes(_png(prepared))
        seconds, microseconds = divmod(abs(t), 1_000_000)
        self._times.write(f"{name} {'-' if t < 0 else ''}{seconds}.{microseconds:06d}\n")
        self._count += 1

    def finish(self, comment: str) -> None:
        self._times.close()

    def close(self) -> None:
        self._times.close()


class NpzFrames(Writer):
    """`frames` as float32 and `frame_t` in microseconds."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._open = ExitStack()
        self._archive = self._open.enter_context(NpzWriter(settings.path))

    def prepare(self, image: Array) -> Array:
        frame = np.array(image, np.float32, order="C")
        if image.dtype.kind == "u":
            frame /= white_of(image.dtype)
        return frame

    def write(self, t: int, prepared: Array) -> None:
        self._archive.append("frames", prepared[np.newaxis])
        self._archive.append("frame_t", np.array([t], np.int64))

    def finish(self, comment: str) -> None:
        self._archive.put("format_version", NPZ_FORMAT_VERSION)
        if self.settings.raw:
            self._archive.put("raw", True)
        self._open.close()

    def close(self) -> None:
        self._open.close()
