"""Events, frames and triggers. Every time is int64 microseconds on the recording's own clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evrecon.png import preview_png

Array = NDArray[Any]

Progress = Callable[[str, float], None]
"""Told the name of the stage at work and the share of it that is done, from 0 to 1."""

LOG_OFFSET = 0.02
"""The ideal sensor sees ln(grey / 255 + LOG_OFFSET), so that black stays finite."""

TRIGGER_DTYPE = np.dtype([("t", np.int64), ("channel", np.uint8), ("rising", np.bool_)])


@dataclass(frozen=True, eq=False)
class Events:
    """A packet of events, as four arrays of one length.

    It has `len`, and indexing by a slice or a mask gives another packet.

    Parameters
    ----------
    t : (n,) int64
        Times in microseconds.
    x, y : (n,) uint16
        Column and row, from the top left.
    p : (n,) int8
        Polarity: +1 (ON) for brighter, and -1 (OFF) for darker.

    Examples
    --------
    >>> events = next(iter(evrecon.open_events("events.npz")))
    >>> brighter = events[events.p > 0]
    """

    t: "NDArray[np.int64]"  # Quoted, or help() would spell each type out in full.
    x: "NDArray[np.uint16]"
    y: "NDArray[np.uint16]"
    p: "NDArray[np.int8]"

    def __repr__(self) -> str:
        if not len(self):
            return "<Events: none>"
        on = np.count_nonzero(np.greater(self.p, 0))
        return f"<Events: {len(self):,} from {np.min(self.t)} to {np.max(self.t)} µs, {on:,} ON>"

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, which: slice | Array) -> "Events":
        return Events(self.t[which], self.x[which], self.y[which], self.p[which])

    @staticmethod
    def empty(count: int = 0) -> "Events":
        """Make room for events, without filling it in.

        Parameters
        ----------
        count : int, default 0
            The length of each array.

        Returns
        -------
        Events
        """
        return Events(
            np.empty(count, np.int64),
            np.empty(count, np.uint16),
            np.empty(count, np.uint16),
            np.empty(count, np.int8),
        )

    @staticmethod
    def concatenate(packets: Sequence["Events"]) -> "Events":
        """Join packets into one.

        Parameters
        ----------
        packets : sequence of Events
            Taken in the order given, and not sorted.

        Returns
        -------
        Events
            A copy of their events; empty if there are no packets.
        """
        if not packets:
            return Events.empty()
        return Events(*(np.concatenate([getattr(e, name) for e in packets]) for name in "txyp"))


class Frame(NamedTuple):
    """A picture and the instant that it shows. In Jupyter it shows as the picture.

    Parameters
    ----------
    t : int
        Microseconds; the middle of the exposure, if there is one.
    image : ndarray
        (H, W) grey or (H, W, 3) RGB; uint8, uint16, or float with 0 black and 1 white.
    exposure_us : int, default 0
        0 for an instant, or when unknown.
    """

    t: int
    image: np.ndarray
    exposure_us: int = 0

    def __repr__(self) -> str:
        image = np.asarray(self.image)
        exposure = f", exposure_us={self.exposure_us}" if self.exposure_us else ""
        return f"Frame(t={self.t}, image=<{image.dtype} {image.shape}>{exposure})"

    def _repr_png_(self) -> bytes | None:
        return preview_png(np.asarray(self.image))
