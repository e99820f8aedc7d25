"""A real sensor's picture: the curves, plus a correction that the anchor gives at some instants."""

from dataclasses import dataclass

import numpy as np

from evrecon.events import Array
from evrecon.jit import fast_kernel
from evrecon.parallel import Workers
from evrecon.reconstruction import motion
from evrecon.reconstruction.anchor import Anchor
from evrecon.reconstruction.curves import Hold
from evrecon.reconstruction.rows import ROWS_A_TASK
from evrecon.reconstruction.settings import Effort

F32 = np.float32

FEWEST_LINKS = 6
EARLY_CYCLES = 2
"""The pictures are good enough for flow after this many, and the rest know its direction."""


@dataclass(frozen=True, eq=False)
class AnchoredPictures:
    """instants : (n,) int64
    correction : (H, n, W) float32
    counts : (H, n, W) uint16, running event counts
    """

    curves: Hold
    instants: Array
    correction: Array
    counts: Array

    def sample(self, times: Array, top: int, bottom: int) -> Array:
        values, counts = self.curves.sample(times, top, bottom)
        self.correct(times, top, counts, values)
        return values

    def correct(self, times: Array, top: int, counts: Array, values: Array) -> None:
        """Add the correction to the curves' values for the rows from `top` on."""
        before = (
            np.minimum(np.searchsorted(self.instants, times, "right"), len(self.instants) - 1) - 1
        )
        share = ((times - self.instants[before]) / np.diff(self.instants)[before]).astype(F32)
        _correct(self.correction[top:], self.counts[top:], before, share, counts, values)


def anchor_curves(
    curves: Hold, instants: Array, effort: Effort, workers: Workers
) -> tuple[AnchoredPictures, Array]:
    """The anchored pictures, and (H, n, W) samples of them at their own instants.

    What the anchor adds changes slowly, so its many cycles are spent on every few steps only.
    """
    values, counts = curves.sample_all(instants, workers)
    steps, alive = len(instants) - 1, curves.rows.steps[..., 1] > 0
    links = max(min(steps, FEWEST_LINKS), round(steps / effort.stride))
    chosen = np.linspace(0, steps, links + 1).round().astype(np.int64)
    sparse, known = values.take(chosen, 1), counts.take(chosen, 1)
    anchor = Anchor(sparse, counts, chosen, alive, workers)

    def result() -> AnchoredPictures:
        return AnchoredPictures(curves, instants[chosen], anchor.pictures - sparse, known)

    def at_every_step() -> Array:
        pictures, out = result(), np.empty_like(values)

        def fill(top: int, bottom: int) -> None:
            out[top:bottom] = values[top:bottom]
            pictures.correct(instants, top, counts[top:bottom], out[top:bottom])

        workers.over(len(out), ROWS_A_TASK, fill)
        return out

    if not effort.flow or min(alive.shape) < motion.SMALLEST_SIDE:
        anchor.improve(effort.cycles)
        return result(), anchor.pictures
    anchor.improve(EARLY_CYCLES)
    flows = motion.find_flows(at_every_step(), workers)
    anchor.follow(motion.horizontal_share(flows, chosen))
    anchor.improve(effort.cycles - EARLY_CYCLES)
    keys = motion.average_along(at_every_step(), flows, workers)
    return AnchoredPictures(curves, instants, np.subtract(keys, values, out=values), counts), keys


@fast_kernel
def _correct(
    correction: Array, known: Array, before: Array, share: Array, counts: Array, values: Array
) -> None:
    """Add the correction, which moves from one instant's to the next's with a pixel's events, as
    they bring the error, and only a little with time."""
    height, count, width = values.shape
    for y in range(height):
        for n in range(count):
            k, by_time = before[n], F32(0.5) * share[n]
            old, new, first, last = (
                correction[y, k],
                correction[y, k + 1],
                known[y, k],
                known[y, k + 1],
            )
            value, now = values[y, n], counts[y, n]
            for x in range(width):
                done, total = F32(np.uint16(now[x] - first[x])), F32(np.uint16(last[x] - first[x]))
                value[x] += old[x] + (new[x] - old[x]) * (done + by_time) / (total + F32(0.5))
