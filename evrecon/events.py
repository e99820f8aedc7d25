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

    t : int64, microseconds
    x, y : uint16, from the top left
    p : int8, +1 for brighter and -1 for darker
    """

    t: NDArray[np.int64]
    x: NDArray[np.uint16]
    y: NDArray[np.uint16]
    p: NDArray[np.int8]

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
        """Room for `count` events, not filled in."""
        return Events(
            np.empty(count, np.int64),
            np.empty(count, np.uint16),
            np.empty(count, np.uint16),
            np.empty(count, np.int8),
        )

    @staticmethod
    def concatenate(packets: Sequence["Events"]) -> "Events":
        """The packets' events, one after another."""
        if not packets:
            return Events.empty()
        return Events(*(np.concatenate([getattr(e, name) for e in packets]) for name in "txyp"))


class Frame(NamedTuple):
    """A picture and the instant that it shows.

    t : microseconds; the middle of the exposure, if there is one
    image : (H, W) grey or (H, W, 3) RGB; uint8, uint16, or float with 0 black and 1 white
    exposure_us : 0 for an instant, or when unknown
    """

    t: int
    image: Array
    exposure_us: int = 0

    def __repr__(self) -> str:
        image = np.asarray(self.image)
        exposure = f", exposure_us={self.exposure_us}" if self.exposure_us else ""
        return f"Frame(t={self.t}, image=<{image.dtype} {image.shape}>{exposure})"

    def _repr_png_(self) -> bytes | None:
        return preview_png(np.asarray(self.image))
