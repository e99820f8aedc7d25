"""Outputs that keep every frame's exact time: a folder of PNGs, and npz."""

from contextlib import ExitStack

import numpy as np

from evrecon.errors import OptionError
from evrecon.events import Array
from evrecon.npz import NpzWriter
from evrecon.png import encode_png
from evrecon.video.levels import quantised, white_of
from evrecon.video.timing import comment_of
from evrecon.video.writer import Settings, Writer

NPZ_FORMAT_VERSION = 1
"""A recording's npz also opens as frames, so this must keep up with `formats.layout`."""

PNG_NAME = "frame_{:08d}.png"
KALIBR_NAME = "{:019d}.png"
TIMESTAMPS_NAME = "timestamps.txt"


class PngFolder(Writer):
    """Numbered pictures, and a list of their names and times in seconds."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._times = (settings.path / TIMESTAMPS_NAME).open("w", encoding="ascii", newline="\n")
        self._count = 0
        self._comment = comment_of({}, settings.frames_used) if settings.frames_used else ""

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
        (self.settings.path / name).write_bytes(encode_png(prepared, self._comment))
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
        if self.settings.frames_used:
            self._archive.put("frames_used", self.settings.frames_used)
        self._open.close()

    def close(self) -> None:
        self._open.close()
