"""What one complete pass learns of a recording: totals, and where in the file each time lies."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from evrecon.events import TRIGGER_DTYPE, Array, Events
from evrecon.formats.cleaning import MAX_TIME, Sorter, clean, sorted_warning
from evrecon.formats.reader import MAX_SIDE, Chunk, DecodeError

LOOK_AHEAD = 1 << 18
"""An event is put in its place if at most this many later ones come before it in the file."""

MAX_LATE = 1000
"""Up to this many events too late to sort are dropped. With more, the file is refused."""

SPAN_DTYPE = np.dtype([("t_min", np.int64), ("t_max", np.int64), ("floor", np.int64)])
FRAME_DTYPE = np.dtype([("t", np.int64), ("chunk", np.int64), ("place", np.int64)])


@dataclass(frozen=True)
class Summary:
    """Totals over the usable part of a recording. With no events, both times are None."""

    count: int
    on_count: int
    t_first: int | None
    t_last: int | None
    frame_count: int
    trigger_count: int


@dataclass(frozen=True)
class Index:
    """The outcome of a pass.

    extent : the smallest (width, height) that holds every event
    bookmarks, spans : for each chunk, its bookmark, the times of its first and last usable events,
        and the time before which its events came too late
    frames : for each usable frame, its time, its chunk and its place in that chunk
    """

    summary: Summary
    extent: tuple[int, int]
    bookmarks: list[Any]
    spans: Array
    frames: Array
    triggers: Array
    warnings: tuple[str, ...]


class IndexBuilder:
    """Cleans and sorts the chunks of a pass from the top, and keeps the accounts."""

    def __init__(self, size: tuple[int, int] | None) -> None:
        self._size = size
        self._sorter = Sorter()
        self._bookmarks: list[Any] = []
        self._spans: list[tuple[int, int, int]] = []
        self._frames: list[tuple[int, int, int]] = []
        self._triggers = [np.empty(0, TRIGGER_DTYPE)]
        self._warnings: dict[str, None] = {}
        self._extent = (1, 1)
        self._count = self._on_count = self._outside = self._late = 0
        self._misfit_frames = self._unordered_frames = 0

    def add(self, chunk: Chunk) -> Iterator[Events]:
        """Take the next chunk in, and give the packets whose place is now settled."""
        self._add_frames(chunk)
        if len(chunk.triggers):
            self._triggers.append(chunk.triggers)
        if chunk.warning:
            self._warnings[chunk.warning] = None
        self._bookmarks.append(chunk.bookmark)
        self._add_events(chunk.events)
        return self._sorter.release(keep=LOOK_AHEAD)

    def rest(self) -> Iterator[Events]:
        """The packets still held after the last chunk."""
        return self._sorter.release()

    def finish(self) -> Index:
        """The index of the chunks added."""
        spans = np.array(self._spans, SPAN_DTYPE)
        triggers = np.concatenate(self._triggers)
        if self._sorter.disorder_us:
            self._warnings[sorted_warning(self._sorter.disorder_us)] = None
        summary = Summary(
            self._count,
            self._on_count,
            int(spans["t_min"].min()) if self._count else None,
            int(spans["t_max"].max()) if self._count else None,
            len(self._frames),
            len(triggers),
        )
        return Index(
            summary,
            self._extent,
            self._bookmarks,
            spans,
            np.array(self._frames, FRAME_DTYPE),
            triggers[np.argsort(triggers["t"], kind="stable")],
            (*self._warnings, *self._losses()),
        )

    def _add_events(self, raw: Events) -> None:
        floor = self._sorter.floor
        events, found, outside, late = clean(raw, self._size or (MAX_SIDE, MAX_SIDE), floor)
        self._outside += outside
        self._late += late
        if self._late > MAX_LATE:
            raise DecodeError(
                f"time goes back from beyond {floor} to {raw.t.min()} µs, too far to sort; "
                "split the recording where its clock was reset, or sort its events by time"
            )
        if found is None:
            self._spans.append((MAX_TIME, -MAX_TIME, floor))
            return
        self._spans.append((found.t_min, found.t_max, floor))
        self._count += len(events)
        self._on_count += found.on_count
        self._extent = max(self._extent[0], found.x_max + 1), max(self._extent[1], found.y_max + 1)
        self._sorter.add(events, found)

    def _add_frames(self, chunk: Chunk) -> None:
        for place, frame in enumerate(chunk.frames):
            if abs(frame.t) >= MAX_TIME:
                raise DecodeError("a frame's time is beyond any clock; the file is damaged")
            if frame.size != self._size:
                self._misfit_frames += 1
            elif self._frames and frame.t <= self._frames[-1][0]:
                self._unordered_frames += 1
            else:
                self._frames.append((frame.t, len(self._bookmarks), place))

    def _losses(self) -> list[str]:
        width, height = self._size or (MAX_SIDE, MAX_SIDE)
        losses = (
            (self._outside, "event", f"outside the {width}x{height} sensor"),
            (self._late, "event", "too far out of time order to sort"),
            (self._misfit_frames, "frame", "of another size than the sensor"),
            (self._unordered_frames, "frame", "out of time order"),
        )
        return [f"dropped {n} {what}{'s' * (n > 1)} {why}" for n, what, why in losses if n]
