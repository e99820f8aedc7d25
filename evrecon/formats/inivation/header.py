"""What the versions of AEDAT share: the text header and the choice of camera."""

import re
from collections.abc import Mapping
from pathlib import Path

from evrecon.formats.reader import DecodeError

MAX_HEADER_BYTES = 1 << 24
MAX_PACKET_BYTES = 1 << 29

_TEXT_LINE = re.compile(rb"#[^\x00-\x08\x0e-\x1a\x1c-\x1f]*")
_END_LINE = re.compile(rb"(?i)#\s*(!END-HEADER|end\s*of\s*ascii\s*header)")


def read_text_header(path: Path) -> tuple[str, int]:
    """The `#` lines at the start of a file, and the number of bytes that they take.

    The first record may start with `#` too. A DAVIS event's fourth byte is zero, which tells it
    from text, even where its second byte is a line feed.
    """
    lines: list[bytes] = []
    length = 0
    with path.open("rb") as file:
        while file.read(1) == b"#":
            line = b"#" + file.readline(MAX_HEADER_BYTES)
            if not _TEXT_LINE.fullmatch(line):
                break
            if line == b"#\n" and lines and lines[0].endswith(b"\r\n"):
                if file.read(2)[1:] == b"\0":
                    break
                file.seek(length + len(line))
            length += len(line)
            if length > MAX_HEADER_BYTES or not line.endswith(b"\n"):
                raise DecodeError("the AEDAT header is cut short or endless; copy the file again")
            lines.append(line)
            if _END_LINE.match(line):
                break
    return b"".join(lines).decode("latin-1").replace("\r", ""), length


def choose_camera(names: Mapping[int, str], wanted: str | None) -> tuple[int, tuple[str, ...]]:
    """The id of the stream with the wanted number, name or part of a name, and a note if any."""
    listing = ", ".join(f"{number} ({' '.join(name.split())})" for number, name in names.items())
    if wanted is None:
        note = f"of {len(names)} event streams, the first was read; --stream chooses from {listing}"
        return next(iter(names)), (note,) * (len(names) > 1)
    found = (
        [number for number in names if str(number) == wanted]
        or [number for number, name in names.items() if wanted.lower() in name.lower().split()]
        or [number for number, name in names.items() if wanted.lower() in name.lower()]
    )
    if len(found) != 1:
        raise DecodeError(
            f"{len(found)} event streams match {wanted!r}; give --stream with one of {listing}"
        )
    return found[0], ()
