"""Picture files, alone or in a folder."""

import re
from pathlib import Path, PurePosixPath

import cv2
import numpy as np

from evrecon.errors import FormatError
from evrecon.events import Array
from evrecon.png import png_comment
from evrecon.video.source import Pictures, Video
from evrecon.video.times import read_picture_times
from evrecon.video.timing import frames_used_in

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".pnm", ".webp")
TIMES_NAMES = ("timestamps.txt", "images.txt")
_HEAD_BYTES = 512
_SUBFOLDERS = ("images", "imgs", "frames")


class PictureVideo(Video):
    """Pictures in the order given."""

    def __init__(self, name: str, path: Path, files: list[Path]) -> None:
        super().__init__(name, path)
        self._files = files
        self.count = len(files)
        self._take_size(_load(files[0]))
        with files[0].open("rb") as file:
            self.frames_used = frames_used_in(png_comment(file.read(_HEAD_BYTES)))

    def _pictures(self) -> Pictures:
        for file in self._files:
            yield None, _load(file)

    def _label(self, index: int) -> str:
        return f"{self._files[index]}:"


def open_folder(name: str, path: Path, times_file: Path | None, *, own_times: bool) -> Video:
    """A folder's pictures in natural order, or in that of a times file that names them."""
    files = _listed(name, path)
    if times_file is None and own_times:
        times_file = next((path / each for each in TIMES_NAMES if (path / each).is_file()), None)
    if times_file is None:
        video = PictureVideo(name, path, files)
        if own_times and all(re.fullmatch(r"[0-9]{19}", file.stem) for file in files):
            times = [(int(file.stem) + 500) // 1000 for file in files]
            video.set_times(np.array(times, np.int64), "the pictures' names")
            video.notes.append("the pictures' 19-digit names are times in ns")
        return video
    times, names = read_picture_times(times_file)
    video = PictureVideo(name, path, _named(files, names, times_file) if names else files)
    if left_out := len(files) - (video.count or 0):
        video.notes.append(
            f"pictures that {times_file.name} does not name are left out: {left_out}"
        )
    video.set_times(np.array(times, np.int64), times_file.name)
    return video


def _listed(name: str, path: Path) -> list[Path]:
    for folder in (path, *(path / each for each in _SUBFOLDERS)):
        entries = folder.iterdir() if folder.is_dir() else ()
        files = [f for f in entries if f.suffix.lower() in SUFFIXES and f.name[0] != "."]
        if files:
            return sorted(files, key=_natural)
    raise FormatError(f"{name}: holds no pictures; give a folder of PNG, JPEG, TIFF or the like")


def _natural(file: Path) -> tuple[list[str | float], str]:
    """2 comes before 10, and a name that is all a decimal number counts as that number."""
    if re.fullmatch(r"[0-9]+\.[0-9]+", file.stem):
        return ["", float(file.stem), ""], file.name
    parts = re.split(r"([0-9]+)", file.stem.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], file.name


def _named(files: list[Path], names: list[str], times_file: Path) -> list[Path]:
    known = {file.name: file for file in files}
    try:
        return [known[PurePosixPath(name.replace("\\", "/")).name] for name in names]
    except KeyError as missing:
        raise FormatError(
            f"{times_file}: names {missing}, which is not in the folder; mend it, or give --fps"
        ) from None


def _load(file: Path) -> Array:
    try:
        content = np.fromfile(file, np.uint8)
    except OSError as error:
        raise FormatError(f"{file}: cannot be read ({error.strerror}); check access") from None
    try:
        image = cv2.imdecode(content, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    except cv2.error:
        image = None
    if image is None:
        raise FormatError(f"{file}: is damaged, or no picture; replace or remove it")
    return image if image.ndim == 2 else np.ascontiguousarray(image[..., 2::-1])
