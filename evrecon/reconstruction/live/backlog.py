"""The bounded queue between a live source, read on a thread of its own, and the engine."""

import threading
import time
from collections import deque
from typing import NamedTuple

from evrecon.events import Events
from evrecon.formats.streams.source import POLL_SECONDS, LiveSource, Pace, cut
from evrecon.reconstruction.live.pacing import SourceClock

CAPACITY = 1 << 23
"""In events, of 13 bytes each."""
_ENTRY_COST = 64
"""What an entry weighs besides its events, counted in events."""
_JOINED_EVENTS = 1 << 16
_JOIN_SECONDS = 1.0
_LONGEST_STEP_US = 1_000_000


class Arrival(NamedTuple):
    """Events, or the source's time in µs when it has none.

    at, position : `time.monotonic` and the backlog's `position` as they came
    """

    item: Events | int
    at: float
    position: float

    @property
    def size(self) -> int:
        return 0 if isinstance(self.item, int) else len(self.item)


class Backlog:
    """When it is full, a source in real time loses its oldest events, and any other must wait.

    span_us : no packet that is taken covers more time, which bounds the frames that it makes
    position : the seconds of the source's time that have come, without the jumps of its clock
    """

    def __init__(self, source: LiveSource, span_us: int) -> None:
        self.clock = SourceClock(source.pace is not Pace.UNKNOWN)
        self.dropped, self.position = 0, 0.0
        self._latest: int | None = None
        self.error: Exception | None = None
        self._source, self._span_us = source, span_us
        self._queue: deque[Arrival] = deque()
        self._weight = 0
        self._ended = self._stopped = False
        self._change = threading.Condition()
        self._thread = threading.Thread(target=self._read, name="evrecon-source", daemon=True)

    @property
    def exhausted(self) -> bool:
        """Whether nothing more will come. After `stop`, a recording's queued events do not."""
        if self._stopped and not self.clock.real_time:
            return True
        return (self._ended or self._stopped) and not self._queue

    def start(self) -> None:
        """Begin to read, unless that has been done."""
        if self._thread.ident is None:
            self._thread.start()

    def stop(self) -> None:
        """Read no more. It takes no lock, so a signal handler may call it."""
        self._stopped = True

    def close(self) -> None:
        """Stop, and release the source."""
        self.stop()
        if self._thread.ident is None:
            self._source.close()
        else:
            self._thread.join(_JOIN_SECONDS)

    def take(self) -> Arrival | None:
        """The oldest entry, with the small packets after it joined on; None after a short wait."""
        with self._change:
            if not self._change.wait_for(lambda: self._queue or self._ended, POLL_SECONDS):
                return None
            if not self._queue:
                return None
            first = self._pop()
            if isinstance(first.item, int):
                return first
            packets, count, span = [first.item], first.size, first.item.t[0] // self._span_us
            while self._queue and count < _JOINED_EVENTS:
                following = self._queue[0].item
                if isinstance(following, int) or following.t[0] // self._span_us != span:
                    break
                packets.append(following)
                count += self._pop().size
        return first._replace(item=Events.concatenate(packets)) if packets[1:] else first

    def drop_before(self, instant: float) -> None:
        """Give up what came before this reading of `time.monotonic`."""
        with self._change:
            while self._queue and self._queue[0].at < instant:
                self.dropped += self._pop().size

    def oldest(self) -> Arrival | None:
        """The next entry, which stays in the queue."""
        with self._change:
            return self._queue[0] if self._queue else None

    def _pop(self) -> Arrival:
        arrival = self._queue.popleft()
        self._weight -= arrival.size + _ENTRY_COST
        self._change.notify_all()
        return arrival

    def _put(self, item: Events | int) -> None:
        t = item if isinstance(item, int) else int(item.t[-1])
        if self._latest is not None:
            self.position += min(max(t - self._latest, 0), _LONGEST_STEP_US) / 1e6
        self._latest = t
        with self._change:
            while self._weight >= CAPACITY and not self._stopped:
                if self.clock.real_time:
                    self.dropped += self._pop().size
                else:
                    self.clock.held_back()
                    self._change.wait(POLL_SECONDS)
            if not self._stopped:
                self._queue.append(arrival := Arrival(item, time.monotonic(), self.position))
                self._weight += arrival.size + _ENTRY_COST
                self._change.notify_all()

    def _read(self) -> None:
        guesses = self._source.pace is not Pace.REPLAYED
        try:
            for item in self._source:
                if self._stopped:
                    break
                if isinstance(item, int):
                    self._put(item)
                elif len(item):
                    self.clock.heard(int(item.t[-1]), time.monotonic())
                    for piece in cut(item, self._span_us):
                        self._put(piece)
                elif guesses and (t := self.clock.in_silence(time.monotonic())) is not None:
                    self._put(t)
        except Exception as error:  # It is raised on the thread that makes the frames.
            self.error = error
        finally:
            self._source.close()
            with self._change:
                self._ended = True
                self._change.notify_all()
