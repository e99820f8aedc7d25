"""Events into files. The format is chosen by the suffix."""

import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Protocol

from evrecon.errors import OptionError
from evrecon.events import Array, Events, Frame, Progress
from evrecon.formats.opening import Source, open_events
from evrecon.formats.recording import Recording
from evrecon.output import atomic_output

WRITERS = {".npz": "npz"}
"""For each suffix, the module in this package that has `write(path, source, progress)`."""


class EventSource(Protocol):
    """Something to write: a `Recording`, or a stream that can be gone through only once."""

    @property
    def width(self) -> int: ...

    @property
    def height(self) -> int: ...

    @property
    def threshold(self) -> tuple[float, float] | None: ...

    def contents(self, progress: Progress | None = None) -> Iterator[Events | Frame | Array]:
        """Packets, frames and arrays of TRIGGER_DTYPE, mixed in any way, each in time order."""


def write_events(
    path: str | os.PathLike[str],
    recording: EventSource,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Write events, frames and triggers. The file appears only when it is complete."""
    path = Path(path)
    module = WRITERS.get(path.suffix.lower())
    if module is None:
        raise OptionError(f"{path}: cannot hold events; end the name in {' or '.join(WRITERS)}")
    with atomic_output(path, overwrite=overwrite) as temporary:
        import_module(f"evrecon.formats.{module}").write(temporary, recording, progress)


def convert(
    source: Source,
    path: str | os.PathLike[str],
    *,
    size: tuple[int, int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Recording:
    """Write whatever `open_events` reads to `path`.

    Returns the recording that was read, with its totals, notes and warnings.
    """
    recording = open_events(source, size=size)
    if recording.path and os.path.exists(path) and recording.path.samefile(path):
        raise OptionError(f"{os.fspath(path)}: is the input itself; give the output another name")
    write_events(path, recording, overwrite=overwrite, progress=progress)
    return recording
