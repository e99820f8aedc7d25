"""Prophesee's EVT3 encoding: 16-bit words that change a state, or fire events from it."""

import numpy as np

from evrecon.events import Array, Events
from evrecon.formats.reader import make_triggers
from evrecon.jit import kernel

WORD = "<u2"
START = (-1, 0, -1, -1, 1)
"""The state: time high (wraps included), time low, y, a vector's x and its polarity.

A negative value has not been given yet, and the events that would need it are skipped.
"""

_Y, _X, _BASE, _VECTOR_12, _VECTOR_8, _TIME_LOW, _TIME_HIGH, _TRIGGER = 0, 2, 3, 4, 5, 6, 8, 10
_COMMON = 1 << _Y | 1 << _X | 1 << _TIME_LOW
_HIGH_CYCLE = 1 << 12
_FAR_OUTSIDE = 0xF000  # Endless vectors stop here, and never wrap back into the sensor.
_LOWEST_BIT = np.array([(n & -n).bit_length() - 1 for n in range(1 << 12)], np.int8)


@kernel
def _room(words: Array) -> tuple[int, int]:
    """The most events and triggers that the words can hold."""
    events = triggers = 0
    for i in range(len(words)):
        kind = words[i] >> 12
        bits = words[i] & 0xFFF
        bits -= (bits >> 1) & 0x555
        bits = (bits & 0x333) + ((bits >> 2) & 0x333)
        bits = (bits & 15) + ((bits >> 4) & 15) + (bits >> 8)
        events += (kind == _X) + bits * ((kind == _VECTOR_12) | (kind == _VECTOR_8))
        triggers += kind == _TRIGGER
    return events, triggers


@kernel
def _decode(
    words: Array, state: Array, t: Array, x: Array, y: Array, p: Array, marks: Array
) -> tuple[int, int]:
    high, low, row, base, sign = state[0], state[1], state[2], state[3], state[4]
    count = mark_count = 0
    for i in range(len(words)):
        kind, value = np.int64(words[i]) >> 12, np.int64(words[i]) & 0xFFF
        if (_COMMON >> kind) & 1 and high >= 0:
            # These come in no order that a processor could predict, so they share one path.
            at = np.uint64(count)
            t[at], y[at] = (high << 12) | low, row
            x[at], p[at] = value & 0x7FF, 2 * (value >> 11) - 1
            count += (kind == _X) & (row >= 0)
            row ^= (row ^ (value & 0x7FF)) & -np.int64(kind == _Y)
            low ^= (low ^ value) & -np.int64(kind == _TIME_LOW)
        elif kind == _TIME_HIGH:
            new = (max(high, 0) & -_HIGH_CYCLE) | value
            new += _HIGH_CYCLE if high - new >= _HIGH_CYCLE // 2 else 0
            high, low = new, low if new == high else 0
        elif high < 0:
            continue
        elif kind == _BASE:
            base, sign = value & 0x7FF, 2 * (value >> 11) - 1
        elif _VECTOR_12 <= kind <= _VECTOR_8 and base >= 0:
            length = 12 if kind == _VECTOR_12 else 8
            mask = value & ((1 << length) - 1) if row >= 0 else 0
            while mask:
                t[count], y[count] = (high << 12) | low, row
                x[count], p[count] = base + _LOWEST_BIT[mask], sign
                count += 1
                mask &= mask - 1
            base = min(base + length, _FAR_OUTSIDE)
        elif kind == _TRIGGER:
            marks[mark_count, 0], marks[mark_count, 1] = (high << 12) | low, value
            mark_count += 1
    state[0], state[1], state[2], state[3], state[4] = high, low, row, base, sign
    return count, mark_count


def decode(words: Array, state: tuple[int, ...]) -> tuple[Events, Array, tuple[int, ...]]:
    """The events and triggers in `words`, and the state after them."""
    room, mark_room = _room(words)
    e, marks = Events.empty(room + 1), np.empty((mark_room, 2), np.int64)
    after = np.array(state, np.int64)
    count, mark_count = _decode(words, after, e.t, e.x, e.y, e.p, marks)
    t, value = marks[:mark_count].T
    return e[:count], make_triggers(t, value >> 8, value & 1), tuple(after.tolist())
