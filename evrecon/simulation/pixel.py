"""Compiled model of a real pixel, in continuous time. Times are µs since the first frame.

Between two frames log intensity is a ramp, so the low-pass photoreceptor's output plus the leak's
drift is exactly a + b t + c exp(-t / tau). Events are that curve's crossings, found by Newton's
method. No time step is involved.

Random numbers are hashes of (key, pixel, stream, count), so no order of work can change them.
"""

import math
from typing import NamedTuple

import numpy as np

from evrecon.events import Array
from evrecon.jit import kernel

ON, OFF, READY, CHARGE, NOISE_AT, DRAWS, HOT, STAMP = range(8)
COLUMNS = 8
"""A pixel's row of state: its thresholds; when it stops being blind (infinity while it sees) and
how far from its memory it will then be; the time of its next possible noise event and the number
drawn so far; its rate as a hot pixel; and its last timestamp."""

_ON_SPREAD, _OFF_SPREAD, _IS_HOT, _PHASE, _WAIT, _JITTER = range(6)

JITTER_LIMIT = math.sqrt(12)
"""`_normal` stays within this many standard deviations."""

BLOCK = 512
AHEAD = 64
CACHED_PIXELS = 8192
LIGHT_STEPS = 256
TOLERANCE_US = 0.05
NEGLIGIBLE = 1e-13


class Model(NamedTuple):
    """What all pixels share. Times are µs, and rates are for one µs."""

    key: int
    on: float
    off: float
    mismatch: float
    refractory: float
    drift: float
    shot: float
    hot_share: float
    hot: float
    jitter: float
    reach: float
    black: float
    white: float


class Tile(NamedTuple):
    """Consecutive pixels: log intensity in two frames, the photoreceptor's output, and state.

    A pixel fires when output plus drift reaches `upper` or `lower`. Otherwise it needs no
    attention before `wake`.
    """

    before: Array
    now: Array
    output: Array
    output_now: Array
    upper: Array
    lower: Array
    wake: Array
    state: Array
    first: int
    width: int


@kernel
def _mix(z: np.uint64) -> np.uint64:
    """The finaliser of the SplitMix64 generator."""
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


@kernel
def _bits(key: int, pixel: int, stream: int, count: int) -> np.uint64:
    step = np.uint64(0x9E3779B97F4A7C15)
    start = _mix(np.uint64(key) + np.uint64(8 * pixel + stream) * step)
    return _mix(start + np.uint64(count) * step)


@kernel
def _uniform(bits: np.uint64) -> float:
    return (int(np.int64(bits >> np.uint64(12))) + 0.5) / 2.0**52


@kernel
def _normal(bits: np.uint64) -> float:
    """The sum of four uniform numbers: close to normal, with variance 1 and bounded tails."""
    total = 2.0
    for shift in range(0, 64, 16):
        total += int(np.int64(bits >> np.uint64(shift))) & 0xFFFF
    return (total / 65536 - 2) * math.sqrt(3)


@kernel
def start_pixels(tile: Tile, model: Model) -> None:
    """Draw each pixel's thresholds and faults. Leaking pixels begin at random points of a cycle."""
    state, key = tile.state, model.key
    sigma = math.sqrt(math.log(1 + model.mismatch**2))
    for i in range(len(state)):
        pixel = tile.first + i
        on = model.on * math.exp(sigma * (_normal(_bits(key, pixel, _ON_SPREAD, 0)) - sigma / 2))
        off = model.off * math.exp(sigma * (_normal(_bits(key, pixel, _OFF_SPREAD, 0)) - sigma / 2))
        hot = model.hot * (_uniform(_bits(key, pixel, _IS_HOT, 0)) < model.hot_share)
        leaked = on * _uniform(_bits(key, pixel, _PHASE, 0)) * (model.drift > 0)
        wait = -math.log(_uniform(_bits(key, pixel, _WAIT, 0))) / (model.shot + hot)
        state[i, ON], state[i, OFF], state[i, HOT] = on, off, hot
        state[i, READY], state[i, NOISE_AT], tile.wake[i] = math.inf, wait, wait
        tile.upper[i] = tile.now[i] - leaked + on * model.reach
        tile.lower[i] = tile.now[i] - leaked - off * model.reach


@kernel
def _light_step(before: float, now: float, model: Model) -> np.uint32:
    """Which of the steps from black to white the mean log intensity is nearest to."""
    step = (0.5 * (before + now) - model.black) * (LIGHT_STEPS / (model.white - model.black))
    return np.uint32(np.int32(min(max(step + 0.5, 0.0), float(LIGHT_STEPS))))


@kernel
def screen(tile: Tile, model: Model, start: float, span: float, decay: Array, lag: Array) -> Array:
    """Fill `output_now`, and mark the pixels that may fire, in an array padded to whole words.

    By step of light, `decay` is exp(-span / tau) and `lag` is (1 - decay) tau / span. The look-up
    has a loop of its own so that the other two vectorise.
    """
    before, now, output, output_now, upper, lower, wake, _, _, _ = tile
    end = start + span
    due = np.zeros((len(now) + 7) // 8 * 8, np.bool_)
    steps = np.empty(BLOCK, np.uint32)
    for first in range(0, len(now), BLOCK):
        size = min(BLOCK, len(now) - first)
        for j in range(size):
            i = np.uint64(first + j)
            steps[j] = _light_step(before[i], now[i], model)
        for j in range(size):
            i = np.uint64(first + j)
            error, rise = output[i] - before[i], now[i] - before[i]
            output_now[i] = now[i] + error * decay[steps[j]] - rise * lag[steps[j]]
        for j in range(size):
            i = np.uint64(first + j)
            # The output turns only where it meets the ramp, so these three bound it.
            a, b, c = output[i], before[i], output_now[i]
            high, low = upper[i] - model.drift * end, lower[i] - model.drift * start
            above = (a >= high) | (b >= high) | (c >= high)
            due[i] = above | (a <= low) | (b <= low) | (c <= low) | (wake[i] <= end)
    return due


@kernel
def travel(before: Array, now: Array, due: Array) -> float:
    """The sum of the `due` pixels' changes."""
    total = 0.0
    for k in range(len(due)):
        total += abs(now[due[k]] - before[due[k]])
    return total


Curve = tuple[float, float, float, float]
"""a, b, c and 1 / tau."""


@kernel
def _transient(curve: Curve, t: float) -> float:
    if abs(curve[2]) < NEGLIGIBLE or t * curve[3] > 30:
        return 0.0
    return curve[2] * math.exp(-t * curve[3])


@kernel
def _value(curve: Curve, t: float) -> float:
    return curve[0] + curve[1] * t + _transient(curve, t)


@kernel
def _crossing(curve: Curve, level: float, first: float, last: float) -> float:
    """Where a stretch that only rises or only falls meets `level`.

    Newton's method cannot overshoot from a point where the error has the sign of the curvature.
    One end is such a point, and so is the asymptote's crossing.
    """
    a, b, c, rate = curve
    t = (level - a) / b
    if c == 0 and first <= t <= last:
        return t
    if not first <= t <= last:
        t = first if (_value(curve, first) - level) * c >= 0 else last
    for _ in range(64):
        transient = _transient(curve, t)
        slope = b - transient * rate
        step = (a + b * t + transient - level) / slope
        if not abs(step) > 0:
            break
        t = min(max(t - step, first), last)
        turns = abs(step) * rate
        if turns < 0.5 and abs(transient) * turns * turns <= TOLERANCE_US * abs(slope):
            break
    return t


@kernel
def _next_crossing(
    curve: Curve, first: float, last: float, at_last: float, upper: float, lower: float
) -> tuple[float, int]:
    """The first time in a span that the curve reaches a bound, and +1 or -1; or (last, 0)."""
    _, b, c, rate = curve
    # A transient that cannot reach a bound needs no closer look.
    line = curve[0] + b * first, curve[0] + b * last
    if lower < min(line[0], line[1]) + min(c, 0.0) and max(line[0], line[1]) + max(c, 0.0) < upper:
        return last, 0
    if b * c > 0 and abs(c) * rate > abs(b):
        turn = math.log(c * rate / b) / rate
        if first < turn < last:
            peak = curve[0] + b * (turn + 1 / rate)
            if not lower < peak < upper:
                last, at_last = turn, peak
            else:
                first = turn
    if lower < at_last < upper:
        return last, 0
    rising = at_last >= upper
    return _crossing(curve, upper if rising else lower, first, last), 1 if rising else -1


@kernel
def _noise_sign(most: float, shot: float, hot: float, bits: np.uint64) -> int:
    """Possible noise events come at the rate for black, `most`; keep the share for this light."""
    pick = _uniform(bits) * (most + hot)
    return int(pick < shot + hot) - 2 * int(pick < shot / 2)


@kernel
def fire(
    tile: Tile,
    model: Model,
    start: float,
    span: float,
    tables: tuple[Array, Array],
    due: Array,
    stamps: Array,
    addresses: Array,
) -> tuple[int, int]:
    """Run the `due` pixels through the span. Return how many fitted, and their event count.

    A pixel whose events do not fit is left as it was. By step of light, `tables` hold
    1 / tau (0 for no filter) and the rate of shot noise.
    """
    befores, nows, outputs, outputs_now, uppers, lowers, wakes, state, first, width = tile
    rates, shots = tables
    touched, cold = 0.0, len(nows) > CACHED_PIXELS
    key, count, y, per_span = model.key, 0, first // width, 1 / span
    for k in range(len(due)):
        if cold and k % AHEAD == 0:  # Loads that depend on nothing overlap, so the cache fills.
            for j in range(k, min(k + AHEAD, len(due))):
                i = np.uint32(due[j])
                touched += state[i, ON] + state[i, STAMP] + befores[i] + nows[i] + outputs[i]
                touched += outputs_now[i] + uppers[i] + lowers[i] + wakes[i]
            stamps[-1] = touched > 0  # Stored in a spare place, or the loads would be dropped.
        i = np.uint32(due[k])
        pixel, kept = first + int(i), count
        while pixel >= (y + 1) * width:
            y += 1
        before, slope = befores[i], (nows[i] - befores[i]) * per_span
        rate = rates[_light_step(before, nows[i], model)]
        behind = slope / rate if rate > 0 else 0.0
        transient = outputs[i] - before + behind if rate > 0 else 0.0
        curve = before - behind + model.drift * start, slope + model.drift, transient, rate
        at_end = outputs_now[i] + model.drift * (start + span)
        on, off, hot = state[i, ON] * model.reach, state[i, OFF] * model.reach, state[i, HOT]
        upper, lower, charge = uppers[i], lowers[i], state[i, CHARGE]
        ready, noise_at = state[i, READY] - start, state[i, NOISE_AT] - start
        draws, stamp, t = int(state[i, DRAWS]), state[i, STAMP], 0.0
        at_until = at_end
        while True:
            sign, until = 0, min(noise_at, span)
            if ready <= until:
                t, memory = ready, _value(curve, ready) - charge
                ready, upper, lower = math.inf, memory + on, memory - off
            if ready == math.inf:
                at_until = at_end if until == span else _value(curve, until)
                t, sign = _next_crossing(curve, t, until, at_until, upper, lower)
            if sign and model.refractory > 0:
                ready, charge = t + model.refractory, 0.0
            elif sign:
                memory = upper - on + state[i, ON] if sign > 0 else lower + off - state[i, OFF]
                upper, lower = memory + on, memory - off
            elif noise_at > span:
                break
            else:
                t, draws = noise_at, draws + 1
                bits, light = _bits(key, pixel, _WAIT, draws), before + slope * t
                noise_at -= math.log(_uniform(bits)) / (model.shot + hot)
                if ready == math.inf:
                    shot = shots[_light_step(light, light, model)]
                    sign = _noise_sign(model.shot, shot, hot, _mix(bits))
                if not sign:
                    continue
                ready, charge = t + model.refractory, at_until - (upper - on)
            if count == len(stamps) - 1:
                return k, kept
            error = model.jitter * _normal(_bits(key, pixel, _JITTER, int(16 * (start + t))))
            stamp = max(stamp, np.floor(start + t + error + 0.5))
            stamps[count] = int(stamp)
            addresses[count] = y << 17 | (pixel - y * width) << 1 | (sign + 1) >> 1
            count += 1
        uppers[i], lowers[i], wakes[i] = upper, lower, start + min(ready, noise_at)
        state[i, READY], state[i, NOISE_AT] = start + ready, start + noise_at
        state[i, CHARGE], state[i, DRAWS], state[i, STAMP] = charge, draws, stamp
    return len(due), count


@kernel
def _list_marked(marks: Array, due: Array) -> int:
    words, count = marks.view(np.int64), 0
    for w in range(len(words)):
        if words[w]:
            for i in range(8 * w, 8 * w + 8):
                due[np.uint64(count)] = i
                count += marks[np.uint64(i)]
    return count


@kernel
def _larger(keys: Array, used: int, needed: int) -> Array:
    larger = np.empty(2 * needed, np.int64)
    for k in range(used):
        larger[k] = keys[k]
    return larger


@kernel
def run_band(
    tile: Tile,
    model: Model,
    film: tuple[Array, Array, Array],
    responses: Array,
    tables: tuple[Array, Array],
    keys: Array,
    ends: Array,
    layout: tuple[int, int],
) -> Array:
    """Run a band through a block, as a `BandRunner`. `before` and `output` are kept up to date.

    `film` is greys, times and the greys' logs, and `responses` has each span's decay and lag.
    `layout` is the µs by which delays are raised, and their shift in a key.
    """
    greys, times, logs = film
    before, now, output, output_now, _, _, _, _, first, _ = tile
    size, used = len(now), 0
    due = np.empty(size + 8, np.int64)
    stamps, addresses = np.empty(size, np.int64), np.empty(size, np.int64)
    for frame in range(len(times) - 1):
        grey = greys[frame + 1][first : first + size]
        for i in range(size):
            now[i] = logs[grey[i]]
        start, span = float(times[frame]), float(times[frame + 1] - times[frame])
        marks = screen(tile, model, start, span, responses[frame, 0], responses[frame, 1])
        listed, at, zero = _list_marked(marks, due), 0, times[frame] - layout[0]
        while at < listed:
            done, count = fire(tile, model, start, span, tables, due[at:listed], stamps, addresses)
            if used + count > len(keys):
                keys = _larger(keys, used, used + count)
            for k in range(count):
                keys[np.uint64(used + k)] = stamps[k] - zero << layout[1] | addresses[k]
            at, used = at + done, used + count
            if not done:
                stamps, addresses = _larger(stamps, 0, len(stamps)), _larger(stamps, 0, len(stamps))
        ends[frame + 1] = used
        for i in range(size):
            before[i], output[i] = now[i], output_now[i]
    return keys
