"""How kernels are compiled and cached. Importing this loads numba, so only large inputs do."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

# Reordering lets sums vectorise. The order is the same for every row and call, so equal rows
# tie exactly. NaN is ruled out beforehand; infinity is allowed.
_FAST = {"reassoc", "nnan", "nsz"}


def compiled(kernel: _Kernel) -> _Kernel:
    """Compile a kernel on its first call, and keep it on disk. It releases the GIL."""
    options = {"nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    result: _Kernel
    try:
        result = numba.njit(cache=True, **options)(kernel)
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        result = numba.njit(**options)(kernel)
    return result


def inlined(helper: _Kernel) -> _Kernel:
    """Compile a small function that only kernels call."""
    result: _Kernel = numba.njit(fastmath=_FAST, error_model="numpy", forceinline=True)(helper)
    return result
