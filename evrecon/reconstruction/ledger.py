"""Where each pixel of an ideal sensor stands: the sum of all its events so far."""

from dataclasses import dataclass

import numpy as np

from evrecon.events import Array
from evrecon.formats import Recording
from evrecon.jit import kernel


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

    def __init__(self, recording: Recording, steps: Array, start: int, first: Array) -> None:
        self._recording, self._steps, self._start, self._first = recording, steps, start, first
        self._counts = np.zeros(steps.shape, np.int64)
        self._polarity = np.zeros(steps.shape[:2], np.int8)
        self._now = start

    def before(self, t: int) -> Opening:
        """The state that the events earlier than `t` leave."""
        for events in self._recording.packets(self._now, t):
            _enter(events.x, events.y, events.p, self._counts, self._polarity)
        self._now = t
        level = np.einsum("yxp,yxp->yx", self._counts, self._steps).astype(np.float32)
        polarity = self._polarity.copy() if t > self._start else None
        return Opening(level + self._first, polarity, self._first)


@kernel
def _enter(x: Array, y: Array, p: Array, counts: Array, polarity: Array) -> None:
    for i in range(len(x)):
        counts[y[i], x[i], np.uint8(p[i] > 0)] += 1
        polarity[y[i], x[i]] = p[i]
