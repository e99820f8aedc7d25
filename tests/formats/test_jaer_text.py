"""jAER's text export, in each of its styles."""

import pytest

from evrecon import open_events
from tests.formats.builders import read_rows

EVENTS = [(1000, 3, 0, 1), (2000, 9, 4, -1), (3000, 5, 7, 1)]
STYLES = {
    "timestamp(int32 us) x y polarity(off/on=0/1)": lambda t, x, y, p: (t, x, y, int(p > 0)),
    "timestamp(float s) x y polarity(off/on=-1/+1)": lambda t, x, y, p: (t / 1e6, x, y, p),
    "x y polarity(off/on=-1/+1) (flipped) timestamp(int32 us) special(1=special,0=normal)": (
        lambda t, x, y, p: (x, y, -p, t, 0)
    ),
}


@pytest.mark.parametrize("legend", STYLES)
@pytest.mark.parametrize("separator", " ,")
@pytest.mark.parametrize(
    ("source", "size", "height"),
    [
        (r"C:\my-data\Davis346red-2024-01-02.aedat", None, 260),
        ("(live input)", (20, 30), 30),
        ("/davis346-data/walk.aedat", None, 8),
    ],
)
def test_export_is_upright(tmp_path, legend, separator, source, size, height):
    lines = ["# jAER DAVIS/DVS camera text file output", f"# source-file: {source}"]
    lines += [f"# dvs-events: One event per line:  {legend.replace(' ', separator)}"]
    for t, x, y, p in EVENTS:
        lines.append(separator.join(map(str, STYLES[legend](t, x, height - 1 - y, p))))
    (path := tmp_path / "events.txt").write_bytes("\r\n".join([*lines, ""]).encode())
    recording = open_events(path, size=size)
    assert read_rows(recording) == EVENTS and recording.height == height
    assert "upright" in recording.notes[-1]
