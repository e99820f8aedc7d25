"""The event rate as a line of characters, and the busiest moments as flags to paste."""

import sys
from typing import TYPE_CHECKING

from evrecon.cli import report

if TYPE_CHECKING:
    from evrecon.formats import Summary
    from evrecon.formats.moments import Moment
    from evrecon.formats.rate import EventRate

BLOCKS, PLAIN = " ▁▂▃▄▅▆▇█", " _.:-=+*#"
COLUMNS = 64

MOST_PARTS, EVENTS_A_PART, SHORTEST_PART_US = 128, 200, 1000
"""A column shows the fullest of its parts, so that a brief action is not averaged away."""


def print_timeline(rate: "EventRate", totals: "Summary", moments: "list[Moment]") -> None:
    """Draw the rate, with the number of each moment below its place, and list the moments."""
    first = totals.t_first or 0
    span = (totals.t_last or 0) - first + 1
    columns = min(COLUMNS, span)
    parts = min(MOST_PARTS, totals.count // EVENTS_A_PART // columns)
    parts = max(1, min(parts, span // SHORTEST_PART_US // columns))
    peaks = rate.histogram(first, first + span, columns * parts).reshape(columns, parts).max(1)
    signs, top = _signs(), int(peaks.max())
    line = "".join(signs[-(-peak * (len(signs) - 1) // top)] for peak in peaks.tolist())
    marks = [" "] * columns
    for number, moment in reversed(list(enumerate(moments, 1))):
        marks[(moment.start_us + moment.end_us) // 2 * columns // span] = str(number)
    report.row("Timeline", f"|{line}|")
    report.row("", " " + "".join(marks).rstrip())
    flags = [f"--start {typed(each.start_us)} --end {typed(each.end_us)}" for each in moments]
    for number, (moment, text) in enumerate(zip(moments, flags, strict=True), 1):
        length = report.duration(moment.end_us - moment.start_us)
        facts = f"{report.counted(moment.events, 'event')} in {length}"
        label = "Busiest" if number == 1 else ""
        report.row(label, f"{number}  {text:<{max(map(len, flags))}}  {facts}")


def typed(microseconds: int) -> str:
    """Exact, and as --start takes it: 7.3, 3:07.3 or 1:03:07."""
    seconds, fraction = divmod(microseconds, 10**6)
    whole = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}".lstrip("0:") or "0"
    return whole + f".{fraction:06}".rstrip("0").rstrip(".")


def _signs() -> str:
    try:
        BLOCKS.encode(sys.stdout.encoding or "ascii")
    except (UnicodeError, LookupError):
        return PLAIN
    return BLOCKS
