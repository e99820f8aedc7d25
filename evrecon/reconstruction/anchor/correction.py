"""A real sensor's picture: the curves, plus a correction that the anchor gives at some instants."""

from dataclasses import dataclass

import numpy as np

from evrecon.events import Array
from evrecon.jit import fast_kernel
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import flow
from evrecon.reconstruction.anchor.objective import Anchor
from evrecon.reconstruction.curves.kinds import Hold
from evrecon.reconstruction.curves.rows import ROWS_A_TASK
from evrecon.reconstruction.settings import Effort

F32 = np.float32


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

    def parts(self, times: Array, top: int, bottom: int) -> tuple[Array, Array, Array]:
        """The curves, the running event counts and the pictures."""
        values, counts = self.curves.sample(times, top, bottom)
        pictures = values.copy()
        self.correct(times, top, counts, pictures)
        return values, counts, pictures

    def correct(self, times: Array, top: int, counts: Array, values: Array) -> None:
        """Add the correction to the curves' values for the rows from `top` on."""
        before = (
            np.minimum(np.searchsorted(self.instants, times, "right"), len(self.instants) - 1) - 1
        )
        share = ((times - self.instants[before]) / np.diff(self.instants)[before]).astype(F32)
        _correct(self.correction[top:], self.counts[top:], before, share, counts, values)


def anchor_curves(
    curves: Hold, instants: Array, effort: Effort, workers: Workers
) -> tuple[AnchoredPictures, Array, Array]:
    """The anchored pictures, the anchor's own (H, n, W), and their indices among the instants.

    What the anchor adds changes slowly, so its many cycles are spent on every few steps only.
    """
    steps, alive = len(instants) - 1, curves.rows.thresholds[..., 1] > 0
    links = max(min(steps, effort.links), round(steps / effort.stride))
    chosen = np.linspace(0, steps, links + 1).round().astype(np.int64)
    flowing = effort.flow and min(alive.shape) >= flow.SMALLEST_SIDE
    values, counts = _sample(curves, instants, slice(None) if flowing else chosen, workers)
    sparse = _take(values, chosen, workers) if flowing else values
    anchor = Anchor.posed(sparse, counts, chosen, alive, workers)
    correction = workers.memory.empty(sparse.shape)
    pictures = AnchoredPictures(
        curves, instants[chosen], correction, _take(counts, chosen, workers)
    )

    def corrected(top: int, bottom: int, out: Array) -> Array:
        pictures.correct(instants, top, counts[top:bottom], out)
        return out

    def adopt(keys: Array) -> Array:
        def subtract(top: int, end: int) -> None:
            np.subtract(keys[top:end], sparse[top:end], out=correction[top:end])

        workers.over(len(keys), 8 * ROWS_A_TASK, subtract)
        return keys

    half, full = effort.cycles
    anchor.start_from_half_size(half)
    if flowing:
        adopt(anchor.pictures)
        flows = flow.find_flows(
            lambda top, end: corrected(top, end, values[top:end].copy()), values.shape, workers
        )
        anchor.follow(flow.horizontal_share(flows, chosen))
    anchor.improve(full)
    keys = adopt(anchor.pictures)
    if not flowing:
        return pictures, keys, chosen
    del anchor  # Its memory is needed next.
    # `values` becomes the pictures, then what averaging adds to them, and then the correction.
    workers.over(len(alive), ROWS_A_TASK, lambda top, end: corrected(top, end, values[top:end]))
    flow.replace_by_smoothing(values, flows, workers)
    workers.over(len(alive), ROWS_A_TASK, lambda top, end: corrected(top, end, values[top:end]))
    return AnchoredPictures(curves, instants, values, counts), keys, chosen


def _sample(
    curves: Hold, instants: Array, kept: Array | slice, workers: Workers
) -> tuple[Array, Array]:
    """The values at some of the instants, and the counts at all of them."""
    height, width, _ = curves.rows.thresholds.shape
    values = workers.memory.empty((height, len(instants[kept]), width))
    counts = workers.memory.empty((height, len(instants), width), np.uint16)

    def sample_rows(top: int, bottom: int) -> None:
        found, counts[top:bottom] = curves.sample(instants, top, bottom)
        values[top:bottom] = found[:, kept]

    workers.over(height, ROWS_A_TASK, sample_rows)
    return values, counts


def _take(array: Array, chosen: Array, workers: Workers) -> Array:
    out = workers.memory.empty((len(array), len(chosen), array.shape[2]), array.dtype)
    return array.take(chosen, 1, out, "clip")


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
