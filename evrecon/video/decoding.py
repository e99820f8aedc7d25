"""Video files, read through PyAV."""

import json
import os
import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from evrecon.errors import FormatError
from evrecon.events import Array
from evrecon.video.source import Pictures, Video
from evrecon.video.timing import FORMAT_VERSION

# FFmpeg is handed an open file and may use no protocol, so a playlist can lead nowhere.
_NO_PROTOCOL = {"protocol_whitelist": "none"}
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}  # FFmpeg would draw their characters.
_LIMITED_RANGE = 1
_GIF_TAIL = 300
_GIF_COMMENT = b"\x21\xfe"


class MovieVideo(Video):
    """The first moving picture of a file. Its clock starts at its first frame."""

    def __init__(self, name: str, path: Path, *, own_times: bool) -> None:
        super().__init__(name, path)
        self._file = path
        self._crop: tuple[int, int] | None = None
        with self._opened() as (container, stream):
            tags = {key.lower(): value for key, value in container.metadata.items()}
            comment = _gif_comment(path) if container.format.name == "gif" else tags.get("comment")
            self._survey(container, stream)
        with self._opened() as (container, stream):
            first = next(container.decode(stream), None)
            if first is None:
                raise FormatError(f"{name}: holds no frame that can be decoded; copy it again")
            self._take_size(_Converter().image(first))
        self._restore(comment or "", own_times)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        unknown = f"{self.name}: is no video, or is damaged"
        remedy = "give a video file, a folder of pictures, or frames in .npz"
        try:
            with (
                self._file.open("rb") as file,
                av.open(file, "r", options=dict(_NO_PROTOCOL), metadata_errors="replace") as opened,
            ):
                cover = av.stream.Disposition.attached_pic
                streams = [each for each in opened.streams.video if not each.disposition & cover]
                if not streams or opened.format.name in _TEXT_FORMATS:
                    raise FormatError(f"{unknown}; {remedy}")
                streams[0].thread_type = "AUTO"
                yield opened, streams[0]
        except (av.FFmpegError, OSError) as error:
            raise FormatError(f"{unknown} ({error.strerror}); {remedy}") from None

    def _survey(self, container: Any, stream: Any) -> None:
        """Count the frames and look at their times, without decoding any."""
        stamps, self.count, stored = array("q"), 0, 0
        try:
            for packet in container.demux(stream):
                if container.format.name == "gif" and _is_closing_comment(bytes(packet)):
                    break
                stored += packet.size > 0
                if packet.size and not packet.is_discard:
                    self.count += 1
                    if packet.pts is not None:
                        stamps.append(packet.pts)
        except av.FFmpegError:
            pass  # Decoding meets the same damage, and says so.
        self.timed = len(stamps) > 0
        if not self.timed:
            return
        seconds = (np.sort(stamps) - min(stamps)) * float(stream.time_base)
        if stored < stream.frames and "mp4" in container.format.name:
            self._warn(f"is cut short: {stored:,} of its {stream.frames:,} frames are there")
        elif len(stamps) > 1 and _ends_early(stream, max(stamps), np.diff(seconds).max()):
            self._warn(f"is cut short after {stored:,} frames")
        # Matroska rounds to 1 ms. If that is all that is uneven, the stated rate is more exact.
        if stream.average_rate and len(stamps) == self.count:
            steady = np.arange(len(stamps)) / float(stream.average_rate)
            if np.abs(seconds - steady).max() <= 0.501 * stream.time_base:
                self.set_rate(float(stream.average_rate))

    def _restore(self, comment: str, own_times: bool) -> None:
        """Take the size and the recording's times from a video that evrecon wrote."""
        try:
            facts = json.loads(comment)
            if facts["format"] != "evrecon":
                return
            newer = facts["format_version"] > FORMAT_VERSION
            if not newer:
                first, last = int(facts["first_us"]), int(facts["last_us"])
                fps, (width, height) = float(facts["fps"] or 0), map(int, facts["size"])
                steps = round((last - first) * fps / 1e6)
        except (ValueError, KeyError, TypeError, OverflowError):
            return
        if newer:
            raise FormatError(f"{self.name}: was written by a newer evrecon; upgrade evrecon")
        if self.size == (width + width % 2, height + height % 2):
            self.size = self._crop = (width, height)
        if not own_times:
            return
        if not fps:
            self.timed, self._fps = False, None
            self.notes.append("the video does not hold its frames' uneven recording times")
        elif steps + 1 == self.count:
            offsets = np.rint(np.arange(steps + 1) * 1e6 / fps).astype(np.int64)
            self.set_times(first + offsets, "its metadata")
        else:
            self.notes.append(
                "the video was cut after evrecon wrote it, so playback times are used"
            )

    def _pictures(self) -> Pictures:
        converter, origin, done = _Converter(), None, 0
        with self._opened() as (container, stream):
            gif = container.format.name == "gif"
            try:
                for frame in islice(container.decode(stream), self.count if gif else None):
                    t = None
                    if frame.pts is not None:
                        origin = frame.pts if origin is None else origin
                        t = round((frame.pts - origin) * stream.time_base * 10**6)
                    if frame.is_corrupt:
                        self._warn("has damaged frames, which the decoder patched")
                    image = converter.image(frame)
                    yield t, image[: self._crop[1], : self._crop[0]] if self._crop else image
                    done += 1
            except av.FFmpegError as error:
                self._warn(f"is damaged ({error.strerror}); only {done:,} frames were read")
                return
        if done < (self.count or 0):
            self._warn(f"has {self.count:,} frames, of which only {done:,} could be decoded")

    def _warn(self, problem: str) -> None:
        if (line := f"{self.name}: {problem}") not in self.warnings:
            self.warnings.append(line)


class _Converter:
    """Decoded frames as upright arrays that use their type's whole range."""

    def __init__(self) -> None:
        self._reformatter = VideoReformatter()

    def image(self, frame: Any) -> Array:
        parts = [part for part in frame.format.components if not part.is_alpha]
        bits = max(part.bits for part in parts)
        if len(parts) == 1 and not frame.format.has_palette:
            image = self._convert(frame, "gray16le" if bits > 8 else "gray")
        else:
            image = self._convert(frame, "rgb48le" if bits > 8 else "rgb24")
        turns = round(frame.rotation / 90) % 4
        return np.ascontiguousarray(np.rot90(image, turns)) if turns else image

    def _convert(self, frame: Any, layout: str) -> Array:
        options: dict[str, Any] = {"format": layout}
        if layout.startswith("gray") and frame.color_range == _LIMITED_RANGE:
            grey = self._reformatter.reformat(frame, **options).to_ndarray()
            white = np.iinfo(grey.dtype).max
            step = (white + 1) // 256
            stretched = (grey.astype(np.float32) - 16 * step) * (white / (219 * step))
            return np.rint(stretched.clip(0, white)).astype(grey.dtype)
        return self._reformatter.reformat(frame, **options).to_ndarray()


def _ends_early(stream: Any, last_pts: int, longest_gap: float) -> bool:
    """Whether a Matroska stream stops well before the length that it states."""
    stated = re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", ""))
    if not stated:
        return False
    length = int(stated[1]) * 3600 + int(stated[2]) * 60 + Fraction(stated[3])
    return bool(length - last_pts * stream.time_base > 2.5 * longest_gap)


def _is_closing_comment(packet: bytes) -> bool:
    """FFmpeg takes a comment after a GIF's last picture for one more frame."""
    return packet[:2] == _GIF_COMMENT and len(packet) == packet[2] + len(_GIF_COMMENT) + 3


def _gif_comment(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _GIF_TAIL, 0))
        found = re.search(rb'\{"format": "evrecon".*\}', file.read())
    return found[0].decode("ascii", "replace") if found else ""
