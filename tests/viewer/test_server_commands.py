"""`view` and `live --view` as processes."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from evrecon.cli.main import main
from tests.cli.recordings import HEIGHT, WIDTH, moving_bars
from tests.viewer.client import Client, wait_for


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("in.npz", **moving_bars())


@contextmanager
def running(line):
    """The process must end cleanly at SIGTERM, and leave no temporary file."""
    Path("temporary").mkdir()
    more = {"PYTHONPATH": str(Path(__file__).parents[2]), "TMPDIR": os.path.abspath("temporary")}
    command = [sys.executable, "-m", "evrecon", *line.split(), "--no-browser"]
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with subprocess.Popen(command, env=os.environ | more, **pipes) as process:
        try:
            yield Client(process.stdout.readline().strip())
        finally:
            process.terminate()
            errors = process.communicate()[1]
    assert process.returncode == 0 and "Traceback" not in errors, errors
    assert not os.listdir("temporary")


def test_view_serves_until_it_is_stopped():
    with running("view in.npz --flip-x --quality fast") as client:
        assert client.until("status", "ready", "failed")["error"] is None
        assert client.get("picture", t_us=1000).image.shape == (HEIGHT, WIDTH)
        command = client.post("command", kind="video").json["command"]
        assert command == "evrecon reconstruct in.npz -o in.mp4 --fps 30 --quality fast --flip-x"


def test_live_shows_its_frames_and_lag():
    bars = moving_bars()
    t = (bars["t"] + 250_000 * np.arange(80)[:, None]).ravel()
    np.savez(
        "long.npz", t=t, width=WIDTH, height=HEIGHT, **{k: np.tile(bars[k], 80) for k in "xyp"}
    )
    with running("live long.npz --view") as client:
        first = wait_for(lambda: (reply := client.get("picture")).status == 200 and reply)
        number = int(first.headers["x-frame"])
        later = wait_for(lambda: (r := client.get("picture", after=number)).status == 200 and r)
        assert int(later.headers["x-frame"]) > number and later.image.shape == (HEIGHT, WIDTH)
        live = client.get("status").json["live"]
        assert live["frames"] > number and 0 <= live["lag_ms"] <= live["longest_lag_ms"]


def test_mistakes_get_one_line(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for line, words in (
            ("view absent.npz", "no such file"),
            (f"view in.npz --port {taken.getsockname()[1]}", "cannot be used"),
            ("live in.npz --port 8000", "--view"),
            ("live in.npz --view -o -", "drop one"),
        ):
            assert main(line.split()) in (1, 2)
            out, err = capsys.readouterr()
            assert not out and words in err and err.count("\n") == 1
