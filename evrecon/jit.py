"""The one decorator for compiled kernels.

numba's cache notices edits to a kernel's own file only. So a kernel, the kernels that it calls and
their constants share a file, and tunable values are arguments.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # No folder is writable: compile in every run instead.
        return cast(Function, jit()(function))


def kernel(function: Function) -> Function:
    """Compile to serial code that releases the GIL, with exact IEEE arithmetic."""
    return _compile(function)


def fast_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered and fused so that they vectorise. NaN stays NaN."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})
