"""From whatever a caller has to a `Recording`."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from operator import index
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np

from evrecon.errors import OptionError
from evrecon.events import Array, Events
from evrecon.formats import registry
from evrecon.formats.arrays import memory
from evrecon.formats.arrays.layout import FORMAT_VERSION
from evrecon.formats.reader import MAX_SIDE, ReadOptions
from evrecon.formats.recording import Recording, naming_faults
from evrecon.formats.source import EventSource, collect

Source: TypeAlias = str | os.PathLike[str] | EventSource | Events | Array | Mapping[str, Any]

TIME_UNITS = ("s", "ms", "us", "ns")


def open_events(
    source: Source,
    *,
    size: tuple[int, int] | None = None,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    stream: str | None = None,
    flip_x: bool = False,
    flip_y: bool = False,
    invert_polarity: bool = False,
) -> Recording:
    """Open a recording. A file's format is told from its content.

    source : the path of a file or folder; a `Recording`, returned as it is; an `Events`; an
        N x 4 array; a structured array with the fields t, x, y and p; a mapping with the keys of
        evrecon's npz files; or a stream such as a simulation, which is collected in memory
    size : (width, height) of the sensor, in place of what the source says or what is guessed
    format : the name of a format, in place of what the content suggests
    columns : what the columns of a table hold, such as "x,y,p,t"; "_" skips one
    time_unit : "s", "ms", "us" or "ns", where the format does not fix the unit
    stream : which camera, topic or group to read, where there are several
    flip_x, flip_y : mirror the events and frames left to right, or top to bottom
    invert_polarity : exchange ON and OFF
    """
    options = ReadOptions(
        size=None if size is None else _checked_size(size),
        format=_one_of("--format", format, registry.NAMES),
        columns=None if columns is None else _checked_columns(columns),
        time_unit=_one_of("--time-unit", "us" if time_unit == "µs" else time_unit, TIME_UNITS),
        stream=None if stream is None else str(stream),
        flip_x=bool(flip_x),
        flip_y=bool(flip_y),
        invert_polarity=bool(invert_polarity),
    )
    return open_with(source, options)


def open_with(source: Source, options: ReadOptions) -> Recording:
    """As `open_events`, with options that are already checked."""
    if isinstance(source, Recording):
        if options.size and options.size != (source.width, source.height):
            raise OptionError(
                f"{source.name}: is already open as {source.width}x{source.height}; "
                "give the size when first opening it"
            )
        if options != ReadOptions(size=options.size, chunk_size=options.chunk_size):
            raise OptionError(f"{source.name}: is already open; say how to read it when opening it")
        return source
    if isinstance(source, str | os.PathLike):
        name, path = os.fspath(source), Path(source).absolute()
        with naming_faults(name):
            return Recording(registry.open_reader(path, options), options, name, path)
    name = "the event arrays"
    with naming_faults(name):
        return Recording(memory.open_arrays(_as_mapping(source), options), options, name, None)


def _as_mapping(source: object) -> Mapping[str, Any]:
    if isinstance(source, Mapping):
        return source
    if isinstance(source, Events):
        return vars(source) | {"format_version": FORMAT_VERSION}
    if hasattr(source, "contents"):
        return collect(cast(EventSource, source))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return {name: source[name] for name in source.dtype.names}
    if isinstance(source, np.ndarray):
        return {"events": source}
    raise OptionError(
        f"cannot read events from this {type(source).__name__}; give a path, Events, "
        "an N x 4 array, or a structured array or mapping with t, x, y and p"
    )


def _checked_size(size: tuple[int, int]) -> tuple[int, int]:
    try:
        width, height = map(index, size)
    except (TypeError, ValueError):
        raise OptionError(f"the size is {size!r}; give (width, height) in whole pixels") from None
    if not (1 <= width <= MAX_SIDE and 1 <= height <= MAX_SIDE):
        raise OptionError(f"--size is {width}x{height}; give sides from 1 to {MAX_SIDE}")
    return width, height


def _one_of(flag: str, value: str | None, choices: Sequence[str]) -> str | None:
    if value is None:
        return None
    if str(value).lower() not in choices:
        raise OptionError(f"{flag} is {value!r}; give one of {', '.join(choices)}")
    return value.lower()


def _checked_columns(columns: str | Sequence[str]) -> tuple[str, ...]:
    """From "x,y,p,t", "x y p t", "xypt" or a sequence of those letters."""
    listed = re.sub(r"[\s,;]", "", columns) if isinstance(columns, str) else columns
    names = tuple(str(name).lower() for name in listed) if isinstance(listed, Iterable) else ()
    if sorted(name for name in names if name != "_") != sorted("txyp"):
        raise OptionError(
            f"--columns is {columns!r}; name each of t, x, y and p once, in the file's order, "
            "with _ for a column to skip, such as x,y,_,p,t"
        )
    return names
