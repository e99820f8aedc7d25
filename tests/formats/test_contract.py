"""What every reader promises.

A family of formats joins through a file `cases_<family>.py` in this folder, which has
`CASES = {name: Case(format, build, ...)}`. `Case` is in `builders.py`, with its fields explained.
"""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from evrecon import FormatError, convert, open_events
from evrecon.formats import index
from evrecon.formats.opening import open_with
from evrecon.formats.reader import ReadOptions
from tests.formats import builders
from tests.formats.builders import HEIGHT, WIDTH, Case, make_scene, read_rows, rows, trigger_rows


def _npz(save, scene):
    save(file := io.BytesIO(), **scene)
    return file.getvalue()


_FULL = {"frames": True, "triggers": True}
CASES = {
    "aedat4": Case("aedat4", builders.aedat4, **_FULL),
    "aedat4-lz4": Case("aedat4", partial(builders.aedat4, compression=1), **_FULL),
    "aedat4-zstd": Case("aedat4", partial(builders.aedat4, compression=3), **_FULL),
    "dat": Case("dat", builders.dat, 2**32 - 30_000),
    "dat-1": Case("dat", partial(builders.dat, version=1), 0),
    "evt2": Case("evt2", builders.evt2, 2**34 - 30_000, triggers=True, keeps_order=False),
    "evt3": Case("evt3", builders.evt3, 3 * 2**24 - 30_000, triggers=True, keeps_order=False),
    "text": Case("text", builders.text),
    "npz": Case("npz", partial(_npz, np.savez), **_FULL, survives_cuts=False),
    "npz-deflated": Case("npz", partial(_npz, np.savez_compressed), **_FULL, survives_cuts=False),
    "arrays": Case("arrays", None, **_FULL),
}
for _file in sorted(Path(__file__).parent.glob("cases_*.py")):
    CASES |= import_module(f"tests.formats.{_file.stem}").CASES


@pytest.fixture(params=CASES.values(), ids=CASES.keys())
def case(request):
    return request.param


@pytest.fixture
def scene(case):
    return make_scene(start=case.start)


def store(content, path):
    """Write a file's bytes, or a folder's {name: bytes}."""
    if not isinstance(content, dict):
        path.write_bytes(content)
        return path
    for name, data in content.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(data)
    return path


def open_case(case, source, chunk_size=1 << 17):
    return open_with(source, ReadOptions(chunk_size=chunk_size, **case.options or {}))


@pytest.fixture
def opener(case, tmp_path):
    def open_scene(scene, chunk_size=200):
        source = store(case.build(scene), tmp_path / "recording.bin") if case.build else scene
        return open_case(case, source, chunk_size)

    return open_scene


def assert_clean(packets, recording):
    last = -(2**63)
    for e in packets:
        assert len(e) and last <= e.t[0] and np.all(np.diff(e.t) >= 0)
        assert e.x.max() < recording.width and e.y.max() < recording.height
        assert np.all(abs(e.p) == 1)
        for column, dtype in zip((e.t, e.x, e.y, e.p), ("i8", "u2", "u2", "i1"), strict=True):
            assert column.dtype == dtype and column.flags.c_contiguous and column.flags.writeable
        last = e.t[-1]


def assert_has_scene(recording, scene, case):
    packets = list(recording)
    assert_clean(packets, recording)
    assert read_rows(packets) == rows(scene)
    assert (recording.width, recording.height) == (WIDTH, HEIGHT)
    assert recording.warnings == []
    assert case.guesses or recording.notes == []
    assert recording.triggers().tolist() == (trigger_rows(scene) if case.triggers else [])
    frames = list(recording.frames())
    assert recording.frame_times().tolist() == [frame.t for frame in frames]
    assert len(frames) == (len(scene["frames"]) if case.frames else 0)
    for i, frame in enumerate(frames):
        assert frame.t == scene["frame_t"][i]
        assert frame.exposure_us == scene["frame_exposure_us"][i] * case.exposures
        assert np.array_equal(frame.image, scene["frames"][i])


def assert_spans_are_slices(recording, expected):
    times = [row[0] for row in expected]
    rng = np.random.default_rng(1)
    spans = [(None, times[700]), (times[-1], None), (0, times[0]), (times[90], times[9])]
    spans += np.sort(rng.choice(times, (12, 2)) + rng.integers(0, 2, (12, 2))).tolist()
    for start, end in spans:
        packets = list(recording.packets(start, end))
        assert_clean(packets, recording)
        assert read_rows(packets) == [r for r in expected if (start or 0) <= r[0] < (end or 2**62)]


@pytest.mark.parametrize("chunk_size", [3, 257, 1 << 17])
def test_any_chunk_size_gives_what_was_stored(case, scene, opener, chunk_size):
    recording = opener(scene, chunk_size)
    assert recording.format == case.format
    assert_has_scene(recording, scene, case)
    assert_has_scene(recording, scene, case)  # Now through the index.
    summary = recording.scan()
    assert (summary.count, summary.on_count) == (len(scene["t"]), np.sum(scene["p"] > 0))
    assert (summary.t_first, summary.t_last) == (scene["t"][0], scene["t"][-1])


def test_spans_are_slices_with_or_without_an_index(scene, opener, monkeypatch):
    monkeypatch.setattr(index, "LOOK_AHEAD", 100)
    start, end = scene["t"][[500, 900]]
    early = read_rows(opener(scene).packets(start, end))
    assert early == [row for row in rows(scene) if start <= row[0] < end]
    recording = opener(scene)
    recording.scan()
    assert_spans_are_slices(recording, rows(scene))


def test_frames_by_span(case, scene, opener):
    frames = list(opener(scene).frames(*scene["frame_t"][[9, 18]]))
    assert [frame.t for frame in frames] == scene["frame_t"][9:18].tolist() * case.frames
    assert all(np.array_equal(f.image, scene["frames"][i]) for i, f in enumerate(frames, 9))


class _Spy:
    def __init__(self, reader, seeks):
        self.header, self.reader, self.seeks, self.count = reader.header, reader, seeks, 0

    def chunks(self, bookmark, parts):
        for chunk in self.reader.chunks(bookmark, parts):
            self.count += 1
            yield chunk if self.seeks else replace(chunk, bookmark=None)


@pytest.mark.parametrize("seeks", [True, False])
def test_a_late_span_is_reached_by_bookmark_or_else_from_the_top(scene, opener, seeks):
    recording = opener(scene, 50)
    spy = recording._reader = _Spy(recording._reader, seeks)
    recording.scan()
    spy.count, last = 0, scene["t"][-1]
    assert read_rows(recording.packets(last)) == [row for row in rows(scene) if row[0] == last]
    assert spy.count <= 2 if seeks else spy.count > 10


def test_a_pickled_copy_serves_several_threads(scene, opener):
    recording = opener(scene)
    fresh = pickle.loads(pickle.dumps(recording))
    recording.scan()
    indexed = pickle.loads(pickle.dumps(recording))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(read_rows, [fresh, indexed] * 3)) == [rows(scene)] * 6


def test_dirty_events_are_sorted_or_dropped_and_reported_once(case, scene, opener, monkeypatch):
    monkeypatch.setattr(index, "LOOK_AHEAD", 100)
    scene["x"][[5, 2000]] = WIDTH
    scene["y"][900] = HEIGHT + 9
    if case.keeps_order:
        scene["t"][::11] += 150
    kept = sorted((r for r in rows(scene) if r[1] < WIDTH and r[2] < HEIGHT), key=lambda r: r[0])
    recording = opener(scene, 64)
    assert read_rows(recording) == kept
    assert_spans_are_slices(recording, kept)
    *others, dropped = recording.warnings
    assert dropped == f"dropped 3 events outside the {WIDTH}x{HEIGHT} sensor"
    assert ["sorted" in line for line in others] == [True] * case.keeps_order


def test_progress_rises_to_one(scene, opener):
    recording = opener(scene)
    for _ in range(2):
        shares = []
        list(recording.packets(progress=lambda _, share, shares=shares: shares.append(share)))
        assert shares == sorted(shares) and 0 < shares[0] < 0.5 and shares[-1] == 1


def test_a_recording_without_events_opens(scene, opener):
    recording = opener(scene | {name: scene[name][:0] for name in "txyp"})
    assert list(recording) == [] and (recording.scan().count, recording.scan().t_first) == (0, None)


def test_converting_keeps_everything(case, scene, opener, tmp_path):
    convert(opener(scene), tmp_path / "out.npz")
    assert_has_scene(open_events(tmp_path / "out.npz"), scene, case)


FILES = {name: case for name, case in CASES.items() if case.build}


def _events_file(content):
    """The bytes that hold the events, and a function that puts others in their place."""
    if not isinstance(content, dict):
        return content, lambda data: data
    name = max(
        content, key=lambda name: ("frame" not in name and "image" not in name, len(content[name]))
    )
    return content[name], lambda data: content | {name: data}


@pytest.mark.parametrize("case", FILES.values(), ids=FILES.keys())
def test_a_cut_file_gives_its_whole_events_and_a_warning(case, scene, tmp_path):
    data, rebuilt = _events_file(case.build(scene))
    warned = 0
    # A cut between two records leaves a sound file, so several neighbouring cuts are tried.
    for end in range(len(data) // 2, len(data) // 2 + 4):
        path = store(rebuilt(data[:end]), tmp_path / "cut")
        if not case.survives_cuts:
            with pytest.raises(FormatError, match=r"cut.*: .*(damaged|cut short)"):
                open_case(case, path).scan()
            return
        recording = open_case(case, path)
        found = read_rows(recording)
        assert 500 < len(found) < 2500 and found == rows(scene)[: len(found)]
        assert len(recording.warnings) <= 1
        warned += any("cut short" in line for line in recording.warnings)
    assert warned


@pytest.mark.parametrize("case", FILES.values(), ids=FILES.keys())
def test_damaged_bytes_give_clean_events_or_our_error(case, tmp_path):
    scene = make_scene(200, start=case.start)
    scene |= {name: scene[name][:1] for name in ("frames", "frame_t", "frame_exposure_us")}
    whole, rebuilt = _events_file(case.build(scene))
    data = np.frombuffer(whole, np.uint8)
    rng = np.random.default_rng(2)
    for trial in range(80):
        damaged = data[: rng.integers(1, len(data)) if trial % 4 == 0 else None].copy()
        reach = min(len(damaged), 256) if trial % 4 == 1 else len(damaged)  # Headers matter most.
        damaged[rng.integers(0, reach, 2)] = rng.integers(0, 256, 2)
        path = store(rebuilt(damaged.tobytes()), tmp_path / "damaged")
        with suppress(FormatError):
            recording = open_case(case, path)
            assert_clean(list(recording), recording)
            size = recording.height, recording.width
            assert all(frame.image.shape[:2] == size for frame in recording.frames())
