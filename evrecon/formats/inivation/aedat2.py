"""jAER's AEDAT 1 and 2: `#` lines, then a big-endian address and time for each record.

The chip decides what an address means. jAER counts rows from the bottom and mirrors the columns of
events, so both axes are turned round here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evrecon.events import Array, Events
from evrecon.formats.inivation import aps
from evrecon.formats.inivation.header import chip_size, read_text_header
from evrecon.formats.reader import (
    Chunk,
    DecodeError,
    Header,
    Parts,
    ReadOptions,
    make_triggers,
    record_chunks,
)
from evrecon.formats.repair import wraps
from evrecon.jit import kernel


class Layout(NamedTuple):
    """Where the fields of an address lie. `on` is the polarity bit's value for brighter."""

    x_shift: int
    x_mask: int
    y_shift: int
    y_mask: int
    p_shift: int
    on: int
    trigger_bit: int
    sample_bit: int


DVS128 = Layout(1, 0x7F, 8, 0x7F, 0, 0, 1 << 15, 0)
DAVIS = Layout(12, 0x3FF, 22, 0x1FF, 11, 1, 1 << 10, 1 << 31)
DVS640 = Layout(1, 0x3FF, 11, 0x3FF, 0, 1, 0, 0)

_RECORDS = {"1": ">u2,>u4", "2": ">u4,>u4"}
_DAVIS_SIZES = ((240, 180), (346, 260), (640, 480))
_FALLING = 2
_SAMPLE_BLOCKS, _SAMPLE_RECORDS = 64, 1 << 13
_STRAY_SHARE = 0.001
"""Published recordings have a few addresses beyond their sensor."""

_BROKEN_FRAMES = "skipped frames that lack pixels, through lost data or a region of interest"

Bookmark = tuple[int, wraps.Clock, tuple[int, ...]]


@kernel
def _decode(
    addresses: Array, times: Array, form: Array, t: Array, x: Array, y: Array, p: Array
) -> int:
    """Fill t, x, y and p with the pixel events. `form` is a Layout, the width and the height."""
    x_shift, x_mask, y_shift, y_mask = form[0], form[1], form[2], form[3]
    p_shift, on, others, width, height = form[4], form[5], form[6] | form[7], form[8], form[9]
    count = 0
    for i in range(len(addresses)):
        address = addresses[i]
        t[count] = times[i]
        x[count] = (width - 1 - ((address >> x_shift) & x_mask)) & 0xFFFF
        y[count] = (height - 1 - ((address >> y_shift) & y_mask)) & 0xFFFF
        p[count] = 1 if (address >> p_shift) & 1 == on else -1
        count += address & others == 0
    return count


@dataclass(frozen=True)
class Aedat2Reader:
    """A bookmark is a byte offset, with the clock and the state of the open frame there."""

    header: Header
    path: Path
    offset: int
    record: str
    layout: Layout
    size: tuple[int, int]
    chunk_size: int

    def chunks(self, bookmark: Bookmark | None, parts: Parts) -> Iterator[Chunk]:
        start, clock, state = bookmark or (self.offset, wraps.START, aps.START)
        form = np.array([*self.layout, *self.size], np.int64)

        def decode(records: Array, offset: int, share: float) -> Chunk:
            nonlocal clock, state
            here = (offset, clock, state)
            addresses, t = records["f0"].astype(np.int64), records["f1"].astype(np.int64)
            clock = wraps.unwrap(t, *clock)
            e = Events.empty(len(t))
            count = _decode(addresses, t, form, e.t, e.x, e.y, e.p)
            triggers = self._triggers(addresses, t)
            if not self.header.may_have_frames:
                return Chunk(here, share, e[:count], triggers=triggers)
            frames, broken, state = aps.find_frames(
                self.path, offset, addresses, t, self.size, state
            )
            warning = _BROKEN_FRAMES if broken else None
            return Chunk(here, share, e[:count], frames, triggers, warning)

        return record_chunks(self.path, start, self.record, self.chunk_size, decode)

    def _triggers(self, addresses: Array, t: Array) -> Array:
        bit, sample_bit = self.layout.trigger_bit, self.layout.sample_bit
        at = np.flatnonzero(addresses & (bit | sample_bit) == bit) if bit else t[:0]
        return make_triggers(t[at], 0, addresses[at] & 7 != _FALLING if sample_bit else True)


def _sample(path: Path, offset: int, record: str) -> Array:
    """Addresses from all over the file."""
    itemsize = np.dtype(record).itemsize
    count = (path.stat().st_size - offset) // itemsize
    blocks = [np.empty(0, record)]
    for first in range(0, count, max(count // _SAMPLE_BLOCKS, _SAMPLE_RECORDS)):
        length = min(_SAMPLE_RECORDS, count - first)
        blocks.append(np.fromfile(path, record, length, offset=offset + first * itemsize))
    return np.concatenate(blocks)["f0"].astype(np.int64)


def _hardly_any(flags: Array) -> bool:
    return bool(np.count_nonzero(flags) <= _STRAY_SHARE * len(flags))


def _infer(addresses: Array, size: tuple[int, int] | None) -> tuple[str, Layout, tuple[int, int]]:
    """A name, the layout that the addresses fit, and `size` or the smallest sensor that does."""
    if _hardly_any(addresses >> 16):
        return "DVS128", DVS128, (128, 128)
    if _hardly_any(addresses >> 20):
        return "DVS640", DVS640, size or (640, 480)
    pixels = addresses[addresses & DAVIS.trigger_bit == 0]
    x, y = (pixels >> DAVIS.x_shift) & DAVIS.x_mask, (pixels >> DAVIS.y_shift) & DAVIS.y_mask
    # A DAVIS event has its low bits clear, and another chip's has not.
    if _hardly_any((pixels < DAVIS.sample_bit) & (pixels & 0x3FF != 0)):
        for width, height in _DAVIS_SIZES:
            if size or _hardly_any((x >= width) | (y >= height)):
                return "DAVIS", DAVIS, size or (width, height)
    raise DecodeError(
        "the addresses fit no DVS128, DVS640 or DAVIS chip; export the events from jAER as text"
    )


def _identify(
    chip: str, addresses: Array, size: tuple[int, int] | None
) -> tuple[Layout, tuple[int, int], tuple[str, ...]]:
    """The layout, the sensor's size, and a note on what was guessed."""
    if re.search(r"(?i)cochlea|stereo", chip):
        raise DecodeError(
            f"the chip {chip} is no single camera; export one camera's events from jAER as text"
        )
    known = chip_size(chip)
    if known and re.search(r"(?i)davis|sbret", chip):
        named = DAVIS
    else:
        named = DVS128 if known == (128, 128) else DVS640
    # jAER names the chip that was selected, which need not be the one that was recorded.
    fits = not len(addresses) or _hardly_any(addresses >> 16) == (named is DVS128)
    if known and fits and named is not DVS640:
        return named, known, ()
    name, layout, found = _infer(addresses, size or (known if named is DVS640 else None))
    reason = f"the chip {chip} does not settle it" if chip else "the header names no chip"
    note = f"read as a {name} of {found[0]}x{found[1]} from its addresses, as {reason}"
    return layout, found, (note if size or layout is DVS128 else f"{note}; --size sets another",)


def open_reader(path: Path, options: ReadOptions) -> Aedat2Reader:
    """Read the header, and find the chip from it or else from the addresses."""
    text, offset = read_text_header(path)
    version = re.match(r"#!AER-DAT(\d)", text)
    major = version[1] if version else "1"
    if major not in _RECORDS:
        raise DecodeError(f"is AEDAT {major}, not 1 or 2; leave --format out")
    chip = re.search(r"(?m)^#\s*AEChip:[ \t]*(\S+)", text)
    addresses = _sample(path, offset, _RECORDS[major])
    layout, size, notes = _identify(chip[1].split(".")[-1] if chip else "", addresses, options.size)
    if layout is DAVIS and "AEDat2Output in v2e" in text:  # It marks noise with the trigger bit.
        layout = DAVIS._replace(trigger_bit=0)
    if not version:
        notes += ("AEDAT 1.0 assumed, as the header names no version",)
    header = Header(
        f"aedat{major}",
        size,
        may_have_frames=layout is DAVIS,
        may_have_triggers=bool(layout.trigger_bit),
        notes=notes,
    )
    return Aedat2Reader(header, path, offset, _RECORDS[major], layout, size, options.chunk_size)
