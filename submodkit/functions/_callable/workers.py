"""Call a user's function on many sets: in turn, on threads or on an executor."""

import contextlib
import functools
import itertools
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from typing import Any, TypeAlias

from submodkit._base import checks
from submodkit._base.cluster import threads_behind
from submodkit._base.errors import InputError
from submodkit._model.meter import USUAL_WIDTH, Request

Answers: TypeAlias = list[tuple[Request, float]]
Record: TypeAlias = Callable[[Answers], None]


class Workers:
    """The way in which one function is called."""

    def __init__(self, f: Callable[[Any], Any], workers: int | Executor, batch: bool) -> None:
        if not callable(f):
            raise InputError(f"f must be callable, got {type(f).__name__}")
        self._f = f
        self._batch = batch
        if isinstance(workers, Executor):
            self._executor: Executor | None = workers
            # The standard pools know their size, but do not publish it.
            self._count = int(getattr(workers, "_max_workers", USUAL_WIDTH))
        else:
            self._executor = None
            self._count = checks.whole_number(workers, "workers, if it is not an Executor,", 1)

    @property
    def width(self) -> int:
        """How many sets keep the workers busy."""
        return max(self._count, USUAL_WIDTH) if self._batch else self._count

    def evaluate(
        self, requests: Sequence[Request], record: Record = lambda answers: None
    ) -> Iterator[tuple[Request, float]]:
        """Yield the values as they come. `record` gets each first, even one that comes too late.

        If a call fails, those that can be withdrawn are dropped. Its error is raised when the
        others have ended, so that no value that was paid for is lost.
        """
        threads = None if self._executor is None else threads_behind(self._executor)
        self._count = threads or self._count
        size = math.ceil(len(requests) / self._count) if self._batch else 1
        jobs = [requests[start : start + size] for start in range(0, len(requests), size or 1)]
        if self._executor is None and self._count == 1:
            for job in jobs:
                answers = _checked(job, _call(self._f, self._batch, _sets_of(job)))
                record(answers)
                yield from answers
        elif self._executor is not None:
            yield from self._on(self._executor, jobs, record, on_dask=threads is not None)
        else:
            pool = ThreadPoolExecutor(self._count, "submodkit")
            try:
                yield from self._on(pool, jobs, record)
            finally:
                pool.shutdown(wait=False)

    def _on(
        self,
        executor: Executor,
        jobs: list[Sequence[Request]],
        record: Record,
        on_dask: bool = False,
    ) -> Iterator[tuple[Request, float]]:
        # Dask would cancel even a running call and lose its value. So its jobs are never
        # cancelled, and it gets only two for each thread at a time.
        most_open = 2 * self._count if on_dask else len(jobs)
        unsent = iter(jobs)
        open_jobs: dict[Future[Any], Sequence[Request]] = {}
        errors: list[BaseException] = []
        try:
            while True:
                for job in itertools.islice(unsent, 0 if errors else most_open - len(open_jobs)):
                    arguments = (self._f, self._batch, _sets_of(job), uuid.uuid4().hex)
                    open_jobs[executor.submit(_call, *arguments)] = job
                if not open_jobs:
                    break
                for future in as_completed(list(open_jobs)):
                    job = open_jobs.pop(future)
                    try:
                        answers = _checked(job, future.result())
                    except Exception as error:
                        errors.append(error)
                        open_jobs = open_jobs if on_dask else _cancelled(open_jobs)
                        break
                    record(answers)
                    yield from answers
                    if on_dask:  # there is room for another job
                        break
        finally:  # as after Ctrl-C, which should not wait
            for future, job in (open_jobs if on_dask else _cancelled(open_jobs)).items():
                future.add_done_callback(functools.partial(_record_late, record, job))
        if errors:
            raise errors[0]


def _sets_of(job: Sequence[Request]) -> list[list[int]]:
    return [list(request.elements) for request in job]  # copies, which f may change


def _call(f: Callable[[Any], Any], batch: bool, sets: list[list[int]], token: str = "") -> Any:
    """Run on a worker. The `token` differs, or Dask would merge equal calls of a noisy f."""
    return f(sets) if batch else [f(sets[0])]


def _cancelled(jobs: dict[Future[Any], Sequence[Request]]) -> dict[Future[Any], Sequence[Request]]:
    """Cancel the jobs that have not begun, and return the others."""
    return {future: job for future, job in jobs.items() if not future.cancel()}


def _record_late(record: Record, job: Sequence[Request], future: Future[Any]) -> None:
    with contextlib.suppress(BaseException):
        record(_checked(job, future.result()))


def _checked(job: Sequence[Request], returned: Any) -> Answers:
    try:
        values = list(returned)
    except TypeError:
        raise InputError(
            f"with batch=True, f must return a list of values, got {returned!r}"
        ) from None
    if len(values) != len(job):
        raise InputError(
            f"with batch=True, f got {len(job)} sets but returned {len(values)} values"
        )
    return [(request, _number(value, request)) for request, value in zip(job, values, strict=True)]


def _number(value: Any, request: Request) -> float:
    try:
        if math.isfinite(value):
            return float(value)
        shown = "NaN" if math.isnan(value) else str(value)
    except TypeError:
        shown = repr(value)
    raise InputError(
        f"the function returned {shown} for {request.elements}; it must be a finite number"
    )
