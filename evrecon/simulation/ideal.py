"""The ideal sensor: no noise, no delay, and the same thresholds for every pixel.

Log intensity is linear in time between frames. A pixel fires whenever it has moved one threshold
from its last level. Levels are computed from the first frame and whole counts of events, so
rounding never accumulates.
"""

import math

import numpy as np

from evrecon.errors import OptionError
from evrecon.events import Array, Events
from evrecon.jit import kernel
from evrecon.parallel import Workers
from evrecon.simulation.encoder import REACH, Encoder, check_event_count, sort_events, unpack_events


class IdealEncoder(Encoder):
    """`threshold` is one number or (ON, OFF). A packet is ordered by time and then by pixel."""

    def __init__(
        self, threshold: float | tuple[float, float], *, workers: Workers | None = None
    ) -> None:
        super().__init__(workers)
        on, off = threshold if isinstance(threshold, tuple) else (threshold, threshold)
        if not (0 < on < math.inf and 0 < off < math.inf):
            raise OptionError(f"--threshold is {threshold}; give a positive number such as 0.2")
        self._thresholds = float(on), float(off), REACH

    @property
    def levels(self) -> Array:
        """Each pixel's ON events so far less its OFF events, (H, W) int64, once a frame is fed."""
        return self._level.reshape(self._shape).copy()

    def _start(self, t_us: int, now: Array) -> None:
        self._origin = now
        self._held = now.copy()
        self._level = np.zeros(len(now), np.int64)
        self._ons = np.zeros(len(now), np.int64)

    def _advance(self, t_before: int, span: int, before: Array, now: Array) -> Events:
        def screen(_: int, tile: slice) -> tuple[Array, float]:
            return _screen(now[tile], self._held[tile], self._thresholds)

        def fire(number: int, tile: slice) -> tuple[Array, Array]:
            due, room = screened[number]
            state = self._origin[tile], self._held[tile], self._level[tile], self._ons[tile]
            place = tile.start, self._shape[1]
            return _fire(
                due, int(room), before[tile], now[tile], state, self._thresholds, span, place
            )

        screened = self._each_tile(screen)
        count = sum(room - len(due) for due, room in screened)
        check_event_count(count, t_before + span, "raise --threshold or use a smaller picture")
        return unpack_events(*sort_events(self._each_tile(fire), span), t_before)


@kernel
def _screen(now: Array, held: Array, thresholds: tuple[float, float, float]) -> tuple[Array, float]:
    """The pixels that will fire, and a bound on their events that is at most one each too high."""
    on, off, reach = thresholds
    due = np.empty(len(now), np.uint32)
    count = 0
    for i in range(len(now)):  # No branch, since it would be mispredicted wherever the scene moves.
        change = now[i] - held[i]
        due[count] = i
        count += (change >= reach * on) | (change <= -reach * off)
    room = 0.0
    per_on, per_off = 1 / on, -1 / off
    for k in range(count):
        change = now[due[k]] - held[due[k]]
        room += np.floor(max(change * per_on, change * per_off)) + 1
    return due[:count], room


@kernel
def _fire(
    due: Array,
    room: int,
    before: Array,
    now: Array,
    state: tuple[Array, Array, Array, Array],
    thresholds: tuple[float, float, float],
    span: int,
    place: tuple[int, int],
) -> tuple[Array, Array]:
    """A tile's events, by pixel: µs since `before`, and addresses.

    `held` is the last level's log intensity, kept so that a silent pixel costs one subtraction.
    """
    origin, held, level, ons = state
    on, off, reach = thresholds
    first_pixel, width = place
    delays = np.empty(room, np.int64)
    addresses = np.empty(room, np.int64)
    count = 0
    y = first_pixel // width
    for k in range(len(due)):
        i = due[k]
        while first_pixel + i >= (y + 1) * width:
            y += 1
        rising = np.int64(now[i] > held[i])
        sign = 2 * rising - 1
        needed = reach * (rising * on + (1 - rising) * off)
        address = y << 17 | (first_pixel + i - y * width) << 1 | rising
        while sign * (now[i] - held[i]) >= needed and count < room:
            level[i] += sign
            ons[i] += rising
            held[i] = origin[i] + level[i] * off + ons[i] * (on - off)
            share = min((held[i] - before[i]) / (now[i] - before[i]), 1.0)
            delays[count] = int(share * span + 0.5)
            addresses[count] = address
            count += 1
    return delays[:count], addresses[:count]
