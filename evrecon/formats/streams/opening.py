"""From the name of a live source to its events."""

import os
import re
from contextlib import ExitStack
from pathlib import Path

from evrecon.errors import OptionError
from evrecon.formats.opening import open_with
from evrecon.formats.reader import DecodeError, ReadOptions
from evrecon.formats.recording import naming_faults
from evrecon.formats.streams.camera import open_camera
from evrecon.formats.streams.channels import Channel, Connection, GrowingFile, Pipe
from evrecon.formats.streams.decoding import decoded
from evrecon.formats.streams.replay import replay
from evrecon.formats.streams.source import LiveSource, Opened, Pace

CAMERA, STANDARD_INPUT = "camera", "-"
_SCHEME = re.compile(r"[a-zA-Z]{2,}://")
_ADDRESS = re.compile(r"(?i)tcp://(?:\[([^\]]+)\]|([^\s:/]+)):([0-9]{1,5})/?")


def is_file(name: str) -> bool:
    """Whether a source's name is a path."""
    return name not in (CAMERA, STANDARD_INPUT) and not _SCHEME.match(name)


def open_source(name: str, options: ReadOptions, *, follow: bool = False) -> LiveSource:
    """Open `camera`, `tcp://HOST:PORT`, `-` or a path, and wait until it tells its size.

    follow : read a file as it grows, and do not replay it
    """
    if name == CAMERA:
        with naming_faults(name):
            return LiveSource(name, open_camera(options.stream), options)
    is_pipe = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    if is_file(name) and not (follow or is_pipe):
        return LiveSource(name, replay(open_with(name, options)), ReadOptions())
    title = "standard input" if name == STANDARD_INPUT else name
    with naming_faults(title), ExitStack() as unless_opened:
        channel = _channel(name, is_pipe)
        unless_opened.callback(channel.close)
        header, chunks = decoded(channel, options)
        pace = Pace.REAL if isinstance(channel, Connection) else Pace.UNKNOWN
        source = LiveSource(title, Opened(header, pace, chunks, channel.close), options)
        unless_opened.pop_all()
    return source


def _channel(name: str, is_pipe: bool) -> Channel:
    if name == STANDARD_INPUT:
        if os.isatty(0):
            raise DecodeError("is a terminal; pipe the events in, or name a file")
        return Pipe(os.dup(0))
    if is_file(name):
        return Pipe(os.open(name, os.O_RDONLY)) if is_pipe else GrowingFile(Path(name))
    address = _ADDRESS.fullmatch(name)
    if not address or not 0 < int(address[3]) < 1 << 16:
        raise OptionError(f"{name}: is no address; give tcp://HOST:PORT")
    return Connection(address[1] or address[2], int(address[3]))
