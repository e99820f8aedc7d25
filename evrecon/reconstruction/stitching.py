"""Turn overlapping windows into one run of frames, solving ahead of the drawing."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from evrecon.events import Array, Frame
from evrecon.parallel import Workers
from evrecon.reconstruction.plan import Plan
from evrecon.reconstruction.timeline import Window
from evrecon.reconstruction.window import Solved, solve

BATCH_CELLS = 6_000_000
"""Pixels times frames drawn at once."""

SIDE_BY_SIDE_CELLS = 70_000_000
"""Pixels times knots in all the windows that are solved at once."""


class Batch(NamedTuple):
    """Instants that are drawn together, from one window or from a blend of two neighbours."""

    times: Array
    windows: range


class Drawn(NamedTuple):
    """A batch's (n, H, W) pictures, and the (H, W) pixels that fell back on the default spline."""

    pictures: Array
    fallen: Array


def make_batches(windows: list[Window], times: Array, pixels: int) -> list[Batch]:
    """Cut increasing times where windows start and end, and where memory demands it."""
    size = max(1, BATCH_CELLS // pixels)
    starts = [0, *np.searchsorted(times, [w.start for w in windows[1:]]), len(times)]
    batches = []
    for i in range(len(windows)):
        first, stop = starts[i], starts[i + 1]
        alone = min(np.searchsorted(times, windows[i - 1].end), stop) if i else first
        for a, b, oldest in ((first, alone, i - 1), (max(alone, first), stop, i)):
            for n in range(a, b, size):
                batches.append(Batch(times[n : min(n + size, b)], range(oldest, i + 1)))
    return batches


def draw(times: Array, solved: list[Solved], frames: list[Frame], workers: Workers) -> Drawn:
    """The pictures of a batch."""
    pictures = solved[-1].draw(times, frames, workers)
    if len(solved) > 1:
        shares = solved[-1].window.share_at(times)
        for new, old, share in zip(
            pictures, solved[0].draw(times, frames, workers), shares, strict=True
        ):
            new -= old
            new *= share
            new += old
    return Drawn(pictures, solved[0].fallen | solved[-1].fallen)


def draw_locally(plan: Plan, batches: list[Batch], threads: int) -> Generator[Drawn, None, None]:
    """The pictures of each batch, in order.

    Small windows are solved side by side, since much of one is too fine to share out.
    """
    numbers = sorted({i for batch in batches for i in batch.windows})
    first = plan.windows[0]
    cells = plan.steps[..., 0].size * max(len(first.instants), int(first.clock.knot[-1]))
    lanes = max(1, min(threads, len(numbers), SIDE_BY_SIDE_CELLS // cells))
    with ExitStack() as stack:
        drivers = stack.enter_context(ThreadPoolExecutor(lanes, "evrecon-window"))
        stack.callback(drivers.shutdown, cancel_futures=True)
        workers = stack.enter_context(Workers(threads))
        # Closed before the drivers, which stops them.
        solvers = stack.enter_context(Workers(1, workers.memory)) if lanes == threads else workers
        work = partial(solve, recording=plan.recording, steps=plan.steps, workers=solvers)
        jobs = plan.jobs(numbers)
        coming: deque[Future[Solved]] = deque()
        live: dict[int, Solved] = {}

        def look_ahead(count: int) -> None:
            coming.extend(
                drivers.submit(work, j) for j in islice(jobs, max(count - len(coming), 0))
            )

        for batch, frames in zip(batches, plan.frames_for([b.times for b in batches]), strict=True):
            live = {i: live[i] for i in batch.windows if i in live}
            for i in batch.windows:
                if i not in live:
                    look_ahead(lanes)
                    live[i] = coming.popleft().result()
            if threads > 1:  # Memory holds one window more than there are lanes.
                look_ahead(lanes + 1 - len(live))
            yield draw(batch.times, list(live.values()), frames, workers)
