"""Text files that list instants. They are read as decimals, so they are exact to the µs."""

import os
import re
from decimal import Decimal
from typing import NamedTuple

from evrecon.errors import FormatError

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
    A file of integers is in µs. One decimal among them makes them all seconds.
    """
    remedy = "--times takes a file, frames or triggers"
    return _microseconds(path, [number for number, _ in _rows(path, remedy, numbered=False)])


def read_picture_times(path: str | os.PathLike[str]) -> PictureTimes:
    """As `read_times`, but a line may start with a frame's number, and dates may be in ns."""
    rows = _rows(path, "give a text file with a time for each frame", numbered=True)
    numbers = [number for number, _ in rows]
    if all(re.fullmatch(_INTEGER, number) and int(number) >= _EPOCH_NS for number in numbers):
        numbers = [str((int(number) + 500) // 1000) for number in numbers]
    names = [name for _, name in rows]
    return PictureTimes(_microseconds(path, numbers), names if all(names) else None)


def _microseconds(path: str | os.PathLike[str], numbers: list[str]) -> list[int]:
    if not numbers:
        raise FormatError(f"{path}: holds no times; give one on each line")
    seconds = not all(re.fullmatch(_INTEGER, number) for number in numbers)
    times = [round(Decimal(number) * (10**6 if seconds else 1)) for number in numbers]
    if max(map(abs, times)) >= _LATEST_US:
        raise FormatError(f"{path}: holds a time too large; give integer µs or decimal seconds")
    return times


def _rows(path: str | os.PathLike[str], remedy: str, *, numbered: bool) -> list[tuple[str, str]]:
    """Each line's time, and its picture's name or an empty string."""
    rows = []
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            for row, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                words = line.partition("#")[0].split()
                if numbered and len(words) == 2 and words[0].isdecimal() and _is_decimal(words[1]):
                    del words[0]
                found = [word for word in words if re.fullmatch(_NUMBER, word)]
                names = [word for word in words if re.fullmatch(_NAME, word)]
                if len(found) + len(names) != len(words) or not len(names) <= len(found) <= 1:
                    raise FormatError(
                        f"{path}: line {row} is {line.strip()[:40]!r}; give one time on each line, "
                        "as integer µs or decimal seconds"
                    )
                if len(line) == _LONGEST_LINE:
                    raise FormatError(f"{path}: line {row} is too long; give one time on each line")
                rows += [(number, "".join(names)) for number in found]
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}); {remedy}") from error
    return rows


def _is_decimal(word: str) -> bool:
    return "." in word and re.fullmatch(_NUMBER, word) is not None
