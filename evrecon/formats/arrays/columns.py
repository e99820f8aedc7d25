"""What a table's columns hold, and in which unit, for files that do not say.

Text and arrays share these decisions. Each gives its answer with a note for every guess, or
raises a `DecodeError` that names the flag which settles it.
"""

import re
from collections.abc import Sequence

import numpy as np

from evrecon.events import Array
from evrecon.formats.reader import MAX_SIDE, DecodeError
from evrecon.formats.subpixel import may_be_subpixel

Notes = tuple[str, ...]
Size = tuple[int, int] | None

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}

_ROLES = {
    "t": r"ts?|times?|(time)?stamps?|tstamps?|tmsp",
    "x": r"xs?|col(umn)?s?|u",
    "y": r"ys?|rows?|v",
    "p": r"ps?|pols?|polarit(y|ies)|sign|on|onoff|ison|isincrease",
    "xy": r"xys?|coords|coordinates",
}
_UNITS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|millis(econds?)?",
    "us": r"us|usecs?|micros(econds?)?",
    "ns": r"ns|nsecs?|nanos(econds?)?",
}
_FILLER = re.compile(r"ev(en)?ts?|ev|dvs|td|cd|in|px|pixels?|pos(ition)?|addr(ess)?|coord(inate)?")
_UNIX_SECONDS = (9e8, 4.2e9)  # The years 1998 to 2103.
_ENOUGH = 200  # Fewer events say nothing about a rate.
_FEW_PER_SECOND = 20  # The noise of any sensor gives more.
_BUSY_PER_SECOND = 5000
_MOST_PER_PIXEL_SECOND = 1000
_PAUSE_STEPS = 1000  # A gap of more ordinary steps than this is a pause.


def _parse_name(name: str) -> tuple[str | None, str | None]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("\u00b5", "u").replace("\u03bc", "u")
    words = [word for word in re.findall(r"[a-z]+", spaced.lower()) if not _FILLER.fullmatch(word)]
    if len(words) == 1 and re.search(r"[a-z]\d|_\d", spaced.lower()):  # t0 and x_1 are no columns.
        return None, None
    joined = "".join(words)
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, joined):
            return role, None
    for unit, pattern in _UNITS.items():
        if re.fullmatch(f"({_ROLES['t']})({pattern})", joined):
            return "t", unit
    return None, None


def name_role(name: str) -> str | None:
    """What a column of this name holds: "t", "x", "y", "p", "xy" for pairs, or None."""
    return _parse_name(name)[0]


def name_unit(name: str) -> str | None:
    """The unit in a name such as "t [us]" or "timestamp_ns", as a key of `NANOSECONDS`."""
    return _parse_name(name)[1]


def roles_from_names(names: Sequence[str]) -> tuple[str, ...] | None:
    """The role of each column, "_" for others; None unless t, x, y and p are all named."""
    roles = [name_role(name) for name in names]
    if not set("txyp") <= set(roles):
        return None
    for role in "txyp":
        if roles.count(role) > 1:
            rivals = " and ".join(n for n, r in zip(names, roles, strict=True) if r == role)
            raise DecodeError(f"{rivals} could each be {role}; choose with --columns")
    return tuple(role if role in ("t", "x", "y", "p") else "_" for role in roles)


def given_roles(columns: Sequence[str], count: int) -> tuple[str, ...]:
    """The user's `columns`, filled up with "_" to a table's `count` columns."""
    if len(columns) > count:
        raise DecodeError(f"has {count} columns, and --columns names {len(columns)}; name fewer")
    return (*columns, *"_" * (count - len(columns)))


def _share(which: Array) -> float:
    return float(np.mean(which)) if len(which) else 1.0


def _is_polarity(values: Array) -> bool:
    return any(_share((values == 1) | (values == off)) == 1 for off in (0, -1, 2**32 - 1, 255, 2))


def _is_coordinate(values: Array) -> bool:
    if may_be_subpixel(values) and not _rises(values):
        return True
    return _share(values == np.floor(values)) == 1 and _share(abs(values) < MAX_SIDE) >= 0.9


def _rises(values: Array) -> bool:
    """Whether a column rises on the whole, as time does even when slightly out of order."""
    coarse = values[:: max(len(values) // 64, 1)]
    return _share(coarse[1:] >= coarse[:-1]) >= 0.85


def _is_counter(values: Array) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and _share(np.diff(values) == 1) == 1


_USUAL_ORDERS = ("txyp", "xytp", "xypt", "tpxy", "ptxy", "pxyt")


def _fitting_orders(columns: list[Array], kept: list[int]) -> list[str]:
    """The orders that the first four of the kept columns allow, with x before y."""
    tests = {"t": _rises, "x": _is_coordinate, "y": _is_coordinate, "p": _is_polarity}
    fits = [{role for role, test in tests.items() if test(columns[i])} for i in kept[:4]]
    orders = (*_USUAL_ORDERS, "txpy", "xtyp", "xtpy", "xpty", "xpyt", "pxty")
    found = [o for o in orders if all(role in fit for role, fit in zip(o, fits, strict=True))]

    def merit(order: str) -> tuple[bool, bool, bool]:
        t, p = (columns[kept[order.index(role)]] for role in "tp")
        return not _is_polarity(t), len(t) > 0 and bool(t.min() < t.max()), len(np.unique(p)) > 1

    best = max(map(merit, found), default=None)
    return [order for order in found if merit(order) == best]


def roles_from_values(sample: Sequence[Array], size: Size = None) -> tuple[tuple[str, ...], Notes]:
    """The role of each unnamed column, from its first values. Of two coordinates x comes first.

    sample : for each column, some thousand values; NaN where there is no number
    """
    columns = [np.asarray(column, np.float64) for column in sample]
    kept = [i for i, column in enumerate(columns) if _share(np.isfinite(column)) > 0.5]
    if len(kept) > 4 and _is_counter(columns[kept[0]]):
        del kept[0]
    if len(kept) < 4:
        raise DecodeError(f"has {len(kept)} columns of numbers; events need t, x, y and p")
    finite = np.all([np.isfinite(columns[i]) for i in kept[:4]], axis=0)
    columns = [column[finite] for column in columns]
    orders = _fitting_orders(columns, kept)
    if not orders:
        raise DecodeError(
            "the columns are not a rising time, two whole coordinates and a polarity; "
            "name them with --columns, as in --columns t,x,y,p"
        )
    if len(orders) > 1 and orders[0] != "txyp":
        choices = " or ".join(",".join(order) for order in orders[:3])
        raise DecodeError(f"the columns could be {choices}; choose with --columns")
    roles = ["_"] * len(columns)
    for role, i in zip(orders[0], kept, strict=False):
        roles[i] = role
    x, y = roles.index("x"), roles.index("y")
    if size and _inside(columns[x], columns[y], size) < 0.95 < _inside(
        columns[y], columns[x], size
    ):
        roles[x], roles[y] = "y", "x"
    note = f"the columns have no names, and were taken as {','.join(roles)} (see --columns)"
    return tuple(roles), (note,)


def _inside(x: Array, y: Array, size: tuple[int, int]) -> float:
    return _share((x < size[0]) & (y < size[1]))


def _on_grid(times: Array, step: float) -> bool:
    """Whether the times differ by multiples of `step`, give or take a rounding error."""
    ticks = (times - times[0]) / step
    return len(np.unique(np.rint(ticks))) > 20 and bool(np.all(abs(ticks - np.rint(ticks)) < 0.01))


def _unit_by_epoch(middle: float, whole: bool) -> str | None:
    for unit in ("ns", "us") if whole else ("ns", "us", "ms", "s"):
        if _UNIX_SECONDS[0] <= middle * NANOSECONDS[unit] / 1e9 <= _UNIX_SECONDS[1]:
            return unit
    return None


def _whole_unit(times: Array, per_tick: float, size: Size) -> str | None:
    pixels = size[0] * size[1] if size else 1280 * 720
    if _UNIX_SECONDS[0] <= np.median(times) / 1e3 <= _UNIX_SECONDS[1] and per_tick > 2:
        return "ms"
    if per_tick * 1e6 > max(pixels, 128 * 128) * _MOST_PER_PIXEL_SECOND:
        return "ms"
    if per_tick * 1e6 < _BUSY_PER_SECOND and _on_grid(times, 1000):
        return "ns"  # A microsecond clock, written in nanoseconds.
    return "us" if per_tick * 1e6 >= _FEW_PER_SECOND else None


def _fractional_unit(times: Array, per_tick: float) -> str | None:
    if per_tick < _BUSY_PER_SECOND and _on_grid(times, 0.001):
        return "ms" if per_tick >= 2 else None  # A microsecond clock, written in milliseconds.
    return "s" if per_tick >= _FEW_PER_SECOND and np.median(times) < 1e10 else None


def _without_pauses(times: Array) -> tuple[Array, Array]:
    """The times that are not alone between pauses, and those on a clock that stops in each."""
    distinct, which = np.unique(times, return_inverse=True)
    steps = np.diff(distinct)
    if len(steps) <= 20:
        return times, times
    pause = steps > _PAUSE_STEPS * np.sort(steps)[: len(steps) * 3 // 4].mean()
    kept = ~(np.r_[True, pause] & np.r_[pause, True])[which]
    return times[kept], np.r_[0, np.cumsum(steps * ~pause)][which[kept]]


def _per_tick(times: Array) -> float | None:
    """Events for each unit of time, in the middle of the sample. None if it has no length."""
    low, high = np.percentile(times, (5, 95))
    return float(0.9 * len(times) / (high - low)) if high > low else None


def _unit_by_rate(times: Array, whole: bool, size: Size) -> str | None:
    """A gap may be a pause or the sensor's rhythm, so rates with and without gaps must agree."""
    inliers, unpaused = _without_pauses(times)
    rates = [rate for rate in map(_per_tick, (times, unpaused)) if rate]
    found = (
        _whole_unit(inliers, r, size) if whole else _fractional_unit(inliers, r) for r in rates
    )
    units = sorted({unit for unit in found if unit})
    if len(units) == 1 or not rates:
        return units[0] if units else None
    if units:
        cause = f"the rate of events suits {' and '.join(UNIT_NAMES[unit] for unit in units)} alike"
    else:
        usual, ticks = ("microseconds", 1e6) if whole else ("seconds", 1)
        cause = f"in {usual}, there would be only {max(rates) * ticks:.2g} events a second"
    raise DecodeError(f"the unit of time is unclear: {cause}; give --time-unit")


def guess_time_unit(sample: Array, size: Size = None) -> tuple[str, Notes]:
    """The unit of a column of times, from some thousand consecutive values.

    Whole numbers are microseconds and fractions seconds, unless the times are Unix time in
    another unit, or the rate of events would be one that no sensor of this size has. Pauses
    and wild times do not count.
    """
    times = np.asarray(sample, np.float64)
    times = times[np.isfinite(times)].clip(-(2.0**64), 2.0**64)
    if not len(times):
        return "us", ()
    whole = bool(np.all(times == np.floor(times)))
    unit = _unit_by_epoch(float(np.median(times)), whole)
    if unit is None and len(times) >= _ENOUGH:
        unit = _unit_by_rate(times, whole, size)
    unit = unit or ("us" if whole else "s")
    return unit, (
        f"the times have no unit, and were taken as {UNIT_NAMES[unit]} (see --time-unit)",
    )


def to_microseconds(values: Array, unit: str) -> Array:
    """New int64 times, each the nearest microsecond. What no clock reaches becomes +-2**62."""
    scale = NANOSECONDS[unit]
    factor = max(scale // 1000, 1)
    limit = 2**63 - 1024 if unit == "ns" else 2**62 // factor
    if values.dtype.kind == "f":
        wide = np.clip(values.astype(np.float64), -limit, limit)
        if np.isnan(wide).any():
            raise DecodeError("a time is not a number; remove the rows with NaN")
        whole = np.floor(wide)  # Scaling the fraction alone keeps Unix times exact.
        if unit != "ns":
            return whole.astype(np.int64) * factor + np.rint((wide - whole) * factor).astype("i8")
        values = whole
    elif values.dtype.kind == "u" and values.dtype.itemsize == 8:
        values = np.minimum(values, limit)
    times = np.array(values, np.int64)
    if unit == "us":
        return times
    times = np.clip(times, -limit, limit)
    return (times + 500) // 1000 if unit == "ns" else times * factor
