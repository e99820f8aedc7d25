"""A real sensor's picture between the anchor's instants."""

from dataclasses import dataclass

import numpy as np

from evrecon.events import Array
from evrecon.jit import fast_kernel
from evrecon.reconstruction.curves import Hold
from evrecon.reconstruction.timeline import Window

F32 = np.float32


@dataclass(frozen=True, eq=False)
class AnchoredPictures:
    """The curves, and what the anchor adds to them at the window's instants.

    correction : (H, instants, W) float32
    counts : (H, instants, W) uint16, running event counts
    """

    window: Window
    curves: Hold
    correction: Array
    counts: Array

    def sample(self, times: Array, top: int, bottom: int) -> Array:
        places = self.window.places_of(times)
        before = np.minimum(places.astype(np.int64), len(self.window.instants) - 2)
        values, counts = self.curves.sample(times, top, bottom)
        rows, share = slice(top, bottom), (places - before).astype(F32)
        _correct(self.correction[rows], self.counts[rows], before, share, counts, values)
        return values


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
