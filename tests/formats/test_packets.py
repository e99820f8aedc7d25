"""Packets as a source, spans outside a recording, and what a recording says of itself."""

import doctest
import pickle
import pydoc

import numpy as np
import pytest

from evrecon import (
    Events,
    FormatError,
    OptionError,
    OutputError,
    Recording,
    convert,
    open_events,
    reconstruct,
    write_events,
)
from evrecon.formats import opening, recording, registry, writing
from tests.formats.builders import HEIGHT, WIDTH, make_scene, read_rows, rows

UNIX = 1_700_000_000_000_000
SIZE = WIDTH, HEIGHT
SCENE = make_scene(start=UNIX)
EVENTS = Events.concatenate(list(open_events(SCENE)))


def packets():
    return (EVENTS[i : i + 700] for i in range(0, len(EVENTS), 700))


def packet(t, **fields):
    return Events(**{"t": t, "x": [1] * len(t), "y": [2] * len(t), "p": [1] * len(t)} | fields)


@pytest.mark.parametrize("kind", [list, tuple, iter])
def test_packets_can_be_read_many_times(kind):
    opened = open_events(kind(packets()), size=SIZE)
    assert read_rows(opened) == read_rows(pickle.loads(pickle.dumps(opened))) == rows(SCENE)
    assert opened.notes == opened.warnings == []


def test_a_generator_gives_the_frames_of_its_arrays():
    made, expected = (
        [frame.image for frame in reconstruct(source, method="hold", ideal=True, threshold=0.2)]
        for source in (packets(), EVENTS)
    )
    assert len(made) > 1 and np.array_equal(made, expected)


def test_a_generator_may_use_its_buffer_again():
    def reusing(buffer):
        for t in (1, 2, 3):
            buffer[:] = t
            yield packet(buffer)

    assert [row[0] for row in read_rows(open_events(reusing(np.zeros(1, int))))] == [1, 2, 3]


def test_packets_follow_the_rules_of_arrays():
    loose = [
        packet(np.array([2**53 + 3], np.uint64), p=[False]),
        packet([]),
        packet([2**53 + 1, 2**53], x=[3.0, -1.0]),
    ]
    opened = open_events(loose, size=(9, 9))
    assert read_rows(opened) == [(2**53 + 1, 3, 2, 1), (2**53 + 3, 1, 2, -1)]
    assert "sorted" in " ".join(opened.warnings) and len(opened.warnings) == 2
    assert open_events([packet([0.5]), packet([1.5])], time_unit="s").scan().t_last == 1_500_000
    assert open_events([]).scan().count == 0


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ([packet([1, 2], x=[1]), packet([3], x=[1, 1])], FormatError, "packet 0: x and t differ"),
        ([packet([1]), packet([2], y=[[1]])], FormatError, "packet 1: y has shape"),
        ([packet([1, 2], y=[[1], 2])], FormatError, "packet 0 has a ragged"),
        ([packet([1], p=["on"])], FormatError, "give numbers"),
        ([packet([1]), packet([2.5])], FormatError, "in some packets only"),
        ([packet([1], p=[7])], FormatError, "packets: p has the values 7"),
        ([packet([1]), (2, 1, 1, 1)], OptionError, "item 1 is of type tuple"),
    ],
)
def test_bad_packets_are_refused(source, error, message):
    with pytest.raises(error, match=message):
        list(open_events(source))


def test_a_refused_output_spares_a_generator_and_a_spent_one_is_refused(tmp_path):
    (path := tmp_path / "a.npz").touch()
    source = packets()
    for call in (lambda: convert(source, path), lambda: write_events(path, source)):
        with pytest.raises(OutputError):
            call()
    assert read_rows(convert(source, path, overwrite=True)) == rows(SCENE)
    with pytest.raises(OptionError, match="already been read"):
        open_events(source)


@pytest.mark.parametrize("make", [lambda: EVENTS, packets])
def test_bare_events_are_written(tmp_path, make):
    assert write_events(path := tmp_path / "a.npz", make(), size=(WIDTH + 5, HEIGHT)) == []
    assert read_rows(open_events(path)) == rows(SCENE) and open_events(path).width == WIDTH + 5


def test_writing_bare_events_tells_what_was_guessed_or_dropped(tmp_path):
    assert "guessed" in write_events(tmp_path / "a.npz", EVENTS)[0]
    assert "outside" in write_events(tmp_path / "b.npz", EVENTS, size=(5, 5))[0]
    with pytest.raises(OptionError, match=f"sensor of {WIDTH}x{HEIGHT}"):
        write_events(tmp_path / "c.npz", open_events(SCENE), size=(5, 5))


@pytest.mark.parametrize("scanned", [False, True])
@pytest.mark.parametrize("read", [Recording.packets, Recording.frames])
@pytest.mark.parametrize("span", [(0, 50_000), (None, 50_000), (2 * UNIX, None)])
def test_a_span_outside_leaves_one_note(read, span, scanned):
    opened = open_events(SCENE)
    if scanned:
        opened.scan()
    assert list(read(opened, *span)) == list(read(opened, *span)) == []
    (note,) = opened.notes
    assert "outside the recording" in note and str(span[1] or span[0]) in note


def test_only_spans_wholly_outside_are_noted():
    opened = open_events([packet([100, 200])], size=(9, 9))
    for span in ((0, 101), (200, 300), (120, 130), (0, 0), (900, 800), (None, None)):
        list(opened.packets(*span))
    assert opened.notes == []
    for span in ((0, 100), (201, 300)):
        list(opened.packets(*span))
    assert len(opened.notes) == 2 and "from 100 to 200 µs" in opened.notes[0]


def test_own_reads_leave_no_note_but_share_their_pass():
    opened = open_events(EVENTS, size=(5, 5))
    own = opened.without_span_notes()
    assert list(own.packets(2 * UNIX)) == []
    assert opened.warnings and opened.notes == own.notes == []


def test_repr_tells_what_is_known_and_reads_nothing():
    opened = open_events(EVENTS)
    assert repr(opened) == "<Recording 'the event arrays': arrays, not yet scanned>"
    opened = open_events(SCENE)
    total = opened.scan()
    for fact in (f"{WIDTH}x{HEIGHT}", "3,000 events", total.t_last, f"{total.frame_count} frames"):
        assert str(fact) in repr(opened)


@pytest.mark.parametrize("module", [opening, recording, writing])
def test_the_docstrings_examples_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(module)
    assert tried and not failed


def test_help_is_readable_and_names_every_format():
    assert set(registry.NAMES) == {entry.name for entry in registry.FORMATS}
    assert all(f'"{name}"' in open_events.__doc__ for name in registry.NAMES)
    for call in (open_events, convert, write_events, Recording):
        assert "numpy.dtype" not in pydoc.render_doc(call)
