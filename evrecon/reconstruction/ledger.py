"""Sums of events beyond a window, which tie it to a distant frame or to the start."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evrecon.events import Array
from evrecon.jit import kernel
from evrecon.reconstruction.stream import Stream
from evrecon.reconstruction.survey import count_events


@dataclass(frozen=True, eq=False)
class Opening:
    """The state at a window's start.

    level : (H, W) float32
    polarity : (H, W) int8, of each pixel's last event; None if the recording starts here
    first : (H, W) float32, the level at the recording's start
    """

    level: Array
    polarity: Array | None
    first: Array


class Ledger:
    """Counts events, forwards only. Whole counts make the levels the same by any route."""

    def __init__(self, recording: Stream, steps: Array, start: int, first: Array) -> None:
        self._recording, self._steps, self._start, self._first = recording, steps, start, first
        self._counts = np.zeros(steps.shape, np.int64)
        self._polarity = np.zeros(steps.shape[:2], np.int8)
        self._now = start

    def before(self, t: int) -> Opening:
        """The state that the events earlier than `t` leave."""
        for events in self._recording.packets(self._now, t):
            _enter(events.x, events.y, events.p, self._counts, self._polarity)
        self._now = t
        polarity = self._polarity.copy() if t > self._start else None
        return Opening(_level(self._counts, self._steps) + self._first, polarity, self._first)


class Stretch(NamedTuple):
    """What the events of some span add to each pixel's level, and their count: (H, W) float32."""

    level: Array
    events: Array


class SlidingSum:
    """Sums the events of spans whose ends only move forwards, reading each event at most twice."""

    def __init__(self, recording: Stream, steps: Array) -> None:
        self._recording, self._steps = recording, steps
        self._counts = np.zeros(steps.shape, np.int64)
        self._span: tuple[int, int] | None = None

    def over(self, start: int, end: int) -> Stretch:
        if self._span is None or start >= self._span[1]:
            self._counts.fill(0)
            self._span = start, start
        self._counts += self._count(self._span[1], end) - self._count(self._span[0], start)
        self._span = start, end
        count = self._counts.sum(2) * (self._steps[..., 1] > 0)
        return Stretch(_level(self._counts, self._steps), count.astype(np.float32))

    def _count(self, start: int, end: int) -> Array:
        counts = np.zeros_like(self._counts)
        for events in self._recording.packets(start, end):
            count_events(events, counts)
        return counts


def _level(counts: Array, steps: Array) -> Array:
    return np.asarray(np.einsum("yxp,yxp->yx", counts, steps), np.float32)


@kernel
def _enter(x: Array, y: Array, p: Array, counts: Array, polarity: Array) -> None:
    for i in range(len(x)):
        counts[y[i], x[i], np.uint8(p[i] > 0)] += 1
        polarity[y[i], x[i]] = p[i]
