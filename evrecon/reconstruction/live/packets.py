"""Packets of events as cameras' libraries give them, turned into `Events`."""

from typing import Any

import numpy as np

from evrecon.errors import FormatError, OptionError
from evrecon.events import Array, Events
from evrecon.formats.repair.cleaning import MAX_TIME

FIELDS = {"t": ("t", "timestamp"), "x": ("x",), "y": ("y",), "p": ("p", "polarity")}
"""The names in the arrays of Metavision and tonic, and in those of dv-processing."""


def as_events(packet: Any, size: tuple[int, int]) -> tuple[Events, int]:
    """A copy of the events that lie on the sensor, and the number of those that do not."""
    t, x, y, p = _columns(packet)
    if not len(t):
        return Events.empty(), 0
    if int(t.min()) <= -MAX_TIME or int(t.max()) >= MAX_TIME:
        t = t.clip(None if t.dtype.kind == "u" else -MAX_TIME, MAX_TIME)  # Wild, and dropped later.
    if p.min() < -1 or p.max() > 1:
        found = ", ".join(map(str, np.unique(p)[:5]))
        raise FormatError(f"the packet: p has the values {found}; give +1 and -1, or 1 and 0")
    signs = (p > 0).view(np.int8) * np.int8(2) - np.int8(1)
    events = Events(t.astype(np.int64), x.astype(np.uint16), y.astype(np.uint16), signs)
    if min(x.min(), y.min()) >= 0 and int(x.max()) < size[0] and int(y.max()) < size[1]:
        return events, 0
    events = events[(x >= 0) & (x < size[0]) & (y >= 0) & (y < size[1])]
    return events, len(t) - len(events)


def _columns(packet: Any) -> list[Array]:
    given = packet.numpy() if callable(getattr(packet, "numpy", None)) else packet
    if isinstance(given, Events):
        fields = vars(given)
    elif isinstance(given, np.ndarray) and given.dtype.names:
        fields = {name: given[name] for name in given.dtype.names}
    else:
        raise OptionError(
            f"cannot take events from this {type(packet).__name__}; give evrecon.Events, an "
            "EventStore, or a structured array with the fields t, x, y and p"
        )
    columns = []
    for role, names in FIELDS.items():
        if not (name := next((name for name in names if name in fields), None)):
            raise FormatError(
                f"the packet: has the fields {', '.join(fields)}, and no {role}; "
                "name them t, x, y and p"
            )
        columns.append(_checked(name, np.asarray(fields[name]), role))
    if len(set(map(len, columns))) > 1:
        raise FormatError("the packet: t, x, y and p differ in length; make them equally long")
    return columns


def _checked(name: str, values: Array, role: str) -> Array:
    if values.ndim != 1:
        raise FormatError(f"the packet: {name} has shape {values.shape}; give one dimension")
    if len(values) and values.dtype.kind not in ("iub" if role == "p" else "iu"):
        wanted = "integer microseconds" if role == "t" else "integers"
        raise FormatError(f"the packet: {name} is {values.dtype}; give {wanted}")
    return values
