"""The kernels are plain Python too, which a debugger and coverage need."""

import os
import subprocess
import sys

import numpy as np

from tests.reconstruction import scenes


def test_the_default_path_gives_the_same_pictures_uncompiled(tmp_path):
    source = scenes.events_of(scenes.orbit(scenes.shapes(34, 32)), 120_000)
    np.savez(tmp_path / "in.npz", **source)
    command = "-m", "evrecon", "reconstruct", tmp_path / "in.npz", "-o", tmp_path / "out.npz"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, *command], env=environment, capture_output=True)
    assert done.returncode == 0 and b"Warning" not in done.stderr, done.stderr.decode()
    found = np.load(tmp_path / "out.npz")["frames"]
    assert np.abs(found - scenes.pictures(source)).mean() < 0.002 < found.std() / 50
