"""Where each pixel of an ideal sensor stands: the sum of all its events so far."""

from dataclasses import dataclass

import numpy as np

from evrecon.events import Array
from evrecon.formats import Recording
from evrecon.jit import kernel


@dataclass(frozen=True, eq=False)
class Opening:
    """At a window's start: (H, W) float32 levels, and int8 last polarities, or None at first."""

    level: Array
    polarity: Array | None


class Ledger:
    """Counts events, forwards only. Whole counts make the levels the same by any route."""

    def __init__(self, recording: Recording, steps: Array, start: int) -> None:
        self._recording, self._steps, self._start = recording, steps, start
        self._counts = np.zeros(steps.shape, np.int64)
        self._polarity = np.zeros(steps.shape[:2], np.int8)
        self._now = start

    def before(self, t: int) -> Opening:
        """The state that the events earlier than `t` leave."""
        for events in self._recording.packets(self._now, t):
            _enter(events.x, events.y, events.p, self._counts, self._polarity)
        self._now = t
        level = np.einsum("yxp,yxp->yx", self._counts, self._steps).astype(np.float32)
        return Opening(level, self._polarity.copy() if t > self._start else None)


@kernel
def _enter(x: Array, y: Array, p: Array, counts: Array, polarity: Array) -> None:
    for i in range(len(x)):
        counts[y[i], x[i], np.uint8(p[i] > 0)] += 1
        polarity[y[i], x[i]] = p[i]
