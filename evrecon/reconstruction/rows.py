"""A window's events, sorted by sensor row. A row is the unit of work: its pixels are the lanes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from evrecon.events import Array, Events
from evrecon.jit import kernel
from evrecon.parallel import Workers
from evrecon.reconstruction.coherence import Neighbourhood
from evrecon.reconstruction.timeline import Clock

ROWS_A_TASK = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """Row y has the events `first[y]` to `first[y + 1]`, in order of time.

    t : int64 microseconds
    knot : float32, the same time in knots
    x : uint16
    on : uint8, 1 for ON and 0 for OFF
    steps : (H, W, 2) float32, what an OFF and an ON event add to a pixel's level
    """

    first: Array
    t: Array
    knot: Array
    x: Array
    on: Array
    steps: Array

    def row(self, y: int) -> tuple[Array, Array, Array, Array]:
        """The row's t, knot, x and on."""
        part = slice(self.first[y], self.first[y + 1])
        return self.t[part], self.knot[part], self.x[part], self.on[part]


def without_idle_noise(
    packets: Iterable[Events], clock: Clock, width: int, height: int
) -> Iterator[Events]:
    """Drop the lone events that come while the scene is still, since they would pile up."""
    if not clock.still.any():
        yield from packets
        return
    neighbourhood = Neighbourhood(width, height)
    for events in packets:
        supported = neighbourhood.feed(events, np.array([0, len(events)]))[0]
        corners = np.searchsorted(events.t, clock.t)
        yield events[supported | ~np.repeat(clock.still[:-1], np.diff(corners))]


def sort_into_rows(packets: list[Events], clock: Clock, steps: Array, workers: Workers) -> Rows:
    """A counting sort of events that lie within the clock. Pixels with no step are left out."""
    alive = steps[..., 1] > 0
    counts = np.zeros((len(packets), len(steps)), np.int64)
    workers.map(lambda i: _count(packets[i].x, packets[i].y, alive, counts[i]), range(len(packets)))
    first = np.concatenate([[0], np.cumsum(counts.sum(0))])
    places = first[:-1] + np.cumsum(counts, 0) - counts
    out = [np.empty(first[-1], dtype) for dtype in (np.int64, np.float32, np.uint16, np.uint8)]
    t, knot, x, on = out

    def scatter(i: int) -> None:
        e = packets[i]
        _scatter(e.t, e.x, e.y, e.p, alive, clock.t, clock.knot, places[i], t, knot, x, on)

    workers.map(scatter, range(len(packets)))
    return Rows(first, t, knot, x, on, steps)


@kernel
def _count(x: Array, y: Array, alive: Array, counts: Array) -> None:
    for i in range(len(x)):
        counts[y[i]] += alive[y[i], x[i]]


@kernel
def _scatter(
    t: Array,
    x: Array,
    y: Array,
    p: Array,
    alive: Array,
    corner_t: Array,
    corner_knot: Array,
    places: Array,
    out_t: Array,
    out_knot: Array,
    out_x: Array,
    out_on: Array,
) -> None:
    i = 0
    for c in range(len(corner_t) - 1):
        start, end, knot = corner_t[c], corner_t[c + 1], corner_knot[c]
        slope = (corner_knot[c + 1] - knot) / (end - start)
        while i < len(t) and t[i] < end:
            if alive[y[i], x[i]]:
                place = np.uint64(places[y[i]])
                places[y[i]] += 1
                out_t[place] = t[i]
                out_knot[place] = knot + slope * (t[i] - start)
                out_x[place] = x[i]
                out_on[place] = p[i] > 0
            i += 1
