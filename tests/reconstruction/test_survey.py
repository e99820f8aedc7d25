from itertools import pairwise

import numpy as np
import pytest

import evrecon
from evrecon.events import Events
from evrecon.reconstruction.survey.calibration import calibrated_thresholds, find_hot_pixels
from evrecon.reconstruction.survey.clock import cut_windows, make_clock
from evrecon.reconstruction.survey.coherence import SUPPORT_US, SUPPORTERS, Neighbourhood
from evrecon.reconstruction.survey.counting import TICK_US, survey
from tests.reconstruction import scenes


class Packets:
    """A recording that comes in packets of a given size."""

    def __init__(self, source, size):
        self.events = Events(*(source[key] for key in "txyp"))
        self.width, self.height, self.size = source["width"], source["height"], size

    def packets(self, progress):
        return (self.events[i : i + self.size] for i in range(0, len(self.events), self.size))


def test_neighbourhood_equals_a_plain_loop():
    events = Packets(scenes.noise(0, 50_000, 150, 7, 6), 0).events
    last, flags, tally = {}, [], np.zeros(9, int)
    for t, x, y, p in zip(*(getattr(events, key).tolist() for key in "txyp"), strict=True):
        near = [v for (a, b), v in last.items() if max(abs(a - x), abs(b - y)) == 1]
        flags.append(sum(q == p and s >= t - SUPPORT_US for s, q in near) >= SUPPORTERS)
        newer = [q for s, q in near if s > last.get((x, y), [-1])[0]]
        link = any(
            q == p and s >= t - SUPPORT_US and s > last.get((x, y), [-1])[0] for s, q in near
        )
        tally[:6] += 1, flags[-1], len(newer), p * sum(newer), p * len(newer), sum(newer)
        tally[6:] += p > 0, link, link and p > 0
        last[x, y] = t, p
    supported, tallies = Neighbourhood(7, 6).feed(events, np.array([0, 100, len(events)]))
    assert 0 < sum(flags) < len(flags)
    assert supported.tolist() == flags
    np.testing.assert_array_equal(tallies.sum(0), tally)


def test_a_sampled_neighbourhood_compares_every_third_event_in_any_packets():
    events = Packets(scenes.noise(0, 50_000, 150, 7, 6), 0).events
    whole, each = Neighbourhood(7, 6).feed(events, np.arange(len(events) + 1))
    sampled = Neighbourhood(7, 6, every=3)
    parts = [sampled.feed(e, np.array([0, len(e)])) for e in (events[:100], events[100:])]
    flags, tallies = map(np.concatenate, zip(*parts, strict=True))
    np.testing.assert_array_equal(flags, whole & (np.arange(len(events)) % 3 == 0))
    expected = each[::3].sum(0)
    expected[[0, 1, 6]] = len(events), 3 * flags.sum(), (events.p > 0).sum()
    np.testing.assert_array_equal(tallies.sum(0), expected)


@pytest.mark.parametrize("size", [7, 64, 1000, 10**6])
def test_ticks_and_counts_for_any_packets(size):
    source = scenes.noise(500, 200_000, 60, 12, 10)
    found = survey(Packets(source, size), threads=2)
    t = source["t"]
    keys = np.stack([np.arange(len(t)) // 64, (t - t[0]) // TICK_US], 1)
    _, first, count = np.unique(keys, axis=0, return_index=True, return_counts=True)
    np.testing.assert_array_equal(found.spans, np.stack([t[first], t[first + count - 1]], 1))
    np.testing.assert_array_equal(found.tallies, survey(Packets(source, len(t))).tallies)
    counts = np.zeros((10, 12, 2), int)
    np.add.at(counts, (source["y"], source["x"], (source["p"] > 0) * 1), 1)
    np.testing.assert_array_equal(found.counts, counts)


def test_hot_pixels_are_found_but_not_a_small_light():
    counts = np.full((20, 20, 2), 5)
    counts[3, 4] = counts[0, 0] = counts[8, 8:10] = counts[14:16, 14:16] = 900
    assert np.argwhere(find_hot_pixels(counts)).tolist() == [[0, 0], [3, 4], [8, 8], [8, 9]]


def test_calibration_finds_uneven_thresholds():
    counts = np.full((9, 9, 2), 2000)
    counts[4, 4] = 2000, 3000
    off, on = calibrated_thresholds(counts)[4, 4]
    assert on == pytest.approx(2 / 3, abs=0.03)
    assert off == pytest.approx(-1, abs=0.03)


def test_windows_cover_everything_and_hold_a_bounded_share(real):
    found = survey(evrecon.open_events(real))
    clock = make_clock(found, ideal=False, speedup=1, start=found.t_first)
    windows = cut_windows(clock, 32, 8)
    assert not clock.still.any()
    assert (windows[0].start, windows[-1].end) == (found.t_first, found.t_last + 1)
    assert all(b.start < a.end < b.end for a, b in pairwise(windows))
    for window in windows:
        inside = (real["t"] >= window.start) & (real["t"] < window.end)
        assert inside.sum() < 32 * 0.31 * 64 * 48
        assert np.diff(window.instants).max() < 31_000
