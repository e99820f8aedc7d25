"""A line `t x y p` or `t,x,y,p` for each event. Decimal times are seconds, integers µs."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from evrecon.events import Array, Events
from evrecon.formats.prophesee import parse_size
from evrecon.formats.reader import (
    CSV_HEAD,
    HEAD_BYTES,
    Chunk,
    DecodeError,
    Header,
    Parts,
    ReadOptions,
    cut_short,
    read_head,
)
from evrecon.formats.stamp import VERSION_KEY, stamped
from evrecon.jit import kernel

MAX_LINE = 4096
BYTES_PER_LINE = 24
SHORTEST_LINE = len("0 0 0 0\n")

_SIZE_LINE = re.compile(rb"(?:[ \t]*(?:#[^\n]*)?\r?\n)*[ \t]*(\d{1,9})[ \t]+(\d{1,9})[ \t]*\r?\n")
_TIME = re.compile(rb"(?m)^[ \t]*(-?\d{1,18})(\.\d*)?[ \t]")
_COMMENT = re.compile(rb"# (\w+) ([^\n]*)\n")
_COMMA = ord(",")
_TAB, _NEWLINE, _RETURN, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b"\t\n\r #+-.09"
MAX_SECONDS = 10**10  # As Unix time, the year 2286: anything greater is in another unit.
_NOT_AN_EVENT, _MIXED_UNITS, _HUGE_TIME = 1, 2, 3
_FAULTS = {
    _NOT_AN_EVENT: "is not 't x y p'; give these four numbers between {}, with p 1, 0 or -1",
    _MIXED_UNITS: "has a decimal time after whole ones; give every time in one unit",
    _HUGE_TIME: "has too great a time; give decimal seconds or whole microseconds",
}


@kernel
def _skip_blanks(text: Array, at: int) -> int:
    while text[at] == _SPACE or text[at] == _TAB or text[at] == _RETURN:
        at += 1
    return at


@kernel
def _skip_gap(text: Array, at: int, csv: bool) -> tuple[int, bool]:
    """Where the next field starts, and whether the right separator came before it."""
    end = _skip_blanks(text, at)
    if csv and text[end] == _COMMA:
        return _skip_blanks(text, end + 1), True
    return end, end > at and not csv


@kernel
def _digits(text: Array, at: int) -> tuple[int, int]:
    """The number at `at`, and where it ends. It is -1 if absent, and 10**17 at most."""
    start, value = at, 0
    while _ZERO <= text[at] <= _NINE:
        value = min(10 * value + (text[at] - _ZERO), 10**17)
        at += 1
    return (value if at > start else -1), at


@kernel
def _fraction(text: Array, at: int) -> tuple[int, int]:
    """The digits after a decimal point in millionths, rounded half up, and where they end."""
    value = 0
    for _ in range(7):
        value *= 10
        if _ZERO <= text[at] <= _NINE:
            value += text[at] - _ZERO
            at += 1
    while _ZERO <= text[at] <= _NINE:
        at += 1
    return (value + 5) // 10, at


@kernel
def _parse(
    text: Array, seconds: bool, csv: bool, t: Array, x: Array, y: Array, p: Array
) -> tuple[int, int, int]:
    """Parse text that ends in a newline. Gives the events and lines done, and a fault or 0."""
    at = count = lines = 0
    while at < len(text):
        at = _skip_blanks(text, at)
        if text[at] == _HASH:
            while text[at] != _NEWLINE:
                at += 1
        elif text[at] != _NEWLINE:
            negative = text[at] == _MINUS
            whole, at = _digits(text, at + negative)
            fraction = 0
            if text[at] == _POINT and whole >= 0:
                if not seconds:
                    return count, lines, _MIXED_UNITS
                fraction, at = _fraction(text, at + 1)
            at, before_x = _skip_gap(text, at, csv)
            column, at = _digits(text, at)
            at, before_y = _skip_gap(text, at, csv)
            row, at = _digits(text, at)
            at, before_p = _skip_gap(text, at, csv)
            off = text[at] == _MINUS
            sign, end = _digits(text, at + (off or text[at] == _PLUS))
            joined, at = not (before_x and before_y and before_p), _skip_blanks(text, end)
            if min(whole, column, row, sign) < 0 or sign > 1 or joined or text[at] != _NEWLINE:
                return count, lines, _NOT_AN_EVENT
            if whole >= (MAX_SECONDS if seconds else MAX_SECONDS * 10**6):
                return count, lines, _HUGE_TIME
            t[count] = (whole * 10**6 + fraction if seconds else whole) * (-1 if negative else 1)
            x[count], y[count] = min(column, 0xFFFF), min(row, 0xFFFF)
            p[count] = -1 if off or sign == 0 else 1
            count += 1
        at += 1
        lines += 1
    return count, lines, 0


def parse(text: bytes, seconds: bool, csv: bool = False) -> tuple[Events, int, int]:
    """The events of whole lines, the number of good lines, and the next line's fault or 0."""
    e = Events.empty(len(text) // SHORTEST_LINE)
    whole_lines = np.frombuffer(text, np.uint8, text.rfind(b"\n") + 1)
    count, lines, fault = _parse(whole_lines, seconds, csv, e.t, e.x, e.y, e.p)
    return Events.concatenate([e[:count]]), lines, fault  # A copy, to free the spare room.


@dataclass(frozen=True)
class TextReader:
    """A bookmark is the byte offset and the number of a line."""

    header: Header
    path: Path
    top: tuple[int, int]
    seconds: bool
    chunk_size: int

    def chunks(self, bookmark: tuple[int, int] | None, parts: Parts) -> Iterator[Chunk]:
        offset, line = bookmark or self.top
        size, csv = self.path.stat().st_size, self.header.format == "csv"
        with self.path.open("rb") as file:
            file.seek(offset)
            while text := file.read(self.chunk_size * BYTES_PER_LINE) + file.readline(MAX_LINE):
                stop = offset + len(text)
                unfinished = b"" if text.endswith(b"\n") else text[text.rfind(b"\n") + 1 :]
                if len(unfinished) >= MAX_LINE:
                    raise DecodeError(f"has a line of over {MAX_LINE} bytes; give one event a line")
                events, lines, fault = parse(
                    text + b"\n" if unfinished else text, self.seconds, csv
                )
                cut = fault and unfinished and lines == text.count(b"\n") and _is_start(unfinished)
                if fault and not cut:
                    raise _bad_line(line + lines, fault, csv)
                yield Chunk((offset, line), stop / max(size, stop), events)
                if cut:
                    yield cut_short(stop - len(unfinished))
                offset, line = stop, line + lines


def _bad_line(number: int, fault: int, csv: bool) -> DecodeError:
    return DecodeError(f"line {number} {_FAULTS[fault].format('commas' if csv else 'spaces')}")


def _is_start(line: bytes) -> bool:
    """Whether this could be an event's line without its end."""
    return bool(re.fullmatch(rb"\s*-?[\d.]*(\s+\d+){0,2}\s*[-+]?", line.replace(b",", b" ")))


def _are_seconds(head: bytes) -> bool:
    """The unit of the first column. Raises if the column may be something else."""
    found = _TIME.findall(head)
    times = [float(whole + fraction) for whole, fraction in found]
    if len(times) >= 8 and 4 * sum(b < a for a, b in pairwise(times)) > len(times):
        raise DecodeError("the first column is not a rising time; give 't x y p', sorted by time")
    seconds = any(fraction for _, fraction in found)
    if seconds and len(set(times)) > 2 and all(time.is_integer() for time in times):
        raise DecodeError(
            "the times are whole numbers written as decimals, so their unit is unclear; "
            "give microseconds without a decimal point"
        )
    return seconds


def _comments(head: bytes) -> dict[str, str]:
    """The `# key value` lines at the top of a file that evrecon wrote."""
    fields, at = {}, 0
    while line := _COMMENT.match(head, at):
        fields[line[1].decode()], at = line[2].decode("latin-1").strip(), line.end()
    return fields if VERSION_KEY in fields else {}


def open_reader(path: Path, options: ReadOptions) -> TextReader:
    """Take the separator, the unit of time and any sensor size from the start of the file."""
    head = read_head(path)
    offset = len(BOM_UTF8) if head.startswith(BOM_UTF8) else 0
    fields = _comments(head[offset:])
    size = parse_size(fields.get("width"), fields.get("height"))
    if titles := CSV_HEAD.match(head):
        offset = titles.end()
    elif first := _SIZE_LINE.match(head, offset):
        size, offset = (int(first[1]), int(first[2])), first.end()
    line, csv = head.count(b"\n", 0, offset) + 1, bool(titles)
    sample = head[offset : head.rfind(b"\n") + 1] if len(head) == HEAD_BYTES else head[offset:]
    seconds = bool(fields) or _are_seconds(sample.replace(b",", b" ") if csv else sample)
    _, lines, fault = parse(sample, seconds, csv)
    if fault:
        raise _bad_line(line + lines, fault, csv)
    notes = () if seconds else ("the times are whole numbers, and were taken as microseconds",)
    header = stamped(Header("csv" if csv else "text", size, notes=notes), fields)
    return TextReader(header, path, (offset, line), seconds, options.chunk_size)


def matches(path: Path, head: bytes) -> bool:
    """Whether the file, or what is packed in it, looks like a table of numbers."""
    if head.startswith(b"# evrecon_version ") or CSV_HEAD.match(head):
        return True
    printable = not re.search(rb"[\x00-\x08\x0e-\x1f]", head)
    return printable and bool(re.search(rb"(?m)^(\xef\xbb\xbf)?[ \t]*-?\d[\d.eE+-]*[ \t,;]", head))
