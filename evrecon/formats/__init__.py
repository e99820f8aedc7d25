"""Event recordings in and out: one reader for each format, and one `Recording` above them all.

`opening` asks `registry` for the file's reader, which lives in its family's folder and only decodes
(see `reader`). `recording` passes its chunks through `repair`, and keeps an `index` to seek by.
`writing` goes the other way.
"""

from evrecon.formats.index import Summary
from evrecon.formats.opening import Source, open_events
from evrecon.formats.recording import Recording
from evrecon.formats.source import EventSource
from evrecon.formats.writing import check_events_output, convert, write_events

__all__ = [
    "EventSource",
    "Recording",
    "Source",
    "Summary",
    "check_events_output",
    "convert",
    "open_events",
    "write_events",
]
