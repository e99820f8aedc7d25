import json
import shutil
from dataclasses import asdict
from pathlib import Path

import cv2
import numpy as np
import pytest

import evrecon
from evrecon.simulation.seeds import clip_seed, draw_thresholds
from evrecon.simulation.sensor import SENSORS

FRAMES = np.random.default_rng(0).integers(0, 256, (60, 12, 16), np.uint8)
NOISY = "--sensor noisy --threshold-range 0.1,0.5"


@pytest.fixture(autouse=True)
def clips(folder):
    Path("far").mkdir()
    for name in ("a", "b", "c", "far/a"):
        np.save(name, FRAMES[:4])


def events(source):
    found = evrecon.Events.concatenate(list(evrecon.open_events(source)))
    return np.stack([found.t, found.x, found.y, found.p], 1).tolist()


def test_clips_of_a_batch_have_their_own_noise(run):
    for name in "ab":
        np.save(name, np.zeros((10, 12, 16), np.uint8))
    assert run("simulate a.npy b.npy -o out --sensor noisy").code == 0
    a, b = (set(map(tuple, events(f"out/{name}.npz"))) for name in "ab")
    assert len(a) > 100 and len(a & b) < len(a) / 50


def test_a_seed_depends_on_the_name_and_the_flag_alone(run):
    run(f"simulate a.npy b.npy -o one {NOISY}")
    run(f"simulate c.npy far/a.npy -o two {NOISY}")
    run(f"simulate a.npy b.npy -o three {NOISY} --seed 1")
    assert events("one/a.npz") == events("two/a.npz") != events("three/a.npz")
    assert clip_seed(0, "a.npy") == 2024699883684130176 == np.load("one/a.npz")["seed"]
    assert clip_seed(0, "x/caf\u00e9/") == clip_seed(0, "cafe\u0301")


@pytest.mark.parametrize("output", ["out/a.npz", "out/"])
def test_a_single_input_takes_the_seed_as_it_is(run, output):
    Path("out").mkdir()
    run(f"simulate a.npy -o {output} --sensor noisy --seed 5")
    assert events("out/a.npz") == events(evrecon.simulate(FRAMES[:4], sensor="noisy", seed=5))


def test_the_record_makes_a_clip_again(run):
    out = run(f"simulate a.npy b.npy -o out {NOISY}").out
    stored = np.load("out/b.npz")
    assert stored["sensor"] == "noisy" and str(stored["seed"]) in out
    assert list(stored["threshold"]) != list(np.load("out/a.npz")["threshold"])
    run(f"simulate b.npy -o again.npz {NOISY} --seed {stored['seed']}")
    sensor = evrecon.Sensor(**json.loads(str(stored["sensor_settings"])))
    same = evrecon.simulate("b.npy", sensor=sensor, seed=int(stored["seed"]))
    assert events("out/b.npz") == events("again.npz") == events(same)


def test_inputs_of_one_name_get_a_warning_where_the_seed_matters(run):
    assert "2 inputs are named a.npy" in run("simulate a.npy far/a.npy -o x --sensor gen4").err
    assert "named" not in run("simulate a.npy far/a.npy -o y").err


@pytest.mark.parametrize("suffix", ["npz", "h5", "txt", "raw", "aedat4"])
def test_the_record_is_kept_by_each_format_and_by_a_cut(run, suffix):
    seed = 2**64 - 1
    assert run(f"simulate a.npy -o e.{suffix} --sensor gen4 --leak 2 --seed {seed}").code == 0
    evrecon.convert(f"e.{suffix}", "cut.npz", end_us=50_000)
    expected = "gen4", asdict(SENSORS["gen4"]) | {"leak_hz": 2}, seed
    for name in (f"e.{suffix}", "cut.npz"):
        recording = evrecon.open_events(name)
        assert recording.provenance == expected and (recording.width, recording.height) == (16, 12)


def test_a_record_of_another_kind_is_no_fault():
    extras = dict(format_version=1, sensor=[1, 2], sensor_settings="[]", seed=0.5)
    np.savez("own.npz", t=[1], x=[0], y=[0], p=[1], **extras)
    assert evrecon.open_events("own.npz").provenance is None


def test_thresholds_fill_their_range_independently():
    drawn = np.array([draw_thresholds(seed, (0.1, 0.5)) for seed in range(500)])
    assert 0.1 <= drawn.min() < 0.11 and 0.49 < drawn.max() <= 0.5
    assert abs(drawn.mean() - 0.3) < 0.02 and abs(np.corrcoef(drawn.T)[0, 1]) < 0.15


@pytest.mark.parametrize("suffix", ["npz", "h5", "aedat4"])
def test_kept_frames_are_those_that_the_sensor_saw(run, suffix):
    np.save("long.npy", FRAMES)
    line = "simulate long.npy --fps 100 --start 20ms --crop 12x8+2+1 --size 6x4 -o"
    assert run(f"{line} kept.{suffix} --keep-frames").code == run(f"{line} bare.npz").code == 0
    kept = list(evrecon.open_events(f"kept.{suffix}").frames())
    wanted = [cv2.resize(f[1:9, 2:14], (6, 4), interpolation=cv2.INTER_AREA) for f in FRAMES[2:]]
    assert [frame.t for frame in kept] == list(range(20_000, 600_000, 10_000))
    assert np.array_equal([frame.image for frame in kept], wanted)
    assert events(f"kept.{suffix}") == events("bare.npz") == events(evrecon.simulate(kept))


def test_added_frames_and_flicker_are_not_kept(run):
    run("simulate a.npy -o e.npz --keep-frames --upsample 2 --flicker 100")
    assert np.array_equal(np.load("e.npz")["frames"], FRAMES[:4])


def test_kept_frames_stream_from_a_reused_array_even_without_events():
    read, image = [], np.zeros((4, 4), np.uint8)

    def source():
        for k in range(400):
            read.append(k)
            image[:] = 200 + k % 2
            yield image

    for k, frame in enumerate(evrecon.simulate(source(), keep_frames=True).contents()):
        assert frame.image[0, 0] == 200 + k % 2 and len(read) - k < 60
    assert k == 399


def test_kept_frames_share_the_type_of_the_first():
    mixed = [FRAMES[0], FRAMES[1].astype(np.uint16) * 257, FRAMES[2] / 255]
    evrecon.write_events("e.h5", evrecon.simulate(mixed, keep_frames=True))
    assert np.array_equal([f.image for f in evrecon.open_events("e.h5").frames()], FRAMES[:3])


def test_a_batch_of_stills_moves_along_different_paths(run):
    cv2.imwrite("p.png", FRAMES[0])
    shutil.copy("p.png", "q.png")
    code, out, _ = run("simulate p.png q.png -o out --keep-frames --end 0.1 --fps 50 --speed 20")
    p, q = (np.load(f"out/{name}.npz")["frames"] for name in "pq")
    assert code == 0 and "20 pixels/s for 0.1 s at 50 frames/s" in out
    assert p.shape == q.shape == (6, 12, 16) and not np.array_equal(p, q)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        *((f"-o e.npz --threshold-range {x}", "--threshold-range is") for x in ("1", "2,1", "0,1")),
        ("-o e.npz --threshold-range nan,1", "--threshold-range is"),
        ("-o e.npz --threshold-range 0.1,1 --threshold 0.2", "give one"),
        ("-o e.txt --keep-frames", "no place"),
        ("b.npy -o out --to raw --keep-frames", "no place"),
        ("-o e.npz --speed 0", "--speed is"),
        ("-o e.npz --stream left", "--stream"),
    ],
)
def test_what_cannot_be_done_is_refused(refused, flags, words):
    assert words in refused(f"simulate a.npy {flags}")


def test_a_speed_that_moves_nothing_gets_a_note(run):
    assert "changes nothing" in run("simulate a.npy -o e.npz --speed 20").out
    assert "changes nothing" not in run("simulate a.npy -o f.npz").out


def test_info_shows_the_record(run):
    run("simulate a.npy -o e.npz --sensor gen4 --seed 7")
    assert "sensor gen4, seed 7" in run("info e.npz").out
    expected = {"sensor": "gen4", "sensor_settings": asdict(SENSORS["gen4"]), "seed": 7}
    assert json.loads(run("info e.npz --json").out)["provenance"] == expected
    assert json.loads(run("info in.npz --json").out)["provenance"] is None
