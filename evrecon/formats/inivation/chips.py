"""jAER's chips: the size of each, and what the address of an AEDAT 2 record means on it.

The layouts are those of each chip's extractor in jAER, which draws row 0 at the bottom.
"""

import re
from typing import Any, NamedTuple


class Layout(NamedTuple):
    """Where the fields of an address lie.

    on : the polarity bit's value for brighter
    from_right, from_bottom : whether the stored columns and rows count from there
    camera_mask : the bits that tell several cameras apart
    camera : their value for the camera that is read
    """

    x_shift: int
    x_mask: int
    y_shift: int
    y_mask: int
    p_shift: int
    on: int = 1
    trigger_bit: int = 0
    sample_bit: int = 0
    from_right: bool = True
    from_bottom: bool = True
    camera_mask: int = 0
    camera: int = 0

    @property
    def used_bits(self) -> int:
        """The bits that the address of a pixel's event or of a trigger may have set."""
        fields = self.x_mask << self.x_shift | self.y_mask << self.y_shift | 1 << self.p_shift
        return fields | self.trigger_bit | self.camera_mask


class Chip(NamedTuple):
    """`size` is that of the events. Frames have `frame_scale` times its sides, or 0 for none."""

    layout: Layout
    size: tuple[int, int]
    frame_scale: int = 0


DVS128 = Layout(1, 0x7F, 8, 0x7F, 0, on=0, trigger_bit=1 << 15)
DVS640 = Layout(1, 0x3FF, 11, 0x3FF, 0)
DAVIS = Layout(12, 0x3FF, 22, 0x1FF, 11, trigger_bit=1 << 10, sample_bit=1 << 31)
MULTI_DAVIS = DAVIS._replace(camera_mask=0xF)
_AS_SEEN: dict[str, Any] = {"from_right": False, "from_bottom": False}

_CHIPS = {
    r"multidavis240": Chip(MULTI_DAVIS, (240, 180), 1),
    r"multidavis346": Chip(MULTI_DAVIS, (346, 260), 1),
    r"multidvs128": Chip(DVS128._replace(camera_mask=0xFF << 24), (128, 128)),
    r"dvs128stereo": Chip(DVS128._replace(trigger_bit=0, camera_mask=1 << 15), (128, 128)),
    r"dvs1280x720": Chip(Layout(1, 0x7FF, 12, 0x3FF, 0), (1280, 720)),
    r"imx636": Chip(Layout(0, 0x7FF, 11, 0x7FF, 22, **_AS_SEEN), (1280, 720)),
    r"s5krc1s": Chip(Layout(0, 0x3FF, 10, 0x3FF, 20, **_AS_SEEN), (960, 720)),
    r"dvxplorer(?!.?lite)": Chip(DAVIS._replace(**_AS_SEEN), (640, 480)),
    r"dvs640": Chip(DVS640, (640, 480)),
    r"dvs128|tmpdiff128": Chip(DVS128, (128, 128)),
    r"scidvs": Chip(DAVIS, (112, 126), 1),
    r"davis128": Chip(DAVIS, (128, 128), 1),
    r"davis208pixelparade$": Chip(DAVIS._replace(on=0), (208, 192), 1),
    r"davis208|sensdavis192": Chip(DAVIS, (208, 192), 1),
    r"davis240|dvs240|sbret[12]0": Chip(DAVIS, (240, 180), 1),
    r"davis346": Chip(DAVIS, (346, 260), 1),
    r"davis640": Chip(DAVIS, (640, 480), 1),
    r"cdavis|davisrgb|davishet": Chip(DAVIS, (320, 240), 2),
}
"""By a pattern in the name. The first that matches holds."""


def find_chip(name: str) -> Chip | None:
    """The chip or camera with this name, if it is known."""
    return next((chip for key, chip in _CHIPS.items() if re.search(key, name.lower())), None)


def chip_size(name: str) -> tuple[int, int] | None:
    """(width, height) of the whole sensor with this name, if it is known."""
    if (chip := find_chip(name)) is None:
        return None
    scale = max(chip.frame_scale, 1)
    return chip.size[0] * scale, chip.size[1] * scale
