"""What a recording is read from, and how: all that a cached result depends on."""

import hashlib
import io
import os
import pickle
import stat
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evrecon.digests import build, sampled_digest

LEAST_BYTES = 1 << 24
"""A smaller recording is read about as quickly as its entries are."""

FINE_TICK_NS, COARSE_TICK_NS = 20_000_000, 2_000_000_000
"""A file can change again within a tick of its file system's clock, and keep its times. The tick is
taken to be coarse where the times are whole seconds."""


class Stamp(NamedTuple):
    """What the file system says of a file."""

    path: str
    size: int
    inode: int
    modified_ns: int
    changed_ns: int

    def is_settled(self, now_ns: int) -> bool:
        """Whether any later change is sure to show."""
        tick = FINE_TICK_NS if self.modified_ns % 10**9 else COARSE_TICK_NS
        return all(abs(now_ns - then) > tick for then in (self.modified_ns, self.changed_ns))


@dataclass(frozen=True)
class Origin:
    """Files and folders, their files' stamps, and a digest of these, the reading and the code."""

    paths: frozenset[Path]
    stamps: list[Stamp]
    digest: str

    @staticmethod
    def of(path: Path, reading: object) -> "Origin | None":
        """None if the files are small, still being written, or out of reach.

        `reading` is picklable, and says how `path` is read. Every `Path` inside it counts as read
        too, as a file of triggers beside the events is.
        """
        described, now_ns = io.BytesIO(), time.time_ns()
        finder = _PathFinder(described)
        finder.dump((path, reading, build(), np.__version__))
        paths = frozenset(finder.paths)
        stamps = _stamps(paths)
        if not stamps or sum(stamp.size for stamp in stamps) < LEAST_BYTES:
            return None
        if not all(stamp.is_settled(now_ns) for stamp in stamps):
            return None
        try:
            sample = sampled_digest(Path(max(stamps, key=lambda stamp: stamp.size).path))
        except OSError:
            return None
        described.write(ascii((stamps, sample)).encode())
        return Origin(paths, stamps, hashlib.sha256(described.getvalue()).hexdigest())

    def is_current(self) -> bool:
        """Whether the files are still as they were."""
        return _stamps(self.paths) == self.stamps


class _PathFinder(pickle.Pickler):
    """Describes an object, and lists the paths in it. The bytes are only ever hashed."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # No references back, so that equal objects give equal bytes.
        self.paths: set[Path] = set()

    def persistent_id(self, part: object) -> str | None:
        if not isinstance(part, Path):
            return None
        self.paths.add(part)
        return ascii(str(part))


def _stamps(paths: frozenset[Path]) -> list[Stamp]:
    """Of those that are files, and of every file below those that are folders."""
    names = set(map(str, paths))
    for path in filter(os.path.isdir, list(names)):
        names |= {os.path.join(home, name) for home, _, files in os.walk(path) for name in files}
    stamps = []
    for name in sorted(names):
        try:
            facts = os.stat(name)
        except OSError:
            continue
        if stat.S_ISREG(facts.st_mode):
            times = facts.st_mtime_ns, facts.st_ctime_ns
            stamps.append(Stamp(name, facts.st_size, facts.st_ino, *times))
    return stamps
