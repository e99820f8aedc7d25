"""The ideal sensor: no noise, no delay, and one threshold for every pixel.

Log intensity is linear in time between frames. A pixel fires whenever it has moved one threshold
from its last level. Levels are whole multiples of the threshold from the first frame, so rounding
never accumulates.
"""

import math

import numpy as np

from evrecon.errors import OptionError
from evrecon.events import LOG_OFFSET, Array, Events
from evrecon.jit import kernel
from evrecon.parallel import Workers

REACH = 1 - 1e-9
"""The share of a threshold that counts as reaching it, so that a return to the first grey fires."""

MAX_SIDE = 1 << 16
TILE_PIXELS = 1 << 17
"""Handing a smaller tile to a thread costs more than encoding it."""

RADIX_BITS = 11


def log_intensity(image: Array) -> Array:
    """What the ideal sensor sees of a picture with 0 black and 1 white, as float64."""
    return np.log(np.asarray(image, np.float64) + LOG_OFFSET)


class IdealEncoder:
    """Turns frames of log intensity, fed in order of time, into events.

    The events do not depend on `workers`. Without workers, all runs on the caller's thread.
    """

    def __init__(self, threshold: float, *, workers: Workers | None = None) -> None:
        if not 0 < threshold < math.inf:
            raise OptionError(f"--threshold is {threshold}; give a positive number such as 0.2")
        self.threshold = float(threshold)
        self._workers = workers
        self._t: int | None = None

    @property
    def levels(self) -> Array:
        """Each pixel's ON events so far less its OFF events, (H, W) int64, once a frame is fed."""
        return self._level.reshape(self._shape).copy()

    def feed(self, t_us: int, log_image: Array) -> Events:
        """The events since the frame before, by time and then by pixel. The first gives none."""
        image = np.array(log_image, np.float64, order="C")
        self._check(t_us, image)
        if self._t is None:
            self._start(image)
            events = Events.empty()
        else:
            events = self._advance(self._t, int(t_us) - self._t, image.ravel())
        self._t, self._before = int(t_us), image.ravel()
        return events

    def _check(self, t_us: int, image: Array) -> None:
        frame = f"the frame at {t_us} µs"
        if image.ndim != 2 or not image.size or max(image.shape) > MAX_SIDE:
            raise OptionError(
                f"{frame} has shape {image.shape}; give (height, width), each from 1 to {MAX_SIDE}"
            )
        if not np.isfinite(image).all():
            raise OptionError(f"{frame} holds NaN or infinity; add an offset before the logarithm")
        if self._t is None:
            return
        if image.shape != self._shape:
            raise OptionError(f"{frame} has shape {image.shape}; give {self._shape} as before")
        if t_us <= self._t:
            raise OptionError(f"{frame} follows one at {self._t} µs; give frames in order of time")

    def _start(self, image: Array) -> None:
        self._shape: tuple[int, ...] = image.shape
        self._origin = image.ravel()
        self._held = self._origin.copy()
        self._level = np.zeros(image.size, np.int64)

    def _advance(self, t_before: int, span: int, now: Array) -> Events:
        def fire(start: int) -> tuple[Array, Array]:
            tile = slice(start, start + step)
            state = self._before[tile], self._origin[tile], self._held[tile], self._level[tile]
            return _fire(now[tile], *state, self.threshold, span, start, self._shape[1])

        step = math.ceil(len(now) / math.ceil(len(now) / TILE_PIXELS))
        starts = range(0, len(now), step)
        if self._workers is None or len(starts) == 1:
            tiles = [fire(start) for start in starts]
        else:
            tiles = self._workers.map(fire, starts)
        delays, addresses = (np.concatenate(column) for column in zip(*tiles, strict=True))
        for shift in range(0, span.bit_length(), RADIX_BITS):
            delays, addresses = _sort_by_digit(delays, addresses, shift)
        events = Events.empty(len(delays))
        _unpack(delays, addresses, t_before, events.t, events.x, events.y, events.p)
        return events


@kernel
def _fire(
    now: Array,
    before: Array,
    origin: Array,
    held: Array,
    level: Array,
    threshold: float,
    span: int,
    first_pixel: int,
    width: int,
) -> tuple[Array, Array]:
    """A tile's events, by pixel: µs since `before`, and addresses as y << 17 | x << 1 | ON.

    `held` is origin + level * threshold, kept so that a silent pixel costs one comparison.
    """
    reach = REACH * threshold
    due = np.empty(len(now), np.int32)
    due_count = 0
    for i in range(len(now)):  # No branch, since it would be mispredicted wherever the scene moves.
        due[due_count] = i
        due_count += abs(now[i] - held[i]) >= reach
    room = 0
    for k in range(due_count):
        room += int(abs(now[due[k]] - held[due[k]]) / threshold) + 1
    delays = np.empty(room, np.int64)
    addresses = np.empty(room, np.int64)
    count = 0
    for k in range(due_count):
        i = due[k]
        y = (first_pixel + i) // width
        sign = 1 if now[i] > held[i] else -1
        address = y << 17 | (first_pixel + i - y * width) << 1 | (sign + 1) >> 1
        while sign * (now[i] - held[i]) >= reach and count < room:
            level[i] += sign
            held[i] = origin[i] + level[i] * threshold
            share = min((held[i] - before[i]) / (now[i] - before[i]), 1.0)
            delays[count] = int(share * span + 0.5)
            addresses[count] = address
            count += 1
    return delays[:count], addresses[:count]


@kernel
def _sort_by_digit(keys: Array, values: Array, shift: int) -> tuple[Array, Array]:
    """One stable pass of a radix sort."""
    mask = (1 << RADIX_BITS) - 1
    place = np.zeros(mask + 2, np.int64)
    for i in range(len(keys)):
        place[(keys[i] >> shift & mask) + 1] += 1
    for digit in range(mask):
        place[digit + 1] += place[digit]
    sorted_keys = np.empty(len(keys), np.int64)
    sorted_values = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        digit = keys[i] >> shift & mask
        sorted_keys[place[digit]] = keys[i]
        sorted_values[place[digit]] = values[i]
        place[digit] += 1
    return sorted_keys, sorted_values


@kernel
def _unpack(
    delays: Array, addresses: Array, t_before: int, t: Array, x: Array, y: Array, p: Array
) -> None:
    for i in range(len(delays)):
        t[i] = t_before + delays[i]
        x[i] = addresses[i] >> 1 & 0xFFFF
        y[i] = addresses[i] >> 17
        p[i] = 2 * (addresses[i] & 1) - 1
