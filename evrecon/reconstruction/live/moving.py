"""The moving camera's anchor over a sliding window, started from its last solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evrecon.events import Array
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import flow
from evrecon.reconstruction.anchor.correction import Correction
from evrecon.reconstruction.anchor.objective import Anchor
from evrecon.reconstruction.live.steps import Step, stacked


@dataclass
class LiveEffort:
    """links, stride : of the window, and the steps in a link
    every, cycles : the steps from one solve to the next, and the multigrid cycles in each
    descents : the iterations with the motion term
    flow : whether pictures are averaged along the optical flow
    knots : of the splines in each step
    """

    links: int
    stride: int
    every: int
    cycles: int
    descents: int
    flow: bool
    knots: int


OPENING_STEPS, OPENING_CYCLES = 10, 4
"""The first steps have no solution to start from, and get more cycles."""


class SlidingAnchor:
    """`picture` is that of the step `since`, which opens the first window."""

    def __init__(self, since: Step, picture: Array) -> None:
        self._first = self._solved = since.number
        offsets = np.stack([picture - since.level] * 2, 1)
        numbers = np.array([since.number - 1, since.number])
        self._offsets = Correction(numbers, offsets, stacked([since] * 2, "counts"))
        self._last = since
        self._horizontal = 0.5

    def update(
        self, steps: Sequence[Step], alive: Array, effort: LiveEffort, workers: Workers
    ) -> None:
        now = steps[-1].number
        age = now - self._first
        if age > OPENING_STEPS and now - self._solved < effort.every:
            return
        stride = min(effort.stride, 1 << ((age - 1) // effort.links).bit_length())
        numbers = np.r_[self._first : now : stride, now][-effort.links - 1 :]
        numbers = numbers[numbers >= steps[0].number]
        window = steps[numbers[0] - steps[0].number :]
        keys = [window[k] for k in numbers - numbers[0]]
        levels, known = stacked(keys, "level"), stacked(keys, "counts")
        anchor = Anchor.posed(levels, stacked(window, "counts"), numbers - numbers[0], alive, workers)
        anchor.pictures[:] = levels + self._offsets_at(keys)
        anchor.follow(np.full(len(keys), self._horizontal))
        anchor.improve(max(effort.cycles, OPENING_CYCLES * (age <= OPENING_STEPS)))
        if effort.descents and min(alive.shape) >= flow.SMALLEST_SIDE:
            flows = flow.find_fine_flows(anchor.pictures, workers)
            anchor.improve_along(flows, np.diff(known, axis=1), effort.descents)
        self._offsets = Correction(numbers, anchor.pictures - levels, known)
        self._solved, self._last = now, steps[-1]

    def picture(self, step: Step) -> Array:
        return np.asarray(step.level + self._offsets_at([step])[:, 0])

    def follow(self, horizontal: float) -> None:
        self._horizontal += 0.15 * (horizontal - self._horizontal)

    def _offsets_at(self, steps: list[Step]) -> Array:
        """Beyond the last key, they stay as they are there."""
        steps = [step if step.number < self._solved else self._last for step in steps]
        counts = stacked(steps, "counts")
        out = np.zeros(counts.shape, np.float32)
        self._offsets.add(np.array([step.number for step in steps]), 0, counts, out)
        return out
