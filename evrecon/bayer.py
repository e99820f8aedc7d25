"""The colour filters of a colour sensor, which repeat every 2 x 2 pixels."""

from typing import Literal, get_args

import numpy as np

from evrecon.errors import OptionError
from evrecon.events import Array

BayerPattern = Literal["RGGB", "BGGR", "GRBG", "GBRG"]
PATTERNS = get_args(BayerPattern)
SITES = ((0, 0), (0, 1), (1, 0), (1, 1))
"""The (row, column) that each letter of a pattern stands for."""


def channels_of(pattern: str) -> tuple[int, ...]:
    """The RGB channel at each of the SITES."""
    if not isinstance(pattern, str) or pattern.upper() not in PATTERNS:
        raise OptionError(
            f"--bayer is {pattern!r}; give the top left 2x2 filters in order: {', '.join(PATTERNS)}"
        )
    return tuple("RGB".index(letter) for letter in pattern.upper())


def mosaic(planes: Array, channels: tuple[int, ...]) -> Array:
    """The (H, W) picture that the filters let through of (3, H, W) red, green and blue."""
    out = np.empty_like(planes[0])
    for (y, x), channel in zip(SITES, channels, strict=True):
        out[y::2, x::2] = planes[channel, y::2, x::2]
    return out
