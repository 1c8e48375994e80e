"""Split a kernel's rows over threads.

Numba's own threading layers either abort after a fork or cannot be entered from two threads,
and users do both. The kernels release the GIL, so plain threads serve.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from submodkit._arrays import Floats, Indices

_SHARE_COST = 150_000.0  # nanoseconds of work that make waking a thread worthwhile


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """One for each process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(size, "submodkit")


def over_rows(
    kernel: Callable[..., None], arguments: tuple[Any, ...], cost: float, rows: Indices
) -> Floats:
    """Return what `kernel(*arguments, rows, out)` puts out; a row takes `cost` nanoseconds."""
    out, parts = np.empty(len(rows)), int(len(rows) * cost / _SHARE_COST)
    if parts > 1:
        from submodkit._matrix.kernels import THREADS

        parts = min(parts, THREADS, len(rows))
    if parts <= 1:
        kernel(*arguments, rows, out)
        return out
    step, pool = -(-len(rows) // parts), _pool(os.getpid(), THREADS - 1)
    futures = [
        pool.submit(kernel, *arguments, rows[start : start + step], out[start : start + step])
        for start in range(step, len(rows), step)
    ]
    kernel(*arguments, rows[:step], out[:step])
    for future in futures:
        future.result()
    return out
