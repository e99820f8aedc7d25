"""The compiled decoders against slow, obvious twins, on random input."""

import numpy as np
import pytest

from evrecon import Events, open_events
from evrecon.formats.prophesee import evt2, evt3
from evrecon.formats.repair import wraps
from evrecon.formats.repair.cleaning import measure
from evrecon.formats.repair.clock import _steady
from tests.formats import builders
from tests.formats.builders import make_scene, read_rows, rows


def slow_evt2(words):
    events, triggers, high, wraps = [], [], None, 0
    for word in words:
        kind, rest = divmod(word, 2**28)
        if kind == 8:
            wraps += high is not None and high - rest >= 2**27
            high = rest
        elif high is not None:
            t = wraps * 2**34 + high * 64 + rest // 2**22
            if kind in (0, 1):
                events.append((t, rest // 2048 % 2048, rest % 2048, 1 if kind else -1))
            elif kind == 10:
                triggers.append((t, rest // 256 % 32, bool(rest % 2)))
    return events, triggers


def slow_evt3(words):
    events, triggers, wraps, low = [], [], 0, 0
    high = y = base = polarity = None
    for word in words:
        kind, rest = divmod(word, 4096)
        sign, coordinate = 1 if rest >= 2048 else -1, rest % 2048
        if kind == 8:
            wraps += high is not None and high - rest >= 2048
            high, low = rest, low if rest == high else 0
        if high is None:
            continue
        t = wraps * 2**24 + high * 4096 + low
        if kind == 0:
            y = coordinate
        elif kind == 2:
            events.append((t, coordinate, y, sign))
        elif kind == 3:
            base, polarity = coordinate, sign
        elif kind in (4, 5) and base is not None:
            length = {4: 12, 5: 8}[kind]
            events += [(t, base + i, y, polarity) for i in range(length) if rest >> i & 1]
            base += length
        elif kind == 6:
            low = rest
        elif kind == 10:
            triggers.append((t, rest // 256, bool(rest % 2)))
    return [event for event in events if event[2] is not None], triggers


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("encoding", "twin"), [(evt2, slow_evt2), (evt3, slow_evt3)])
def test_random_words_in_random_chunks(encoding, twin, seed):
    rng = np.random.default_rng(seed)
    words = np.frombuffer(rng.bytes(8000), encoding.WORD).copy()
    events, triggers, state = [], [], encoding.START
    for piece in np.split(words, np.sort(rng.integers(0, len(words), 30))):
        packet, marks, state = encoding.decode(piece, state)
        events += rows(packet)
        triggers += marks.tolist()
    assert events and triggers and (events, triggers) == twin(words.tolist())


@pytest.mark.parametrize("seed", range(4))
def test_evt3_with_full_vectors_repeated_time_highs_and_a_late_row(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice([0, 2, 3, 4, 5, 6, 8, 10], 3000)
    kinds[:60][kinds[:60] == 0] = 3
    values = np.where(rng.random(3000) < 0.3, 0xFFF, rng.integers(0, 4096, 3000))
    words = (kinds << 12 | np.where(kinds == 8, values % 2 * 4095, values)).astype(evt3.WORD)
    for end in (30, 2998, 2999, 3000):
        events, triggers, _ = evt3.decode(words[:end], evt3.START)
        assert (rows(events), triggers.tolist()) == slow_evt3(words[:end].tolist())


@pytest.mark.parametrize("start", [0, wraps.CYCLE - 10**7, 3 * wraps.CYCLE - 10**7])
def test_calm_stretches_unwrap_as_single_times_do(start):
    true = start + np.cumsum(np.random.default_rng(0).integers(0, 10**4, 5000))
    for pieces in (1, 7, len(true)):
        t, clock = true % wraps.CYCLE, (start, start)
        for piece in np.array_split(t, pieces):
            clock = wraps.unwrap(piece, *clock)
        assert t.tolist() == true.tolist() and clock == tuple(true[-2:])


@pytest.mark.parametrize("place", [0, 1, 1023, 1024, 1025, 2999])
@pytest.mark.parametrize("step", [10**7, -(10**7)])
def test_a_jump_is_found_on_either_side_of_a_blocks_edge(place, step):
    t = np.arange(3000)
    assert _steady(t, 0, 0, 10**6, 5000) == len(t)
    t[place:] += step
    assert _steady(t, 0, 0, 10**6, 5000) == place


def test_endless_evt3_vectors_never_wrap_into_the_sensor():
    words = np.array([0x8000, 0, 0x3000, *[0x4001] * 6000], np.uint16)
    events, _, _ = evt3.decode(words, evt3.START)
    assert len(events) == 6000 and np.all(np.diff(events.x.astype(int)) >= 0)


def test_dat_times_over_many_wraps_and_long_pauses(tmp_path):
    scene = make_scene(50)
    scene["t"] = np.cumsum(np.random.default_rng(0).integers(0, 2**31, 50))
    (path := tmp_path / "a.dat").write_bytes(builders.dat(scene))
    assert read_rows(open_events(path)) == rows(scene)


@pytest.mark.parametrize("count", [1, 2, 67, 1000])
def test_measures(count):
    rng = np.random.default_rng(count)
    t, (x, y) = rng.integers(-99, 99, count), rng.integers(0, 2**16, (2, count), np.uint16)
    p = rng.choice(np.array([-1, 1], np.int8), count)
    expected = t.min(), t.max(), x.max(), y.max(), np.sum(p > 0), np.sum(np.diff(t) < 0)
    assert measure(Events(t, x, y, p)) == expected
