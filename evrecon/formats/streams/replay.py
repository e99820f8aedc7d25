"""A recording, played at its own pace."""

import time
from collections.abc import Iterator

from evrecon.formats.reader import Chunk, Header
from evrecon.formats.recording import Recording
from evrecon.formats.streams.source import POLL_SECONDS, Opened, Pace, cut

_PACKET_US = 5000


def replay(recording: Recording) -> Opened:
    """Its clock starts when the first packet is asked for."""
    size, notes = (recording.width, recording.height), tuple(recording.notes)
    header = Header(recording.format, size, recording.threshold, notes=notes)
    return Opened(header, Pace.REPLAYED, _paced(recording))


def _paced(recording: Recording) -> Iterator[Chunk | int]:
    began = first = None
    for piece in (piece for packet in recording for piece in cut(packet, _PACKET_US)):
        if began is None or first is None:
            began, first = time.monotonic(), int(piece.t[0])
        while (early_us := piece.t[-1] - (now := first + _since(began))) > 0:
            if now < piece.t[0] - _PACKET_US:
                yield now
            time.sleep(min(early_us / 1e6, POLL_SECONDS))
        yield Chunk(None, 0.0, piece)
    for warning in recording.warnings:
        yield Chunk(None, 1.0, warning=warning)


def _since(began: float) -> int:
    return round((time.monotonic() - began) * 1e6)
