"""Text files and Event-Camera Dataset folders, for the contract."""

import gzip
import io
import zipfile

import cv2

from tests.formats import builders
from tests.formats.builders import Case, rows


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def _metavision(scene):
    lines = "".join(f"{x},{y},{int(p > 0)},{t}\n" for t, x, y, p in rows(scene))
    return f"%geometry:{scene['width']},{scene['height']}\n{lines}".encode()


def _spreadsheet(scene):
    top = f"sep=;\r\n{scene['width']};{scene['height']};;;\r\nNote;Y;X;Time [ms];Polarity\r\n"
    lines = (
        f'"a;b";{y};{x};{t // 1000},{t % 1000:03d};{str(p > 0).upper()}\r\n'
        for t, x, y, p in rows(scene)
    )
    return (top + "".join(lines)).encode("utf-16")


def folder(scene):
    files, listed = {"events.txt": builders.text(scene)}, ""
    for i, (t, image) in enumerate(zip(scene["frame_t"], scene["frames"], strict=True)):
        files[f"images/frame_{i:08d}.png"] = cv2.imencode(".png", image)[1].tobytes()
        listed += f"{t // 10**6}.{t % 10**6:06d}000 images/frame_{i:08d}.png\n"
    return files | {"images.txt": listed.encode()}


CASES = {
    "text-gzip": Case("text", lambda scene: gzip.compress(builders.text(scene), mtime=0)),
    "text-zip": Case("text", lambda s: zipped({"a.txt": builders.text(s)}), survives_cuts=False),
    "csv-metavision": Case("csv", _metavision, 1000, guesses=True),
    "csv-spreadsheet": Case("csv", _spreadsheet),
    "ecd": Case("ecd", folder, frames=True, exposures=False),
}
