"""Work through batches on this machine, solving windows ahead of their use."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from typing import TypeVar

from evrecon.events import Array, Frame
from evrecon.parallel import Workers
from evrecon.reconstruction.execution.solver import Batch, Solver, windows_of
from evrecon.reconstruction.execution.window import Solved

Result = TypeVar("Result")

SIDE_BY_SIDE_CELLS = 40_000_000
WITHOUT_FLOW = 1.6
"""Pixels times steps in all the windows that are solved at once, and how many times more fit in the
same memory if no flow is found."""

SHORT_RUN = 3
"""A run over more windows than this leaves none in the cache, which would only add to its peak."""


def run_locally(
    task: Callable[[Array, list[Solved], list[Frame], Workers], Result],
    solver: Solver,
    batches: list[Batch],
    threads: int,
) -> Generator[Result, None, None]:
    """`task(times, windows, frames, workers)` for each batch, in order.

    Small windows are solved side by side, since much of one is too fine to share out.
    """
    numbers = windows_of(batches)
    cells = solver.pixels * len(solver.windows[0].instants)
    room = SIDE_BY_SIDE_CELLS * (1 if solver.input.settings.effort.flow else WITHOUT_FLOW)
    lanes = max(1, min(threads, len(numbers), int(room // cells)))
    with ExitStack() as stack:
        drivers = stack.enter_context(ThreadPoolExecutor(lanes, "evrecon-window"))
        stack.callback(drivers.shutdown, cancel_futures=True)
        workers = stack.enter_context(Workers(threads))
        # Closed before the drivers, which stops them.
        solvers = stack.enter_context(Workers(1)) if lanes == threads else workers
        requests = (solver.request(n, workers, keep=len(numbers) <= SHORT_RUN) for n in numbers)
        coming: deque[Future[Solved]] = deque()
        live: dict[int, Solved] = {}

        def look_ahead(count: int) -> None:
            due = islice(requests, max(count - len(coming), 0))
            coming.extend(drivers.submit(request, solvers) for request in due)

        needed = solver.strategy.frames_for([batch.times for batch in batches])
        for batch, frames in zip(batches, needed, strict=True):
            live = {i: live[i] for i in batch.windows if i in live}
            for i in batch.windows:
                if i not in live:
                    look_ahead(lanes)
                    live[i] = coming.popleft().result()
            if threads > 1:  # Memory holds one window more than there are lanes.
                look_ahead(lanes + 1 - len(live))
            yield task(batch.times, list(live.values()), frames, workers)
