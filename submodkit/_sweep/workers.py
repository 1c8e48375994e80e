"""Do tasks in this process, in local processes, or on Dask. Outcomes come as they finish."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from submodkit._base.cluster import connected
from submodkit._base.errors import import_extra
from submodkit._sweep.task import Outcome, Task, failure, perform

Outcomes: TypeAlias = Generator[tuple[str, Outcome], None, None]

_DIED = (
    "the worker process died. It may have run out of memory; "
    "a script must also call sweep under `if __name__ == '__main__':`"
)


def outcomes_of(tasks: dict[str, Task], jobs: int | None, client: Any) -> Outcomes:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if client is not None and tasks:
        yield from _on_dask(tasks, client)
    elif jobs == 1:
        yield from ((key, perform(task)) for key, task in tasks.items())
    else:
        waiting = deque(tasks.items())
        while waiting:
            suspects = yield from _in_pool(waiting, min(jobs or cores or 1, len(waiting)))
            for key, task in suspects:  # alone, a run that kills its process harms no other
                if (yield from _in_pool(deque([(key, task)]), 1)):
                    yield key, {"error": _DIED}


def _in_pool(
    waiting: deque[tuple[str, Task]], jobs: int
) -> Generator[tuple[str, Outcome], None, list[tuple[str, Task]]]:
    """Work off the queue. If a process dies, stop and return the tasks that were running."""
    context = multiprocessing.get_context("spawn")
    watched, lifeline = context.Pipe(duplex=False)
    running: dict[Future[Outcome], tuple[str, Task]] = {}
    pool = ProcessPoolExecutor(jobs, context, _follow_parent, (watched,))
    try:
        with contextlib.suppress(BrokenProcessPool):
            while waiting or running:
                while waiting and len(running) < jobs:
                    future = pool.submit(perform, waiting[0][1])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    error = future.exception()
                    if isinstance(error, BrokenProcessPool):
                        raise error
                    yield running.pop(future)[0], failure(error) if error else future.result()
    finally:
        if running:
            lifeline.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()
        watched.close()
    return list(running.values())


def _follow_parent(watched: Connection) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it lets go or is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            watched.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_dask(tasks: dict[str, Task], client: Any) -> Outcomes:
    with connected(client) as cluster:
        keys = {cluster.submit(perform, task, pure=False): key for key, task in tasks.items()}
        try:
            finished = import_extra("distributed", "dask").as_completed(keys, loop=cluster.loop)
            for future in finished:
                try:
                    outcome = future.result()
                except Exception as error:  # Dask has given up after several dead workers
                    outcome = failure(error)
                yield keys.pop(future), outcome
        finally:
            if keys:
                cluster.cancel(list(keys))
