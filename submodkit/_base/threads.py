"""Split a kernel's rows over threads.

Numba's own threading layers either abort after a fork or cannot be entered from two threads,
and `concurrent.futures` refuses work once the main thread has ended. Users do all three. The
kernels release the GIL, so plain threads serve.
"""

import contextlib
import contextvars
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices
from submodkit._base.system import core_count

_Answer = TypeVar("_Answer")


@functools.cache
def _helpers(process: int, count: int) -> SimpleQueue[Callable[[], None]] | None:
    """Start threads, and return their queue. A forked child inherits none, and starts its own."""
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    started = 0
    with contextlib.suppress(RuntimeError):  # the system has no more threads, or Python is ending
        while started < count:
            threading.Thread(target=serve, name="submodkit", daemon=True).start()
            started += 1
    return jobs if started else None


def thread_count() -> int:
    """Return `NUMBA_NUM_THREADS` if it is set, and otherwise the cores within reach."""
    wanted = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    return max(int(wanted), 1) if wanted.isdecimal() else core_count()


def in_parallel(calls: Sequence[Callable[[], _Answer]]) -> list[_Answer]:
    """Call several functions on a pool of threads, and return their results in order.

    This saves time only if the functions release the GIL, as `compiled` kernels and most numpy
    operations do. There is one thread for each core, unless `NUMBA_NUM_THREADS` sets the number. If
    a call fails, the calls that have not begun are dropped, and its error is raised once the
    running calls have ended.

    Args:
        calls: Functions that take no arguments. Each thread takes the next one when it is free.

    Cost:
        The threads are started once and then reused. They share memory, so no data is copied.

    Examples:
        >>> from submodkit.extend import in_parallel
        >>> halves = np.split(np.arange(10), 2)
        >>> [int(total) for total in in_parallel([half.sum for half in halves])]
        [10, 35]
    """
    threads = thread_count() if len(calls) > 1 else 1
    jobs = _helpers(os.getpid(), threads - 1) if threads > 1 else None
    if jobs is None:
        return [call() for call in calls]
    waiting = deque(enumerate(calls))
    answers: dict[int, _Answer] = {}
    errors: dict[int, BaseException] = {}

    def work(busy: contextlib.AbstractContextManager[Any]) -> None:
        with busy, contextlib.suppress(IndexError):  # from `popleft`, when none is left
            while True:
                at, call = waiting.popleft()
                try:
                    answers[at] = call()
                except BaseException as error:
                    errors[at] = error
                    waiting.clear()

    locks = [threading.Lock() for _ in range(min(threads, len(calls)) - 1)]
    try:
        for lock in locks:  # the context carries `numpy.errstate`
            jobs.put(functools.partial(contextvars.copy_context().run, work, lock))
        work(contextlib.nullcontext())
    finally:
        waiting.clear()
        for lock in locks:  # a helper that has yet to wake is not waited for
            with lock:
                pass
    if errors:
        raise errors[min(errors)]
    return [answers.pop(at) for at in range(len(calls))]


def over_rows(
    kernel: Callable[..., None], arguments: tuple[Any, ...], cost: float, rows: Indices
) -> Floats:
    """Return what `kernel(*arguments, rows, out)` puts out; a row takes `cost` nanoseconds."""
    out = np.empty(len(rows))
    parts = int(len(rows) * cost / costs.THREAD)
    if parts > 1:
        parts = min(parts, thread_count(), len(rows))
    if parts <= 1:
        kernel(*arguments, rows, out)
        return out
    step = -(-len(rows) // parts)
    shares = (slice(start, start + step) for start in range(0, len(rows), step))
    in_parallel([functools.partial(kernel, *arguments, rows[at], out[at]) for at in shares])
    return out
