"""Short digests of a file, and of evrecon's own source."""

import hashlib
from functools import cache
from pathlib import Path

from evrecon.version import __version__

BLOCKS, BLOCK_BYTES = 16, 1 << 16


def sampled_digest(path: Path) -> str:
    """Of a file's size, and of blocks spread over it."""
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
    for path in sorted(Path(__file__).parent.rglob("[!.]*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"
