"""Text files that list instants. They are read as decimals, so they are exact to the µs."""

import io
import os
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from evrecon.errors import FormatError
from evrecon.video.heading import Heading, read_heading

FPS_RANGE = (1e-6, 1e6)

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_LATEST_US = 2**62

_INTEGER = r"[+-]?[0-9]+"
_NAME = r".+\.[A-Za-z]\w*"
_LONGEST_LINE = 4096
_EPOCH_NS = 10**17
"""As µs this is 3,000 years; as ns, a date after 1973."""


class PictureTimes(NamedTuple):
    """Times in µs, and each one's picture if the file names them all."""

    times: list[int]
    names: list[str] | None


def read_times(path: str | os.PathLike[str]) -> list[int]:
    """The instants in a text file, in µs.

    A line holds one number, with or without a picture's name beside it, and `#` starts a comment.
    A file of integers is in µs. One decimal among them makes them all seconds. A header row may
    pick the times from several columns, and name their unit.
    """
    lines = _lines(path, None, "--times takes a file, frames or triggers")
    rows, power = _rows(path, lines, numbered=False)
    return _microseconds(path, [number for number, _ in rows], power)


def read_picture_times(path: str | os.PathLike[str], content: bytes | None = None) -> PictureTimes:
    """As `read_times`, but a line may start with a frame's number, and dates may be in ns.

    `content` is that of the file, if it has been read already.
    """
    lines = _lines(path, content, "give a text file with a time for each frame")
    rows, power = _rows(path, lines, numbered=True)
    numbers = [number for number, _ in rows]
    if power in (None, -3) and all(_is_date_in_ns(number) for number in numbers):
        numbers, power = [str((int(number) + 500) // 1000) for number in numbers], 0
    names = [name for _, name in rows]
    return PictureTimes(_microseconds(path, numbers, power), names if all(names) else None)


def read_rate(path: str | os.PathLike[str], content: bytes) -> float:
    """The frames a second in a file that holds only that number, as vid2e's fps.txt does."""
    text = content.decode("utf-8-sig", "replace").strip()
    if not (re.fullmatch(_NUMBER, text) and FPS_RANGE[0] <= float(text) <= FPS_RANGE[1]):
        raise FormatError(
            f"{path}: holds {text[:40]!r}; write the frames a second there, or give --fps"
        )
    return float(text)


def _is_date_in_ns(number: str) -> bool:
    return re.fullmatch(_INTEGER, number) is not None and int(number) >= _EPOCH_NS


def _microseconds(path: str | os.PathLike[str], numbers: list[str], power: int | None) -> list[int]:
    if not numbers:
        raise FormatError(f"{path}: holds no times; give one on each line")
    if power is None:
        power = 0 if all(re.fullmatch(_INTEGER, number) for number in numbers) else 6
    times = [round(Decimal(number).scaleb(power)) for number in numbers]
    if max(map(abs, times)) >= _LATEST_US:
        raise FormatError(f"{path}: holds a time too large; give integer µs or decimal seconds")
    return times


def _lines(
    path: str | os.PathLike[str], content: bytes | None, remedy: str
) -> Iterator[tuple[int, str]]:
    """The lines that hold more than a comment, each after its number."""
    try:
        with (
            open(path, "rb") if content is None else io.BytesIO(content) as stream,
            io.TextIOWrapper(stream, "utf-8-sig", "replace") as file,
        ):
            for row, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if len(line) == _LONGEST_LINE:
                    raise FormatError(f"{path}: line {row} is too long; give one time on each line")
                if (text := line.partition("#")[0].rstrip("\n")).strip():
                    yield row, text
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}); {remedy}") from error


def _rows(
    path: str | os.PathLike[str], lines: Iterator[tuple[int, str]], *, numbered: bool
) -> tuple[list[tuple[str, str]], int | None]:
    """Each line's time, and its picture's name or an empty string; and `Heading.power`."""
    rows: list[tuple[str, str]] = []
    heading = None
    for row, line in lines:
        if found := _under(heading, line) if heading else _plain(line, numbered):
            rows.append(found)
        elif rows or heading or not (heading := read_heading(line)):
            remedy = (
                "give a cell for each name in the header row, and a number for the time"
                if heading
                else "give one time on each line, as integer µs or decimal seconds"
            )
            if not (rows or heading):
                remedy += ", or a header row with one column such as time or time_ms"
            raise FormatError(f"{path}: line {row} is {line.strip()[:40]!r}; {remedy}")
    return rows, heading.power if heading else None


def _plain(line: str, numbered: bool) -> tuple[str, str] | None:
    words = line.split()
    if numbered and len(words) == 2 and words[0].isdecimal() and _is_decimal(words[1]):
        del words[0]
    found = [word for word in words if re.fullmatch(_NUMBER, word)]
    names = [word for word in words if re.fullmatch(_NAME, word)]
    if len(found) + len(names) != len(words) or not len(names) <= len(found) == 1:
        return None
    return found[0], "".join(names)


def _under(heading: Heading, line: str) -> tuple[str, str] | None:
    cells = heading.cells(line)
    if len(cells) != heading.width or not re.fullmatch(_NUMBER, cells[heading.column]):
        return None
    names = (c for c in cells if re.fullmatch(_NAME, c) and not re.fullmatch(_NUMBER, c))
    return cells[heading.column], next(names, "")


def _is_decimal(word: str) -> bool:
    return "." in word and re.fullmatch(_NUMBER, word) is not None
