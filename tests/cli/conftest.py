from typing import NamedTuple

import numpy as np
import pytest

from evrecon.cli.main import main
from tests.cli.recordings import moving_bars


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Every test runs in a folder of its own, which holds the recording in.npz."""
    monkeypatch.chdir(tmp_path)
    np.savez("in.npz", **moving_bars())
    return tmp_path


@pytest.fixture
def run(capfd):
    """Run a command line in this process. What C libraries print is caught too."""

    def run(line, *more):
        code = main([*line.split(), *map(str, more)])
        return Outcome(code, *capfd.readouterr())

    return run


@pytest.fixture
def refused(run, folder):
    """Run a command line that must fail in one line and change no file. Gives that line."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    def refused(line):
        before = contents()
        code, out, err = run(line)
        (message,) = [row for row in err.splitlines() if not row.startswith("Compiling")]
        assert code in (1, 2) and not out
        assert message.startswith("evrecon: ")
        assert contents() == before
        return message

    return refused
