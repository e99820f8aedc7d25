"""The one decorator for compiled kernels.

numba's cache notices edits to a kernel's own file only. So a kernel, the kernels that it calls and
their constants share a file, and tunable values are arguments.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


class _Cache(FunctionCache):
    """Loads machine code without first importing the whole compiler, which takes half a second.

    A kernel must therefore call neither BLAS nor `hash`, whose symbols those imports provide.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # This is not numba's public interface, so its own way decides.
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # The cache's disk is full, which need not stop the work.
            with suppress(OSError, AttributeError):  # The index may now point at outdated code.
                os.unlink(self._cache_file._index_path)


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # No folder is writable: compile in every run instead.
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile to serial code that releases the GIL, with exact IEEE arithmetic."""
    return _compile(function)


def fast_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered and fused so that they vectorise. NaN stays NaN."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})
