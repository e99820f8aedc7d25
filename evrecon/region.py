"""A rectangle of pixels, as every `crop` gives it."""

from numbers import Real
from typing import Any, NamedTuple

from evrecon.errors import OptionError


class Region(NamedTuple):
    """Its top left pixel is at (x, y)."""

    x: int
    y: int
    width: int
    height: int

    @staticmethod
    def checked(crop: Any) -> "Region":
        parts = list(crop) if hasattr(crop, "__len__") else []
        if len(parts) == 4 and all(isinstance(n, Real) and not n % 1 for n in parts):
            region = Region(*map(int, parts))
            if min(region[:2]) >= 0 and min(region[2:]) > 0:
                return region
        raise OptionError(
            f"--crop is {' '.join(repr(crop).split())}; give (x, y, width, height) in whole "
            "pixels, with a corner of 0 or more and sides of 1 or more"
        )

    def __str__(self) -> str:
        """As the flag takes it."""
        return f"{self.width}x{self.height}+{self.x}+{self.y}"
