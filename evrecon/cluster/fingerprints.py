"""Fingerprints: short digests that tell whether two machines have the same files and code."""

import hashlib
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

from evrecon.errors import FormatError
from evrecon.output import PathLike
from evrecon.version import __version__

BLOCKS, BLOCK_BYTES = 16, 1 << 16


class Fingerprint(NamedTuple):
    """A file's absolute path, and a digest of its size and of blocks spread over it."""

    path: str
    digest: str

    @staticmethod
    def of(source: PathLike) -> "Fingerprint":
        """The largest file in a folder stands for it, as others may come and go."""
        path = Path(source).absolute()
        try:
            if path.is_dir():
                found = (list(filter(Path.is_file, path.glob(p))) for p in ("[!.]*", "[!.]*/[!.]*"))
                files: list[Path] = next(filter(None, found), [])
                path = max(files, key=os.path.getsize, default=path)
            return Fingerprint(str(path), _digest(path))
        except OSError as error:
            raise FormatError(
                f"{source}: cannot be read ({error.strerror}); check the path and access"
            ) from None

    def confirm(self, worker: str) -> None:
        """On a worker: raise unless it has this very file."""
        try:
            digest = _digest(Path(self.path))
        except OSError as error:
            raise FormatError(
                f"{self.path}: the worker {worker} cannot read it ({error.strerror}); "
                "put it on storage that every machine has under the same path"
            ) from None
        if digest != self.digest:
            raise FormatError(
                f"{self.path}: the worker {worker} has a different file there; use storage that "
                "every machine shares, when nothing writes to the file"
            )


def _digest(path: Path) -> str:
    size = path.stat().st_size
    if not path.is_file():  # Opening a pipe would block. The reader will refuse it.
        return ""
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for block in range(BLOCKS):
            file.seek(max(size - BLOCK_BYTES, 0) * block // (BLOCKS - 1))
            digest.update(file.read(BLOCK_BYTES))
    return digest.hexdigest()


@cache
def build() -> str:
    """The version and a digest of the source, since two clones may differ under one version."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"
