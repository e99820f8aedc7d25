"""Events into files. The format is chosen by the suffix."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path

from evrecon.errors import OptionError, OutputError
from evrecon.events import Progress
from evrecon.formats.encoding import Checked, EncodeError
from evrecon.formats.opening import Source, open_events
from evrecon.formats.recording import Recording
from evrecon.formats.source import EventSource
from evrecon.output import PathLike, atomic_output, check_output

WRITERS = {
    ".npz": "arrays.npz",
    ".h5": "arrays.hdf5",
    ".hdf5": "arrays.hdf5",
    ".txt": "text.writer",
    ".csv": "text.writer",
    ".raw": "prophesee.raw_writer",
    ".aedat4": "inivation.aedat4_writer",
}
"""For each suffix, the module in this package that has `write(path, source, progress) -> notes`."""


def check_events_output(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """Raise now, before any long work, if events could not or must not be written to `path`."""
    if Path(path).suffix.lower() not in WRITERS:
        raise OptionError(
            f"{os.fspath(path)}: cannot hold events; end the name in one of {', '.join(WRITERS)}"
        )
    check_output(path, overwrite=overwrite, inputs=inputs)


def write_events(
    path: PathLike,
    recording: EventSource,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> list[str]:
    """Write events, frames and triggers. The file appears only when it is complete.

    Returns a line on each thing that the format could not hold as it was.
    """
    own_file = recording.path if isinstance(recording, Recording) else None
    check_events_output(path, overwrite=overwrite, inputs=[own_file] if own_file else [])
    module = import_module(f"evrecon.formats.{WRITERS[Path(path).suffix.lower()]}")
    with atomic_output(path, overwrite=overwrite) as temporary:
        try:
            if isinstance(recording, Recording):
                return list(module.write(temporary, recording, progress))
            with closing(Checked(recording)) as stream:
                return list(module.write(temporary, stream, progress))
        except EncodeError as error:
            raise OutputError(f"{os.fspath(path)}: {error}") from None


def convert(
    source: Source,
    path: str | os.PathLike[str],
    *,
    size: tuple[int, int] | None = None,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    stream: str | None = None,
    flip_x: bool = False,
    flip_y: bool = False,
    invert_polarity: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Recording:
    """Write whatever `open_events` reads to `path`. The options of reading are those it takes.

    Returns the recording that was read, with its totals, notes and warnings. The notes include
    what the format could not hold.
    """
    recording = open_events(
        source,
        size=size,
        format=format,
        columns=columns,
        time_unit=time_unit,
        stream=stream,
        flip_x=flip_x,
        flip_y=flip_y,
        invert_polarity=invert_polarity,
    )
    notes = write_events(path, recording, overwrite=overwrite, progress=progress)
    return recording.with_notes(notes) if notes else recording
