"""Event recordings in and out: one reader for each format, and one `Recording` above them all."""

from evrecon.formats.index import Summary
from evrecon.formats.opening import Source, open_events
from evrecon.formats.recording import Recording
from evrecon.formats.writing import EventSource, convert, write_events

__all__ = [
    "EventSource",
    "Recording",
    "Source",
    "Summary",
    "convert",
    "open_events",
    "write_events",
]
