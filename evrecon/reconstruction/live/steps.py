"""The live engine's steps, and the few most recent ones as arrays for the anchor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evrecon.events import Array, Events
from evrecon.jit import kernel


class Step(NamedTuple):
    """The events with `start < t <= end`, and where they leave each pixel.

    number : 0 for the empty step that stands for the state before any event
    level : (H, W) float32, in thresholds;  counts : (H, W) uint16, running, so they wrap
    """

    number: int
    start: int
    end: int
    events: Events
    level: Array
    counts: Array

    @staticmethod
    def origin(t: int, shape: tuple[int, int]) -> "Step":
        return Step(0, t - 1, t, Events.empty(), np.zeros(shape, "f4"), np.zeros(shape, "u2"))

    def followed_by(self, events: Events, end: int, thresholds: Array) -> "Step":
        level, counts = self.level.copy(), self.counts.copy()
        _add(events.x, events.y, events.p, thresholds, level, counts)
        return Step(self.number + 1, self.end, end, events, level, counts)


def stacked(steps: Sequence[Step], name: str) -> Array:
    """One of the steps' planes, as (H, n, W)."""
    return np.stack([getattr(step, name) for step in steps], 1)


@kernel
def _add(x: Array, y: Array, p: Array, thresholds: Array, level: Array, counts: Array) -> None:
    for i in range(len(x)):
        step = thresholds[y[i], x[i], np.uint8(p[i] > 0)]
        level[y[i], x[i]] += step
        counts[y[i], x[i]] += step != 0
