"""Split a kernel's rows over threads.

Numba's own threading layers either abort after a fork or cannot be entered from two threads,
and users do both. The kernels release the GIL, so plain threads serve.
"""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices

_Answer = TypeVar("_Answer")


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """One for each process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(size, "submodkit")


def thread_count() -> int:
    import numba

    return int(numba.config.NUMBA_NUM_THREADS)


def in_parallel(calls: Sequence[Callable[[], _Answer]]) -> list[_Answer]:
    """Make some calls on all cores. They should release the GIL, and must not call this."""
    threads = min(thread_count(), len(calls))
    if threads <= 1:
        return [call() for call in calls]

    def share(first: int) -> list[_Answer]:
        return [call() for call in calls[first::threads]]

    pool = _pool(os.getpid(), thread_count() - 1)
    futures = [pool.submit(share, first) for first in range(1, threads)]
    shares = [share(0), *(future.result() for future in futures)]
    return [shares[at % threads][at // threads] for at in range(len(calls))]


def over_rows(
    kernel: Callable[..., None], arguments: tuple[Any, ...], cost: float, rows: Indices
) -> Floats:
    """Return what `kernel(*arguments, rows, out)` puts out; a row takes `cost` nanoseconds."""
    out, parts = np.empty(len(rows)), int(len(rows) * cost / costs.THREAD)
    if parts <= 1 or (parts := min(parts, thread_count(), len(rows))) <= 1:
        kernel(*arguments, rows, out)
        return out
    step = -(-len(rows) // parts)
    shares = (slice(start, start + step) for start in range(0, len(rows), step))
    in_parallel([functools.partial(kernel, *arguments, rows[at], out[at]) for at in shares])
    return out
