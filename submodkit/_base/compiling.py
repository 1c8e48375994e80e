"""How kernels are compiled and cached. Importing this loads numba, so only large inputs do."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np

from submodkit._base.fingerprints import fingerprint

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

# Reordering lets sums vectorise. The order is the same for every row and call, so equal rows
# tie exactly. NaN is ruled out beforehand; infinity is allowed. Wrappers that nothing calls
# would take a fifth of the compile time.
_OPTIONS = {
    "fastmath": {"reassoc", "nnan", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(kernel: _Kernel) -> _Kernel:
    """Compile a numerical function with numba on its first call, and cache the code on disk.

    The compiled function releases the GIL, so it suits `in_parallel`. It may reorder sums, and its
    numbers must not be NaN. It is compiled again when it changes, or when a helper or a constant
    that it uses changes. If the cache cannot be read or written, the function still works, but each
    process compiles it anew.

    Cost:
        Importing this decorator loads numba, which takes longer than solving a small problem. The
        first call compiles the function, which can take seconds, or loads it from the cache.

    Examples:
        >>> from submodkit.extend import compiled
        >>> @compiled
        ... def excess(scores, price):
        ...     total = 0.0
        ...     for score in scores:
        ...         total += max(score - price, 0.0)
        ...     return total
        >>> excess(np.array([3.0, 5.0, 4.0]), 3.0)
        3.0
    """
    return _compiled(kernel)


def compiled_in_place(kernel: _Kernel) -> _Kernel:
    """Likewise for a kernel that makes no arrays, so that references to them need no counting.

    Its helpers can then take tuples of arrays at no cost, where counting would double the time.
    """
    return _compiled(kernel, _nrt=False)


def _compiled(kernel: _Kernel, **options: Any) -> _Kernel:
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(kernel)  # as silent as machine code
    result: _Kernel = numba.njit(nogil=True, **_OPTIONS, **options)(_named_apart(kernel))
    vars(result)["compile"] = _without_collection()(result.compile)  # type: ignore[attr-defined]
    with contextlib.suppress(Exception):  # the kernel has no file, or numba's cache has changed
        from submodkit._base.kernel_cache import KernelCache

        vars(result)["_cache"] = KernelCache(result)  # numba has no public way to choose one
    return result


def inlined(helper: _Kernel) -> _Kernel:
    """Compile a small helper into the `compiled` functions that call it.

    Only compiled functions can call the helper. Do not call it from Python.

    Cost:
        It is compiled together with each caller, and calling it then costs nothing.

    Examples:
        >>> from submodkit.extend import compiled, inlined
        >>> @inlined
        ... def square(x):
        ...     return x * x
        >>> @compiled
        ... def squared_length(x, y):
        ...     return square(x) + square(y)
        >>> squared_length(3.0, 4.0)
        25.0
    """
    decorate = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    result: _Kernel = decorate(_named_apart(helper))
    return result


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects and few cycles. Looking for those takes a seventh."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _named_apart(function: _Kernel) -> _Kernel:
    """Numba names cache files and linker symbols by the qualified name, which closures share."""
    if function.__closure__:
        function.__qualname__ += f"_{fingerprint(function)[:16]}"
    return function
