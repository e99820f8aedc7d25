"""Large arrays whose memory is used again.

The allocator gives large blocks back to the system at once, and the first touch of each fresh page
is slow. Reuse pays only where NumPy gets no huge pages: 8 s of a 346x260 recording then take 6.6 s
of CPU time instead of 7.4 s (Linux, `NUMPY_MADVISE_HUGEPAGE=0`). With huge pages it gains no time.
Either way it adds 30 to 40 MiB to the peak at that size, and more on a larger sensor.
"""

import math
import threading
import weakref
from bisect import bisect_left, insort
from collections import deque

import numpy as np
from numpy.typing import DTypeLike

from evrecon.events import Array

_SMALL = 1 << 18
_ALIGNMENT = 64


class Recycler:
    """Hands out arrays, and keeps the block of each once nothing refers to it any more."""

    def __init__(self) -> None:
        self._free: list[Array] = []
        self._returned: deque[Array] = deque()  # A finalizer may run anywhere, so it takes no lock.
        self._lock = threading.Lock()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size < _SMALL:
            return np.empty(shape, dtype)
        block = self._block(size + _ALIGNMENT)
        # Every view refers to this array, since its own base is no array.
        owner = np.frombuffer(block.data, dtype, math.prod(shape), -block.ctypes.data % _ALIGNMENT)
        weakref.finalize(owner, _give_back, weakref.ref(self), block).atexit = False
        return owner.reshape(shape)

    def _block(self, size: int) -> Array:
        with self._lock:
            while self._returned:
                insort(self._free, self._returned.pop(), key=len)
            place = bisect_left(self._free, size, key=len)
            if place < len(self._free) and len(self._free[place]) <= 2 * size:
                return self._free.pop(place)
            if place and len(self._free[place - 1]) > 0.8 * size:
                del self._free[place - 1]  # Outgrown.
        return np.empty(size + size // 4, np.uint8)  # The spare room costs nothing until touched.


def _give_back(recycler: "weakref.ref[Recycler]", block: Array) -> None:
    if (alive := recycler()) is not None:
        alive._returned.append(block)
