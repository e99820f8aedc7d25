"""The fixed camera's passes, closed by a fixed-lag smoother over the last few steps."""

from collections.abc import Sequence

import numpy as np

from evrecon.events import Array
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor.passes import State, close_passes
from evrecon.reconstruction.live.moving import LiveEffort
from evrecon.reconstruction.live.steps import Step, stacked

LAG = 12
EVERY = 2

class SlidingPasses:
    """`picture`, that of the step `since`, becomes the background."""

    def __init__(self, since: Step, picture: Array) -> None:
        self.background, self._first = picture, since.number
        self._start = State(picture * 0, picture * 0, 0.0)
        self._offsets = {since.number: picture - since.level}

    def update(self, steps: Sequence[Step], alive: Array, effort: LiveEffort, workers: Workers) -> None:
        window = steps[max(self._first - steps[0].number, 0) :]
        if len(window) > 4 and window[-1].number - max(self._offsets) < EVERY: return
        values = stacked(window, "level") - window[0].level[:, None]
        dropped = max(len(window) - LAG, 0)
        passes = close_passes(values, stacked(window, "counts"), self._start, dropped, workers)
        self._offsets = {s.number: values[:, k] + passes.light[k] + self.background - s.level for k, s in enumerate(window)}
        if dropped:
            self._start, self._first = passes.handover, window[dropped].number

    def picture(self, step: Step) -> Array:
        return step.level + self._offsets[min(step.number, max(self._offsets))]
