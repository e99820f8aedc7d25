"""The header row of a times file: which column has the times, and in what unit."""

import csv
import re
from typing import NamedTuple

_UNITS = {
    6: "s sec secs second seconds",
    3: "ms msec millis millisecond milliseconds",
    0: "us \u03bcs usec micros microsecond microseconds",
    -3: "ns nsec nanos nanosecond nanoseconds",
}
_POWERS = {word: power for power, words in _UNITS.items() for word in words.split()}
_TIME_WORDS = {"t", "ts", "time", "times", "stamp", "stamps", "timestamp", "timestamps"}
_OTHER_WORDS = {"frame", "image", "capture", "pts", "unix", "in"}
"""A name with any further word, as `exposure_time` and `time_min` have, is something else."""


class Heading(NamedTuple):
    """A time is its number times 10**`power` µs. `power` is None if the row names no unit."""

    separator: str | None
    width: int
    column: int
    power: int | None

    def cells(self, line: str) -> list[str]:
        """Of a row below this one."""
        return _cells(line, self.separator)


def read_heading(line: str) -> Heading | None:
    """None unless the line is all names, and just one of them is a name for times."""
    separator = next((mark for mark in ",;\t" if mark in line), None)
    names = _cells(re.sub(r" +(?=[(\[])", "", line), separator)
    columns = [(column, words) for column, name in enumerate(names) if (words := _words(name))]
    if len(columns) != 1 or any(re.match(r"[-+.0-9]", name) for name in names):
        return None
    column, words = columns[0]
    powers = {_POWERS[word] for word in words if word in _POWERS}
    if len(powers) > 1:
        return None
    return Heading(separator, len(names), column, next(iter(powers), None))


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]


def _words(name: str) -> set[str]:
    """Those of a name for times, and none for another name."""
    words = set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
    telling = words - _OTHER_WORDS
    return telling if telling <= _TIME_WORDS | set(_POWERS) else set()
