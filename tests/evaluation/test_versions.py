"""A file from a newer evrecon is refused by every call that could read it."""

import h5py
import numpy as np
import pytest

import evrecon
from evrecon import FormatError
from evrecon.video import open_video

PICTURES = np.random.default_rng(0).integers(0, 256, (3, 16, 16), np.uint8)
RECORDING = {name: [1, 1] for name in "txyp"} | {"frames": PICTURES, "frame_t": [0, 10, 20]}


def raise_version(path):
    if path.suffix == ".npz":
        with np.load(path) as stored:
            arrays = dict(stored)
        np.savez(path, **arrays | {"format_version": arrays["format_version"] + 1})
    elif path.suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] += 1
    else:
        path.write_bytes(path.read_bytes().replace(b'"format_version": 1', b'"format_version": 2'))


def score(path):
    return evrecon.evaluate(PICTURES, path)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        *(("a.npz", read) for read in (evrecon.open_events, open_video, evrecon.simulate, score)),
        *(("a.h5", read) for read in (evrecon.open_events, score)),
    ],
)
def test_a_newer_recording_is_refused(tmp_path, name, read):
    evrecon.convert(RECORDING, path := tmp_path / name)
    read(path)
    raise_version(path)
    with pytest.raises(FormatError, match="upgrade evrecon"):
        read(path)


@pytest.mark.parametrize("name", ["a.npz", "a.mp4", "a.webm", "a.mkv", "a.gif"])
@pytest.mark.parametrize("read", [evrecon.simulate, score])
def test_newer_frames_are_refused(tmp_path, name, read):
    evrecon.write_video(path := tmp_path / name, PICTURES)
    read(path)
    raise_version(path)
    with pytest.raises(FormatError, match="upgrade evrecon"):
        read(path)
