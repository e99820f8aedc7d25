"""The flags that make a video fit for a talk, and the hints after a run."""

import re
import shutil

import av
import numpy as np
import pytest

import evrecon
from evrecon.video import open_video
from tests.cli.recordings import HEIGHT, WIDTH


def test_the_flags_do_what_the_keywords_do_for_each_of_many_files(run):
    shutil.copy("in.npz", "other.npz")
    flags = "--crop 20x10+3+2 --rotate 90 --scale 8 --levels 20,200 --gamma 1.5 --clock"
    span = "--start 0:00.05 --duration 100ms"
    assert run(f"reconstruct in.npz other.npz -o out --to npz {flags} {span}").code == 0
    video = evrecon.reconstruct(
        "in.npz",
        crop=(3, 2, 20, 10),
        rotate=90,
        scale=8,
        levels=(20 / 255, 200 / 255),
        gamma=1.5,
        clock=True,
        start_us=50_000,
        end_us=150_000,
    )
    for name in ("in", "other"):
        np.testing.assert_array_equal(np.load(f"out/{name}.npz")["frames"], np.asarray(video))


@pytest.mark.parametrize("kind", ["mp4", "webm", "mkv"])
def test_the_playback_rate_changes_no_frame_or_time(run, kind):
    out = run(f"reconstruct in.npz -o a.{kind} --events-only --fps 200 --playback-fps 10").out
    video = evrecon.reconstruct("in.npz", events_only=True, fps=200)
    with av.open(f"a.{kind}") as file:
        shown = [frame.time for frame in file.decode(video=0)]
    np.testing.assert_allclose(shown, np.arange(len(video)) / 10, atol=1e-3)
    assert "plays 20 times slowed" in out
    assert [f.t for f in open_video(f"a.{kind}")] == video.times.tolist()


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("-o a.npz --raw --gamma 2", "--gamma"),
        ("-o a.npz --playback-fps 10", "--playback-fps"),
        ("-o many --to png --playback-fps 10", "--playback-fps"),
        ("-o a.gif --playback-fps 60", "--playback-fps"),
        ("-o a.mp4 --playback-fps nan", "--playback-fps"),
        ("-o a.mp4 --end 1 --duration 1", "--duration"),
        ("-o a.mp4 --start 1:75", "--start"),
        ("-o a.mp4 --levels dark", "--levels"),
        ("-o a.mp4 --levels 200,20", "--levels"),
        ("-o a.mp4 --crop 0x4+0+0", "--crop"),
        ("-o a.mp4 --crop 999x4+0+0", f"{WIDTH}x{HEIGHT} sensor"),
    ],
)
def test_refusals(refused, flags, named):
    assert named in refused(f"reconstruct in.npz {flags}")


@pytest.mark.parametrize("span", ["", "--start 0.1 --duration 3ms", "--start 0.2 --end 9"])
def test_the_rate_suggested_for_a_few_frames_gives_what_it_promises(run, span):
    line = f"reconstruct in.npz --events-only {span} -o"
    flag, count = re.search(r"(--fps \S+) gives (\d+)", run(f"{line} a.npz").out).groups()
    out = run(f"{line} b.npz {flag}").out
    assert f"b.npz: {count} frames" in out and int(count) >= 90 and "Hint" not in out


def test_a_size_meant_to_enlarge_points_to_scale(run):
    line = "reconstruct in.npz --events-only --overwrite -o a.npz --size"
    np.savez("in.npz", **{key: np.load("in.npz")[key] for key in "txyp"})
    assert "--scale 4 " in run(f"{line} {4 * WIDTH}x{4 * HEIGHT}").out
    code, out, _ = run(f"{line} {WIDTH + 1}x{HEIGHT}")
    assert code == 0 and "--scale" not in out
