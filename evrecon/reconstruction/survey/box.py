"""The *box*: the part of a fixed camera's picture in which anything happens during a window.

Only the box is solved. What is left outside it is sparse noise, and the picture there holds still.
"""

import cv2
import numpy as np

from evrecon.events import Array, Events
from evrecon.jit import kernel
from evrecon.reconstruction.survey.noise import CELL_NOISE, UNEVEN

Box = tuple[slice, slice]
"""Its rows and its columns."""

LARGEST = 0.5
"""The most of the sensor that a box may take, so that the sensor's median pixel is silent."""

SIDES = 8, 16, 32
SIGMAS = 5.5
MOST_A_PIXEL = 2
"""Something happens in a block of one of these sides if it beats the floor of noise by so many
standard deviations. Each pixel counts for few events, so that no single one fills a block."""

BUSY = 4
"""Something also happens where two neighbours each fire this often, and more under noise."""

HIGHEST_FLOOR = 0.5
"""More noise events a pixel than this could hide an action, so then no noise is allowed for."""


def find_box(
    packets: list[Events], alive: Array, floor: float, unit: int, margin: int
) -> Box | None:
    """Around the events that the noise filter kept, or None if the whole sensor is needed.

    `floor` is the noise events a pixel before that filter, some of which it lets through.
    The box has a `margin` of pixels, and its edges are multiples of `unit` or the sensor's own.
    """
    counts = np.zeros(alive.shape, np.uint8)
    for events in packets:
        _count_pixels(events.x, events.y, counts)
    counts *= alive
    active = _active_blocks(counts, floor if floor <= HIGHEST_FLOOR else 0)
    if not active.any():
        active = _active_blocks(counts, 0)
    left, top, columns, rows = (SIDES[0] * n for n in cv2.boundingRect(active.view(np.uint8)))

    def span(start: int, length: int, side: int) -> slice:
        first, last = max(start - margin, 0), start + length + margin
        return slice(first - first % unit, min(last + -last % unit, side))

    box = span(top, rows, alive.shape[0]), span(left, columns, alive.shape[1])
    inside = counts[box]
    left_out = cv2.sumElems(counts)[0] - cv2.sumElems(inside)[0]
    sparse = left_out <= CELL_NOISE * (counts.size - inside.size)
    return box if sparse and inside.size <= LARGEST * counts.size else None


def within(events: Events, box: Box) -> Events:
    """The events in the box, with x and y counted from its corner."""
    (rows, columns), x, y = box, events.x, events.y
    kept = events[
        np.flatnonzero(
            (y >= rows.start) & (y < rows.stop) & (x >= columns.start) & (x < columns.stop)
        )
    ]
    return Events(kept.t, kept.x - columns.start, kept.y - rows.start, kept.p)


def pasted(whole: Array, box: Box | None, part: Array) -> Array:
    """A copy of an (..., H, W) array with `part` in the box. With no box, the part is the whole."""
    if box is None:
        return part
    whole = whole.copy()
    whole[..., box[0], box[1]] = part
    return whole


def _active_blocks(counts: Array, floor: float) -> Array:
    """Bool, by block of the smallest side. What one side finds is taken out before the next."""
    counts = np.pad(counts, [(0, -side % SIDES[-1]) for side in counts.shape])
    busy = counts >= BUSY * (1 + floor)
    paired = busy & (np.roll(busy, 1, 0) | np.roll(busy, 1, 1))
    active = _block_sums(paired.view(np.uint8), SIDES[0]) > 0
    sums = _block_sums(np.minimum(counts, MOST_A_PIXEL), SIDES[0])
    for side in SIDES:
        factor, expected = side // SIDES[0], floor * side**2
        limit = (1 + UNEVEN) * expected + SIGMAS * expected**0.5 + SIGMAS**2 / 6  # Poisson's skew.
        active |= (_block_sums(sums, factor) > limit).repeat(factor, 0).repeat(factor, 1)
        sums *= cv2.dilate(active.view(np.uint8), np.ones((3, 3), np.uint8)) == 0
    return active


def _block_sums(plane: Array, side: int) -> Array:
    rows = plane.reshape(-1, side, plane.shape[1]).sum(1, np.uint16)
    return np.asarray(rows.reshape(len(rows), -1, side).sum(2, np.uint16))


@kernel
def _count_pixels(x: Array, y: Array, counts: Array) -> None:
    """The counts stop at 255."""
    for i in range(len(x)):
        counts[y[i], x[i]] += counts[y[i], x[i]] < 255
