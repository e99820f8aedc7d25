"""The events beside the pictures made from them."""

from collections.abc import Iterator

from evrecon.events import Events, Frame
from evrecon.reconstruction.stream import Spans, Stream
from evrecon.video.panels import event_picture, side_by_side

LONGEST_US = 33_000


def beside_events(frames: Iterator[Frame], stream: Stream, interval_us: float) -> Iterator[Frame]:
    """Each frame, right of the events of the interval around its instant."""
    reach = max(1, round(min(interval_us, LONGEST_US) / 2))
    spans = None
    for frame in frames:
        start, end = frame.t - reach, frame.t + reach
        spans = spans or Spans(stream, start)
        events = Events.concatenate(list(spans.read(start, end, start)))
        picture = event_picture(events, stream.width, stream.height)
        yield Frame(frame.t, side_by_side({"Events": picture, "Reconstruction": frame.image}))
