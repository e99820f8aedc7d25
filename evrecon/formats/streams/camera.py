"""An iniVation camera on USB, through dv-processing."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from evrecon.events import Events
from evrecon.formats.reader import Chunk, DecodeError, Header
from evrecon.formats.streams.source import Opened, Pace

_NAP_SECONDS = 0.002


def open_camera(serial: str | None) -> Opened:
    """The camera with this serial number, or the first that is found."""
    try:
        import dv_processing as dv
    except ImportError:
        raise DecodeError("needs dv-processing; install evrecon with its extra 'camera'") from None
    try:
        camera = dv.io.camera.open(serial) if serial else dv.io.camera.open()
        size = camera.getEventResolution()
    except (RuntimeError, ValueError) as error:
        raise DecodeError(
            f"no iniVation camera opens ({_cause(error)}); plug one in, and close other programs "
            "that use it"
        ) from None
    header = Header(camera.getCameraName(), (size[0], size[1]) if size else None)
    return Opened(header, Pace.REAL, _chunks(camera))


def _cause(error: Exception) -> str:
    """dv-processing may add a stack trace."""
    return str(error).strip().partition("\n")[0]


def _chunks(camera: Any) -> Iterator[Chunk]:
    """dv-processing closes the camera when the last reference to it goes."""
    cause = ""
    try:
        while camera.isRunning():
            batch = camera.getNextEventBatch()
            if batch is None or not len(batch):
                time.sleep(_NAP_SECONDS)
                yield Chunk(None, 0.0)
                continue
            rows = batch.numpy()
            x, y = rows["x"].astype(np.uint16), rows["y"].astype(np.uint16)
            p = np.where(rows["polarity"], np.int8(1), np.int8(-1))
            yield Chunk(None, 0.0, Events(rows["timestamp"].astype(np.int64), x, y, p))
    except RuntimeError as error:
        cause = f" ({_cause(error)})"
    yield Chunk(None, 1.0, warning=f"the camera stopped{cause}")
