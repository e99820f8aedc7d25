"""The flags that say how to read a recording, and what the commands tell of a dirty one."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.cli.recordings import HEIGHT, WIDTH, moving_bars


def test_flips_and_inversion_reach_the_output(run):
    assert run("convert in.npz out.npz --flip-x --flip-y --invert-polarity").code == 0
    scene = moving_bars()
    with np.load("out.npz") as turned:
        assert_array_equal(turned["x"], WIDTH - 1 - scene["x"])
        assert_array_equal(turned["y"], HEIGHT - 1 - scene["y"])
        assert_array_equal(turned["p"], -scene["p"])
        assert_array_equal(turned["frames"], scene["frames"][:, ::-1, ::-1])


def test_columns_and_unit_are_obeyed(run):
    Path("e.txt").write_text("3 9 4 1 20\n5 9 6 0 70\n")
    flags = "--format text --columns y,_,x,p,t --time-unit ms"
    facts = json.loads(run(f"info e.txt --json {flags}").out)
    keys = ("t_first_us", "t_last_us", "width", "height")
    assert [facts[key] for key in keys] == [20_000, 70_000, 7, 6]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.npz --format evt9", "give one of aedat2"),
        ("in.npz --format evreal", "reads a folder"),
        (". --format raw", "reads a file"),
        (".", "folder with none of"),
        ("in.npz --columns x,y", "--columns"),
        ("in.npz --time-unit days", "--time-unit"),
    ],
)
def test_bad_flags_are_refused(refused, line, message):
    assert message in refused(f"info {line}")


def test_a_wild_time_and_a_reset_make_no_empty_video(run):
    scene = moving_bars()
    t = np.concatenate((scene["t"], scene["t"] - scene["t"][0]))
    t[100] += 10**11
    np.savez("dirty.npz", t=t, **{name: np.tile(scene[name], 2) for name in "xyp"})
    outcome = run("reconstruct dirty.npz -o out.npz --fps 10 --time-unit us")
    assert "1 event with a wild time" in outcome.err and "clock was reset once" in outcome.err
    with np.load("out.npz") as result:
        assert len(result["frames"]) == 2 * np.ptp(scene["t"]) // 100_000 + 1


def test_an_empty_name_is_not_the_current_folder(run):
    Path("events.txt").write_text("0.1 3 4 1\n0.2 9 6 0\n")
    assert run("info .").code == 0
    code, _, err = run("info", "")
    assert code == 1 and "name is empty" in err


def test_a_stream_is_refused_where_there_is_no_choice(refused):
    assert "drop --stream" in refused("info in.npz --stream left")
