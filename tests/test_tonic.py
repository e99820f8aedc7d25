"""Events to and from tonic's arrays. The tests that call tonic skip without it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import evrecon
from evrecon import Events, FormatError
from tests import pages

EVENTS = Events(
    np.array([0, 10, 20, 40]) + 1_700_000_000_000_000,
    np.array([0, 3, 1, 2], np.uint16),
    np.array([1, 0, 2, 2], np.uint16),
    np.array([1, -1, -1, 1], np.int8),
)


@pytest.fixture
def tonic():
    return pytest.importorskip("tonic")


def assert_same(found, expected):
    for name in "txyp":
        assert_array_equal(getattr(found, name), getattr(expected, name), strict=True)


@pytest.mark.parametrize("events", [EVENTS, Events.empty()])
def test_a_round_trip_copies_and_changes_nothing(events):
    array = events.to_tonic()
    assert_array_equal(array["p"], events.p > 0)
    back = Events.from_tonic(array)
    array[:] = 0
    assert_same(back, events)


@pytest.mark.parametrize(
    ("name", "kind", "value"),
    [("x", "i2", -1), ("y", "i8", 65_536), ("t", "u8", 2**63), ("t", "f8", 0.5), ("p", "i1", 2)],
)
def test_a_value_that_would_be_misread_is_refused(name, kind, value):
    array = np.zeros(1, [(each, kind if each == name else "i8") for each in "xytp"])
    array[name] = value
    with pytest.raises(FormatError, match=f": {name} "):
        Events.from_tonic(array)


def test_a_column_beyond_int16_is_refused():
    with pytest.raises(FormatError, match="32767"):
        Events(EVENTS.t, EVENTS.x + 32_767, EVENTS.y, EVENTS.p).to_tonic()


def test_tonic_s_own_arrays_come_back(tonic):
    own = tonic.io.make_structured_array(EVENTS.x, EVENTS.y, EVENTS.t, EVENTS.p > 0)
    assert own.dtype.names == EVENTS.to_tonic().dtype.names
    assert_same(Events.from_tonic(own), EVENTS)


def test_tonic_s_transforms_see_both_polarities(tonic):
    flipped = tonic.transforms.RandomFlipPolarity(p=1)(EVENTS.to_tonic())
    assert_array_equal(Events.from_tonic(flipped).p, -EVENTS.p)
    (frame,) = tonic.transforms.ToFrame((4, 3, 2), event_count=4)(EVENTS.to_tonic())
    assert np.argwhere(frame).tolist() == [[0, 0, 3], [0, 2, 1], [1, 1, 0], [1, 2, 2]]


def test_the_manual_s_batch_has_each_event_with_its_sign(tonic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recordings").mkdir()
    for name, sign in ("a", 1), ("b", -1):
        events = Events(EVENTS.t, EVENTS.x, EVENTS.y, sign * EVENTS.p)
        evrecon.write_events(f"recordings/{name}.npz", events, size=(4, 3))
    examples = pages.examples(pages.ROOT / "docs" / "python.md")
    (code,) = (code for _, code in examples if "import tonic" in code)
    exec(code, names := {})
    expected = np.zeros((3, 4))
    expected[EVENTS.y[:-1], EVENTS.x[:-1]] = EVENTS.p[:-1]  # tonic leaves out the last instant.
    assert names["batch"].shape == (2, 5, 1, 3, 4)
    assert_array_equal(names["batch"].sum(axis=(1, 2)), [expected, -expected])
