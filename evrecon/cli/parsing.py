"""The text of options, as values. Times are read as decimals, so they are exact to the µs."""

import re
from decimal import Decimal

from evrecon.errors import FormatError, OptionError

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_INTEGER = r"[+-]?[0-9]+"
_MICROSECONDS = {"": 10**6, "s": 10**6, "ms": 10**3, "us": 1, "µs": 1, "\u03bcs": 1}
_LATEST_US = 2**62
_LONGEST_LINE = 4096


def duration_us(flag: str, text: str | None) -> int | None:
    """1.5, 1.5s, 250ms or 100us."""
    if text is None:
        return None
    match = re.fullmatch(rf"({_NUMBER}) *({'|'.join(_MICROSECONDS)})", text.strip())
    if match:
        value = round(Decimal(match[1]) * _MICROSECONDS[match[2]])
        if 0 <= value < _LATEST_US:
            return value
    raise OptionError(
        f"{flag} is {text!r}; give a time from the recording's start, such as 1.5, 250ms or 100us"
    )


def sensor_size(text: str | None) -> tuple[int, int] | None:
    """WxH, as (width, height)."""
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{1,9})[xX]([0-9]{1,9})", text.strip())
    if not match or 0 in (size := (int(match[1]), int(match[2]))):
        raise OptionError(f"--size is {text!r}; give the width and height, such as 346x260")
    return size


def thresholds(text: str | None) -> float | tuple[float, float] | None:
    """C, or ON,OFF."""
    if text is None:
        return None
    match = re.fullmatch(rf"({_NUMBER})(?: *, *({_NUMBER}))?", text.strip())
    if not match:
        raise OptionError(f"--threshold is {text!r}; give C or ON,OFF, such as 0.2 or 0.2,0.25")
    return float(match[1]) if match[2] is None else (float(match[1]), float(match[2]))


def read_times(path: str) -> list[int]:
    """The instants in a text file, in µs.

    A line holds one number, with or without a picture's name beside it, and `#` starts a comment.
    A file of integers is in µs. One decimal among them makes them all seconds.
    """
    numbers = _numbers(path)
    if not numbers:
        raise FormatError(f"{path}: holds no times; give one on each line")
    seconds = not all(re.fullmatch(_INTEGER, number) for number in numbers)
    times = [round(Decimal(number) * (10**6 if seconds else 1)) for number in numbers]
    if max(map(abs, times)) >= _LATEST_US:
        raise FormatError(f"{path}: holds a time too large; give integer µs or decimal seconds")
    return times


def _numbers(path: str) -> list[str]:
    numbers = []
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            for row, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                words = line.partition("#")[0].split()
                found = [word for word in words if re.fullmatch(_NUMBER, word)]
                names = [word for word in words if re.fullmatch(r".+\.[A-Za-z]\w*", word)]
                if len(found) + len(names) != len(words) or not len(names) <= len(found) <= 1:
                    raise FormatError(
                        f"{path}: line {row} is {line.strip()[:40]!r}; give one time on each line, "
                        "as integer µs or decimal seconds"
                    )
                if len(line) == _LONGEST_LINE:
                    raise FormatError(f"{path}: line {row} is too long; give one time on each line")
                numbers += found
    except OSError as error:
        raise FormatError(
            f"{path}: cannot be read ({error.strerror}); --times takes a file, frames or triggers"
        ) from error
    return numbers
