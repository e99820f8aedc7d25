"""Solve a weighted Laplace system over (row, instant, column) by multigrid.

The system minimises  sum(weight * (difference of neighbours) ** 2) + ridge * sum(value ** 2)
- 2 * sum(rhs * value).  Links in time are the strong ones, so relaxation solves each pixel's whole
line in time at once. Each coarser grid joins 2 x 2 x 2 cells.
"""

from collections.abc import Callable

import numpy as np

from evrecon.events import Array
from evrecon.jit import fast_kernel
from evrecon.parallel import Workers

F32 = np.float32

BAND = 8
"""Rows relaxed in sequence. Even bands go first, then odd ones, so threads never meet."""

STIFFNESS = 0.55
_SMALL = 150_000  # cells below which threads cost more than they save
_DIRECT = 96  # cells that are solved for exactly


class Grid:
    """One level. Links that would leave the grid have the weight 0.

    padded : (H + 2, K, W + 2), the values inside a border of zeros
    rhs : (H, K, W)
    past : (H, K + 1, W), the weight between instants k - 1 and k
    west : (H, K, W + 1), the weight between columns x - 1 and x
    north : (H + 1, K, W), the weight between rows y - 1 and y
    """

    def __init__(self, height: int, count: int, width: int, ridge: float, workers: Workers) -> None:
        self.padded = workers.zeros((height + 2, count, width + 2))
        self.rhs = workers.zeros((height, count, width))
        self.past = workers.zeros((height, count + 1, width))
        self.west = workers.zeros((height, count, width + 1))
        self.north = workers.zeros((height + 1, count, width))
        self.ridge = F32(ridge)
        self.coarser: Grid | None = None
        self._inverse = np.empty(0)
        if self.rhs.size > _DIRECT:
            half = [(n + 1) // 2 for n in (height, count, width)]
            ridge *= self.rhs.size / np.prod(half)
            self.coarser = Grid(half[0], half[1], half[2], ridge, workers)

    @property
    def values(self) -> Array:
        return self.padded[1:-1, :, 1:-1]

    def over_rows(self, workers: Workers, task: Callable[[int, int], None]) -> None:
        """Call `task(top, bottom)` for runs of rows that start at multiples of 2 * BAND."""
        height = len(self.rhs)
        if self.rhs.size < _SMALL or workers.threads == 1:
            task(0, height)
        else:
            workers.over(height, 2 * BAND * -(-height // (4 * BAND * workers.threads)), task)

    def spread_weights(self, workers: Workers) -> None:
        """Derive all coarser grids' weights from this one's.

        Summing the links that cross between two cells overstates them about twofold, since the
        cells are flat inside, so the sums are scaled by STIFFNESS.
        """
        if (coarser := self.coarser) is None:
            self._inverse = np.linalg.inv(self._matrix())
            return
        links = self.past, self.west, self.north, coarser.past, coarser.west, coarser.north
        self.over_rows(workers, lambda top, end: _coarsen(*links, F32(STIFFNESS), top, end))
        coarser.spread_weights(workers)

    def relax(self, workers: Workers) -> None:
        for parity in (0, 1):
            self.over_rows(
                workers,
                lambda top, end, skip=parity * BAND: _relax(*self.system, top + skip, end),  # type: ignore[misc]
            )

    def cycle(self, workers: Workers, smooth_first: bool = True) -> None:
        """Improve the values.

        Each grid calls on the next coarser one twice. Once would be cheaper, but the scaled weights
        overshoot, and only a second call keeps that from compounding.
        """
        if (coarser := self.coarser) is None:
            self.values[:] = (self._inverse @ self.rhs.ravel()).reshape(self.rhs.shape)
            return
        if smooth_first:
            self.relax(workers)
        self.over_rows(workers, lambda top, end: _restrict(*self.system, coarser.rhs, top, end))
        coarser.padded.fill(0)
        coarser.cycle(workers)
        if coarser.coarser is not None:
            coarser.cycle(workers, smooth_first=False)
        self.over_rows(workers, lambda top, end: _prolong(coarser.padded, self.padded, top, end))
        self.relax(workers)

    def _matrix(self) -> Array:
        index = np.arange(self.rhs.size).reshape(self.rhs.shape)
        links = np.zeros((index.size, index.size))
        links[index[:-1], index[1:]] = self.north[1:-1]
        links[index[:, :-1], index[:, 1:]] = self.past[:, 1:-1]
        links[index[:, :, :-1], index[:, :, 1:]] = self.west[:, :, 1:-1]
        links = links + links.T
        return np.asarray(np.diag(links.sum(1) + self.ridge) - links)

    @property
    def system(self) -> tuple[Array, Array, Array, Array, Array, np.float32]:
        return self.padded, self.rhs, self.past, self.west, self.north, self.ridge


@fast_kernel
def _relax(
    padded: Array,
    rhs: Array,
    past: Array,
    west: Array,
    north: Array,
    ridge: np.float32,
    top: int,
    bottom: int,
) -> None:
    """In every other band, solve each pixel's line in time with its four neighbours held."""
    _, count, width = rhs.shape
    ratios, partial = np.empty((count + 1, width), F32), np.empty((count + 1, width), F32)
    ahead = np.empty(width, F32)
    for x in range(width):
        ratios[0, x] = partial[0, x] = 0
    for y in range(top, bottom):
        if (y - top) // BAND % 2:
            continue
        for k in range(count):
            above, here, below = padded[y, k], padded[y + 1, k], padded[y + 2, k]
            side, up, down, given = west[y, k], north[y, k], north[y + 1, k], rhs[y, k]
            before, after = past[y, k], past[y, k + 1]
            old_ratio, old, ratio, new = ratios[k], partial[k], ratios[k + 1], partial[k + 1]
            for x in range(width):
                # A row's pixels move together, so without inertia stripes would only flip.
                inertia = F32(0.2) * (side[x] + side[x + 1])
                pull = side[x] * here[x] + side[x + 1] * here[x + 2] + inertia * here[x + 1]
                pull += up[x] * above[x + 1] + down[x] * below[x + 1]
                # `ratio` is 1 less the usual multiplier, so that weak links are not rounded away.
                free = F32(6) * inertia + up[x] + down[x] + ridge + before[x] * old_ratio[x]
                inverse = F32(1) / (free + after[x])
                ratio[x] = free * inverse
                new[x] = (given[x] + pull + before[x] * old[x]) * inverse
        for x in range(width):
            ahead[x] = 0
        for k in range(count - 1, -1, -1):
            here, ratio, new = padded[y + 1, k], ratios[k + 1], partial[k + 1]
            for x in range(width):
                ahead[x] = new[x] + (F32(1) - ratio[x]) * ahead[x]
                here[x + 1] = ahead[x]


@fast_kernel
def _restrict(
    padded: Array,
    rhs: Array,
    past: Array,
    west: Array,
    north: Array,
    ridge: np.float32,
    coarse: Array,
    top: int,
    bottom: int,
) -> None:
    """Sum the residuals of each coarse cell."""
    _, count, width = rhs.shape
    total = np.empty(width + 1, F32)
    for row in range(top, bottom, 2):
        for first in range(0, count, 2):
            for x in range(width + 1):
                total[x] = 0
            for y in range(row, min(row + 2, bottom)):
                for k in range(first, min(first + 2, count)):
                    above, here, below = padded[y, k], padded[y + 1, k], padded[y + 2, k]
                    earlier, later = (
                        padded[y + 1, max(k - 1, 0)],
                        padded[y + 1, min(k + 1, count - 1)],
                    )
                    side, up, down, given = west[y, k], north[y, k], north[y + 1, k], rhs[y, k]
                    before, after = past[y, k], past[y, k + 1]
                    for x in range(width):
                        v = here[x + 1]
                        flow = side[x] * (here[x] - v) + side[x + 1] * (here[x + 2] - v)
                        flow += up[x] * (above[x + 1] - v) + down[x] * (below[x + 1] - v)
                        flow += before[x] * (earlier[x + 1] - v) + after[x] * (later[x + 1] - v)
                        total[x] += given[x] + flow - ridge * v
            out = coarse[row // 2, first // 2]
            for x in range(len(out)):
                out[x] = total[2 * x] + total[2 * x + 1]


@fast_kernel
def _prolong(coarse: Array, padded: Array, top: int, bottom: int) -> None:
    count, width = padded.shape[1], padded.shape[2] - 2
    for y in range(top, bottom):
        for k in range(count):
            source, here = coarse[y // 2 + 1, k // 2], padded[y + 1, k]
            for x in range(width // 2):
                here[2 * x + 1] += source[x + 1]
                here[2 * x + 2] += source[x + 1]
            if width % 2:
                here[width] += source[width // 2 + 1]


@fast_kernel
def _coarsen(
    past: Array,
    west: Array,
    north: Array,
    coarse_past: Array,
    coarse_west: Array,
    coarse_north: Array,
    scale: np.float32,
    top: int,
    bottom: int,
) -> None:
    count, width = north.shape[1:]
    in_time, across, down = (
        np.empty(width + 1, F32),
        np.empty(width + 1, F32),
        np.empty(width + 1, F32),
    )
    for row in range(top, bottom, 2):
        rows = range(row, min(row + 2, bottom))
        for first in range(0, count, 2):
            for x in range(width + 1):
                in_time[x] = across[x] = down[x] = 0
            for y in rows:
                source = past[y, first]
                for x in range(width):
                    in_time[x] += source[x]
            for k in range(first, min(first + 2, count)):
                source = north[row, k]
                for x in range(width):
                    down[x] += source[x]
                for y in rows:
                    source = west[y, k]
                    for x in range(width):
                        across[x] += source[x]
            j, i = row // 2, first // 2
            out_past, out_west, out_north = coarse_past[j, i], coarse_west[j, i], coarse_north[j, i]
            for x in range(len(out_past)):
                out_past[x] = scale * (in_time[2 * x] + in_time[2 * x + 1])
                out_west[x] = scale * across[2 * x]
                out_north[x] = scale * (down[2 * x] + down[2 * x + 1])
