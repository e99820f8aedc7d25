"""The tone curve, learnt from the pictures so far."""

import numpy as np

from evrecon.events import Array
from evrecon.reconstruction.tone import AutoTone, SteadyTone, peak_contrast, sampling_stride

FOLLOWING = 0.15
"""The share of the way that the limits move in each step."""

_NOW = np.zeros(1)


class LiveTone:
    """Steady until the camera first moves, and then following the picture while it does.

    With a `threshold`, there is no curve, and the result is natural-log intensity.
    """

    def __init__(self, threshold: float | None) -> None:
        self._threshold = threshold
        self._limits, self._moving_steps, self._peak = np.zeros(2), 0, 0.0

    def learn(self, picture: Array, fixed: bool) -> None:
        if fixed and not self._moving_steps:
            self._peak = max(self._peak, peak_contrast(picture))
        elif not fixed:
            stride = sampling_stride(*picture.shape)
            own = AutoTone.fit(picture[::stride, None, ::stride], _NOW)
            self._moving_steps += 1
            share = max(FOLLOWING, 2 / (self._moving_steps + 1))
            self._limits += share * (np.r_[own.low, own.high] - self._limits)

    def applied(self, picture: Array) -> Array:
        """It may overwrite the (H, W) picture."""
        if self._threshold:
            return picture * np.float32(self._threshold)
        values = np.ascontiguousarray(picture).reshape(len(picture), 1, -1)
        if self._moving_steps:
            AutoTone(_NOW, self._limits[:1], self._limits[1:]).apply(values, _NOW)
        else:
            SteadyTone.up_to(self._peak).apply(values, _NOW)
        return values.reshape(picture.shape)
