"""Keeping up with a source, on a clock that the tests move."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from evrecon import Events, Frame
from evrecon.formats.reader import Chunk, Header, ReadOptions
from evrecon.formats.streams.source import LiveSource, Opened, Pace
from evrecon.reconstruction.live import backlog, relay
from evrecon.reconstruction.live.backlog import Arrival, Backlog
from evrecon.reconstruction.live.pacing import MAX_LAG, SourceClock
from evrecon.video.steady import without_gaps

FPS, PACKET_US = 20, 50_000


def packet(k, count=100):
    zeros = np.zeros(count, np.uint16)
    return Events(np.full(count, k * PACKET_US), zeros, zeros, np.ones(count, np.int8))


def source_of(packets, pace):
    chunks = (Chunk(None, 0.0, events) for events in packets)
    return LiveSource("test", Opened(Header("test", (4, 4)), pace, chunks), ReadOptions())


@pytest.fixture
def play(monkeypatch):
    """A minute of a camera, through an engine that takes `cost(now, level)` s for each packet."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(relay, "time", clock)
    monkeypatch.setattr(relay, "rehearse", lambda _: setattr(clock, "now", 30.0))

    class Scripted(Backlog):
        position = property(lambda _: min(clock.now, 87), lambda *_: None)

        def start(self):
            if not self._ended and clock.now:
                came = 27 + np.arange(60 * FPS) / FPS
                self._queue.extend(Arrival(packet(k), at, at) for k, at in enumerate(came))
                self._ended = True

        def take(self):
            clock.now = max(clock.now, self.oldest().at if self._queue else 0)
            return super().take()

    monkeypatch.setattr(relay, "Backlog", Scripted)

    def play(cost):
        def feed(events):
            clock.now += cost(clock.now - 30, engine.level)
            return [Frame(int(events.t[0]), None)]

        engine = SimpleNamespace(level=0, feed=feed, finish=list, notes=[])
        engine.economise = lambda level: setattr(engine, "level", level)
        running = relay.Relay(source_of([], Pace.REAL), lambda _: engine, FPS)
        return running, np.array([(running.lag, engine.level) for _ in running]).T

    return play


def test_a_fast_machine_sacrifices_nothing_for_what_came_while_it_compiled(play):
    running, (lags, levels) = play(lambda now, level: 0.035)
    assert len(lags) == 60 * FPS and not levels.any() and not running.warnings


def test_effort_falls_under_load_and_comes_back(play):
    running, (lags, levels) = play(lambda now, level: (0.3 if now < 10 else 0.01) / 2**level)
    assert levels.max() >= 3 and levels[-1] == 0 and lags.max() < 1 and not running.dropped
    assert "1 frame in" in running.warnings[0]


def test_a_far_too_slow_engine_passes_over_levels(play):
    _, (_, levels) = play(lambda now, level: 1.0 if level < 4 else 0.01)
    assert levels[:2].tolist() == [0, 4]


def test_effort_does_not_swing_to_and_fro(play):
    _, (_, levels) = play(lambda now, level: 0.02 if level else 0.08)
    assert np.count_nonzero(np.diff(levels) > 0) <= 8


def test_events_are_dropped_when_nothing_else_helps(play):
    running, (lags, _) = play(lambda now, level: 0.2)
    assert lags.max() <= MAX_LAG and running.dropped == 100 * (60 * FPS - len(lags)) > 0
    assert f"{running.dropped:,} events were dropped" in running.warnings[0]


@pytest.mark.parametrize("pace", [Pace.REAL, Pace.UNKNOWN])
def test_a_full_queue_drops_for_a_camera_and_holds_a_recording_back(pace, monkeypatch):
    monkeypatch.setattr(backlog, "CAPACITY", 1000)
    full, source = threading.Event(), source_of(map(packet, range(100)), pace)
    queue = Backlog(source, PACKET_US)
    queue.clock.held_back = source.close = full.set
    queue.start()
    assert full.wait(60)
    assert source.count - queue.dropped < 1000
    taken = []
    while not queue.exhausted:
        taken += filter(None, [queue.take()])
    times = [arrival.item.t[0] // PACKET_US for arrival in taken]
    assert times == list(range(queue.dropped // 100, 100))
    assert bool(queue.dropped) == (pace is Pace.REAL)


@pytest.mark.parametrize(("speed", "real_time"), [(1, True), (5, False), (0.5, False)])
def test_a_pipe_shows_its_pace_after_an_opening_burst(speed, real_time):
    clock = SourceClock(False)
    for k in range(200):
        clock.heard(round(2e6 * (k > 0) + 10_000 * k * speed), k / 100)
    assert clock.real_time == real_time
    assert (clock.in_silence(10.0) is not None) == real_time


def test_a_pace_that_we_imposed_is_not_real_time():
    clock = SourceClock(False)
    for k in range(200):
        clock.heard(10_000 * k, k / 100)
        clock.held_back()
    assert not clock.real_time


def test_silence_moves_the_clock_and_a_stall_makes_it_wait_longer():
    clock = SourceClock(True)
    assert clock.in_silence(5.0) is None
    clock.heard(1000, 5.0)
    assert (clock.in_silence(5.2), clock.in_silence(6.0)) == (None, 751_000)
    clock.heard(1000, 6.0)
    assert (clock.in_silence(7.5), clock.in_silence(8.5)) == (None, 501_000)


def test_a_video_holds_a_frame_over_skipped_ones_but_not_over_an_hour():
    frames = [Frame(t, k) for k, t in enumerate([0, 33_333, 166_667, 3600 * 10**6])]
    held = list(without_gaps(frames, 30))
    assert [frame.image for frame in held] == [0, 1, 1, 1, 1, 2, 3]
    assert np.allclose([frame.t for frame in held[:6]], np.arange(6) * 1e6 / 30, atol=1)
