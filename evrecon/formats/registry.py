"""Which format a file has, told from its first bytes. A reader is imported only when chosen."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from evrecon.formats import prophesee
from evrecon.formats.reader import CSV_HEAD, DecodeError, Reader, ReadOptions, read_head


class Format(NamedTuple):
    """A name for messages, a module in this package, and a test of a file's first bytes."""

    title: str
    module: str
    matches: Callable[[bytes], bool]


def _starts_with(*magic: bytes) -> Callable[[bytes], bool]:
    return lambda head: head.startswith(magic)


def _is_text(head: bytes) -> bool:
    if head.startswith(b"# evrecon_version "):  # It may have no events.
        return True
    printable = not re.search(rb"[\x00-\x08\x0e-\x1f]", head)
    return printable and bool(re.search(rb"(?m)^(\xef\xbb\xbf)?[ \t]*-?\d[\d.eE+-]*[ \t,;]", head))


FORMATS = (
    Format("AEDAT 4", "aedat4", _starts_with(b"#!AER-DAT4.")),
    Format("Prophesee DAT", "dat", prophesee.is_dat),
    Format("Prophesee RAW", "raw", prophesee.is_raw),
    Format("npz", "npz", _starts_with(b"PK\x03\x04", b"PK\x05\x06")),
    Format("evrecon's HDF5", "hdf5", _starts_with(b"\x89HDF\r\n\x1a\n")),
    Format("'t,x,y,p' CSV", "text", lambda head: bool(CSV_HEAD.match(head))),
    Format("'t x y p' text", "text", _is_text),
)
"""The first that matches is taken."""


def open_reader(path: Path, options: ReadOptions) -> Reader:
    """The reader that suits the file's content."""
    if path.is_dir():
        raise DecodeError("is a folder; give the file of a recording")
    if path.exists() and not path.is_file():
        raise DecodeError("is a pipe or a device; save the recording to a file first")
    head = read_head(path)
    if not head:
        raise DecodeError("the file is empty; record or copy it again")
    for entry in FORMATS:
        if entry.matches(head):
            return import_module(f"evrecon.formats.{entry.module}").open_reader(path, options)
    titles = ", ".join(entry.title for entry in FORMATS)
    raise DecodeError(f"not an event recording of a known format; give one of {titles}")
