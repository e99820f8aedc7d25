"""Large working arrays, which go back to the system as soon as nothing refers to them.

The C allocator keeps freed blocks of up to 32 MiB for each thread, which adds about 80 MiB to the
peak at 346x260 and 220 MiB at 1280x720 (glibc, two threads).
"""

import math
import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from evrecon.events import Array

_SMALL = 4 << 20
_PRIVATE = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALL:
        return np.zeros(shape, dtype)
    try:
        block = mmap.mmap(-1, size, **_PRIVATE)
    except OSError as error:
        raise MemoryError(f"no room for {size >> 20} MiB") from error
    with suppress(AttributeError, OSError):  # Only Linux has it, and it may be switched off.
        block.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(block, dtype).reshape(shape)
