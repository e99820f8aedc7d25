"""The anchor: the picture whose steps in time match the curves' and that is flat where silent.

Over log intensity L, in thresholds, it minimises

    sum(w_time * (L[k] - L[k-1] - step) ** 2) + sum(w_flat * |gradient of L|) + ridge * sum(L ** 2)

`w_time` falls with the events in a step, since each adds error. `w_flat` is large where a pixel is
silent while the scene moves, since a moving edge would have fired. The absolute value is met by
reweighting before each multigrid cycle. Arrays are (row, instant, column).
"""

from typing import NamedTuple

import numpy as np

from evrecon.events import Array
from evrecon.jit import fast_kernel
from evrecon.parallel import Workers
from evrecon.reconstruction.multigrid import Grid

F32 = np.float32


class Priors(NamedTuple):
    flat: float = 0.3
    floor: float = 0.03
    busy: float = 1.0
    moving: float = 0.3
    edge: float = 0.1
    doubt: float = 1.0
    ridge: float = 2e-6
    stiffness: float = 0.6


def anchor(
    values: Array,
    counts: Array,
    alive: Array,
    cycles: int,
    workers: Workers,
    priors: Priors = Priors(),  # noqa: B008
) -> Array:
    """L at the instants at which the curves have these values and running event counts."""
    height, count, width = values.shape
    grid = Grid(height, count, width, priors.ridge)
    flat = np.zeros(values.shape, F32)
    sums = np.zeros(values.shape[:2], np.float64)
    doubt = F32(priors.doubt)
    grid.over_rows(
        workers,
        lambda top, end: _link(values, counts, alive, doubt, grid.past, grid.rhs, sums, top, end),
    )
    activity = sums.mean(0) / values.shape[2]
    usual = activity.mean() + 1e-6
    now = np.convolve(np.pad(activity[1:], (2, 2), "edge"), [1 / 6, 1 / 3, 1 / 3, 1 / 6], "valid")
    # Silence means "no edge here" only while the scene as a whole is moving.
    scale = (priors.flat * (now / (now + priors.moving * usual)) ** 2 + 1e-4).astype(F32)
    busy, floor = F32(1 / (priors.busy * usual)), F32(priors.floor)
    grid.over_rows(workers, lambda top, end: _flatness(counts, scale, busy, floor, flat, top, end))
    edge = F32(1 / priors.edge)
    for _ in range(cycles):
        grid.over_rows(
            workers,
            lambda top, end: _reweigh(grid.padded, flat, edge, grid.west, grid.north, top, end),
        )
        grid.spread_weights(workers, priors.stiffness)
        grid.cycle(workers)
    return grid.values


@fast_kernel
def _link(
    values: Array,
    counts: Array,
    alive: Array,
    doubt: np.float32,
    past: Array,
    rhs: Array,
    sums: Array,
    top: int,
    bottom: int,
) -> None:
    """The weights and right-hand side of the steps in time, and each row's events in each step."""
    _, count, width = values.shape
    trust = np.empty(width, F32)
    for y in range(top, bottom):
        for x in range(width):
            trust[x] = 1 if alive[y, x] else 1e-3
        for k in range(1, count):
            old, new, counted, counting = (
                values[y, k - 1],
                values[y, k],
                counts[y, k - 1],
                counts[y, k],
            )
            weight, earlier, here = past[y, k], rhs[y, k - 1], rhs[y, k]
            total = F32(0)
            for x in range(width):
                events = F32(np.uint16(counting[x] - counted[x]))
                total += events
                weight[x] = trust[x] / (F32(1) + doubt * events)
                here[x] = weight[x] * (new[x] - old[x])
            for x in range(width):
                earlier[x] -= here[x]
            sums[y, k] = total


@fast_kernel
def _flatness(
    counts: Array,
    scale: Array,
    busy: np.float32,
    floor: np.float32,
    flat: Array,
    top: int,
    bottom: int,
) -> None:
    """The weight of flatness, from the events of the nearest steps and pixels."""
    height, count, width = counts.shape
    near = np.empty(width + 2, F32)
    for y in range(top, bottom):
        for k in range(count):
            for x in range(width + 2):
                near[x] = 0
            for dy in range(-1, 2):
                row = counts[min(max(y + dy, 0), height - 1)]
                a, b = max(k - 2, 0), max(k - 1, 0)
                c, d = min(k + 1, count - 1), min(k + 2, count - 1)
                weight = F32((0.25 if dy else 0.5) / (d - a + c - b))
                first, second, third, fourth = row[a], row[b], row[c], row[d]
                for x in range(width):
                    events = F32(np.uint16(fourth[x] - first[x])) + F32(
                        np.uint16(third[x] - second[x])
                    )
                    near[x + 1] += weight * events
            near[0], near[width + 1] = near[1], near[width]
            out, factor = flat[y, k], scale[k]
            for x in range(width):
                activity = busy * (F32(0.5) * near[x + 1] + F32(0.25) * (near[x] + near[x + 2]))
                out[x] = factor * (floor + F32(1) / (F32(1) + activity * activity))


@fast_kernel
def _reweigh(
    padded: Array, flat: Array, edge: np.float32, west: Array, north: Array, top: int, bottom: int
) -> None:
    """Weaken each pixel's links to the right and below by the slope found there so far."""
    height, count, width = flat.shape
    for y in range(top, bottom):
        inside = F32(y < height - 1)
        for k in range(count):
            here, below, wanted = padded[y + 1, k], padded[min(y + 2, height), k], flat[y, k]
            side, down = west[y, k], north[y + 1, k]
            for x in range(width - 1):
                dx, dy = here[x + 2] - here[x + 1], below[x + 1] - here[x + 1]
                weight = wanted[x] / np.sqrt(F32(1) + edge * (dx * dx + dy * dy))
                side[x + 1], down[x] = weight, inside * weight
            dy = below[width] - here[width]
            down[width - 1] = inside * wanted[width - 1] / np.sqrt(F32(1) + edge * dy * dy)
