"""Flickering light in the simulator."""

import numpy as np
import pytest

import evrecon

GREY = np.full((4, 3, 5), 200, np.uint8)


def events_of(frames, **options):
    return evrecon.Events.concatenate(list(evrecon.simulate(frames, fps=10, **options)))


@pytest.mark.parametrize(("hertz", "depth"), [(100, 0.3), (120, 0.1), (73.5, 1)])
def test_the_level_follows_the_lamp_between_slow_frames(hertz, depth):
    ramp = GREY // np.uint8([4, 3, 2, 1])[:, None, None]
    events = events_of(ramp, threshold=0.02, flicker_hz=hertz, flicker_depth=depth)
    own = events[(events.x == 1) & (events.y == 2)]
    t = np.round(np.arange(1, 16 * 0.3 * hertz) * 1e6 / hertz / 16)
    scene = np.exp(np.interp(t, np.arange(4) * 1e5, np.log(ramp[:, 0, 0] / 255 + 0.02))) - 0.02
    light = (1 + depth * np.cos(2e-6 * np.pi * hertz * t)) / (1 + depth)
    truth = np.log((scene * light + 0.02) / (50 / 255 + 0.02))
    level = 0.02 * np.r_[0, np.cumsum(own.p)][np.searchsorted(own.t, t, "right")]
    assert np.abs(level - truth).max() <= 0.021


@pytest.mark.parametrize("options", [{"flicker_hz": 0}, {"flicker_hz": 100, "flicker_depth": 0}])
def test_no_flicker_changes_no_event(options):
    frames = np.random.default_rng(0).integers(0, 256, GREY.shape, np.uint8)
    plain, same = (events_of(frames, sensor="davis346", **more) for more in ({}, options))
    assert len(plain) and np.array_equal(plain.t, same.t)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flicker_hz": -1}, "flicker_hz is -1"),
        ({"flicker_hz": float("nan")}, "flicker_hz is nan"),
        ({"flicker_hz": "mains"}, "flicker_hz is mains"),
        ({"flicker_hz": 100, "flicker_depth": 30}, "flicker_depth is 30"),
        ({"flicker_depth": 0.2}, "such as flicker_hz=100"),
    ],
)
def test_a_senseless_lamp_is_refused(options, words):
    with pytest.raises(evrecon.OptionError, match=words):
        evrecon.simulate(GREY, **options)
