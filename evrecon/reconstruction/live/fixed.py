"""The fixed camera's passes, closed by a fixed-lag smoother over the last few steps."""

from collections.abc import Sequence

from evrecon.events import Array
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor.passes import State, close_passes
from evrecon.reconstruction.live.effort import LiveEffort
from evrecon.reconstruction.live.steps import Step, levels, stacked

LAG = 12
EVERY = 2


class SlidingPasses:
    """`picture`, that of the step `since`, becomes the background."""

    def __init__(self, since: Step, picture: Array) -> None:
        self.background, self._first = picture, since.number
        self._start = State(picture * 0, picture * 0, 0.0)
        self._steps: Sequence[Step] = [since]
        self._pictures = picture[:, None]

    def update(
        self, steps: Sequence[Step], thresholds: Array, effort: LiveEffort, workers: Workers
    ) -> None:
        window = steps[max(self._first - steps[0].number, 0) :]
        if len(window) > 4 and window[-1].number - self._steps[-1].number < EVERY:
            return
        values = levels(window, thresholds)
        dropped = max(len(window) - LAG, 0)
        passes = close_passes(values, stacked(window, "counts"), self._start, dropped, workers)
        self._steps, self._pictures = (
            window,
            values + passes.light[:, None] + self.background[:, None],
        )
        if dropped:
            self._start, self._first = passes.handover, window[dropped].number

    def picture(self, step: Step, thresholds: Array) -> Array:
        k = min(step.number - self._steps[0].number, len(self._steps) - 1)
        return self._pictures[:, k] + step.change_since(self._steps[k], thresholds)
