"""The moving camera's anchor over a sliding window, started from its last solution."""

from collections.abc import Sequence

import numpy as np

from evrecon.events import Array
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import flow
from evrecon.reconstruction.anchor.correction import Correction
from evrecon.reconstruction.anchor.objective import Anchor
from evrecon.reconstruction.live.effort import LiveEffort
from evrecon.reconstruction.live.steps import Step, levels, stacked

OPENING_STEPS, OPENING_CYCLES = 10, (4, 8)
"""The first steps have no solution to start from, and get more cycles."""


class SlidingAnchor:
    """`picture` is that of the step `since`, which opens the first window."""

    def __init__(self, since: Step, picture: Array) -> None:
        self._first = since.number
        self._keys, self._pictures = [since], picture[:, None]
        self._horizontal = 0.5

    def update(
        self, steps: Sequence[Step], thresholds: Array, effort: LiveEffort, workers: Workers
    ) -> None:
        now, alive = steps[-1].number, thresholds[..., 1] > 0
        age = now - self._first
        if age > OPENING_STEPS and now - self._keys[-1].number < effort.every:
            return
        stride = min(effort.stride, 1 << ((age - 1) // effort.links).bit_length())
        numbers = np.r_[self._first : now : stride, now][-effort.links - 1 :]
        numbers = numbers[numbers >= steps[0].number]
        window = steps[numbers[0] - steps[0].number :]
        keys = [window[k] for k in numbers - numbers[0]]
        values, counts = levels(keys, thresholds), stacked(window, "counts")
        anchor = Anchor.posed(values, counts, numbers - numbers[0], alive, workers)
        if age <= OPENING_STEPS:
            half = anchor.halved()
            half.improve(OPENING_CYCLES[0])
            anchor.start_from(half)
        else:
            for k, key in enumerate(keys):
                anchor.pictures[:, k] = self.picture(key, thresholds)
        anchor.follow(np.full(len(keys), self._horizontal))
        anchor.improve(max(effort.cycles, OPENING_CYCLES[1] * (age <= OPENING_STEPS)))
        if effort.descents and min(alive.shape) >= flow.SMALLEST_SIDE:
            flows = flow.find_fine_flows(anchor.pictures, workers)
            anchor.improve_along(flows, np.diff(stacked(keys, "counts"), axis=1), effort.descents)
        self._keys, self._pictures = keys, anchor.pictures

    def picture(self, step: Step, thresholds: Array) -> Array:
        """Between keys, the anchor's correction is interpolated; beyond the last, it is held."""
        numbers = np.array([key.number for key in self._keys])
        k = max(int(np.searchsorted(numbers, step.number, "right")) - 1, 0)
        pair = self._keys[k : k + 2]
        picture = self._pictures[:, k] + step.change_since(pair[0], thresholds)
        if len(pair) == 2 and step.number > numbers[k]:
            added = self._pictures[:, k : k + 2] - self._pictures[:, k, None]
            added[:, 1] -= pair[1].change_since(pair[0], thresholds)
            correction = Correction(numbers[k : k + 2], added, stacked(pair, "counts"))
            correction.add(np.array([step.number]), 0, step.counts[:, None], picture[:, None])
        return np.asarray(picture)

    def follow(self, motion: Array | None) -> None:
        """Learn the direction of the motion from the last step's flow."""
        if motion is not None:
            self._horizontal += 0.15 * (flow.horizontal_share([motion])[0] - self._horizontal)
