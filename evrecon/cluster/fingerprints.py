"""Fingerprints: short digests that tell whether two machines have the same files."""

import os
from pathlib import Path
from typing import NamedTuple

from evrecon.digests import sampled_digest
from evrecon.errors import FormatError
from evrecon.output import PathLike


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
            return Fingerprint(str(path), sampled_digest(path))
        except OSError as error:
            raise FormatError(
                f"{source}: cannot be read ({error.strerror}); check the path and access"
            ) from None

    def confirm(self, worker: str) -> None:
        """On a worker: raise unless it has this very file."""
        try:
            digest = sampled_digest(Path(self.path))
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
