"""Two-round distributed selection on Dask.

The rows are dealt at random into parts. Each part is solved on a worker, and the union of their
answers is solved by the caller. Some part's answer is within a factor of `parts` of the optimum.

References:
    Mirzasoleiman, Karbasi, Sarkar and Krause, 2013, Distributed submodular maximization:
    identifying representative elements in massive data.
    Barbosa, Ene, Nguyen and Ward, 2015, The power of randomization: distributed submodular
    maximization on massive datasets.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from submodkit._base import checks
from submodkit._base.arrays import Floats, Indices
from submodkit._base.clock import Clock
from submodkit._base.cluster import as_finished, connected
from submodkit._base.errors import import_extra
from submodkit._engine.run import Algorithm
from submodkit._model.problem import Problem, families_of
from submodkit._model.result import Result, StopReason
from submodkit._scale import parts as workers
from submodkit._scale import summary
from submodkit._scale.chunks import as_delayed, client_for
from submodkit._scale.steps import CUT_SHORT, LAST_MOMENT, Schedule, of_the_whole, solved
from submodkit._solve import batches as rows
from submodkit._solve.running import EARLY_ENDS, reason_for

# The shares of the time limit by which each step should be over
_LOADED = 0.5
_PARTS_PLANNED = 0.7
_PARTS_SOLVED = 0.8
_UNION_SOLVED = 0.85
_RANKS = 16  # of priority among the chunks


def maximize_distributed(
    chunks: Any,
    build: Callable[[Any], Problem],
    algorithm: str | Algorithm | None = None,
    *,
    parts: int | None = None,
    client: Any = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Select from data that is spread over a Dask cluster.

    The rows are split at random into parts, and a worker solves each part. The calling process then
    solves the problem on the rows that the parts selected. It receives only those rows and, for
    `Medoids`, a weighted sample. This function needs the extra `dask`.

    After a time limit or Ctrl-C it returns the best answer from the parts that were solved by then.
    If there are none, the answer is empty.

    Args:
        chunks: The data, as a Dask array or DataFrame, or a tuple or dict of those that describe
            the same rows. It can also be a list of batches as for `maximize_stream`, of Dask
            delayed objects or futures, or of functions without arguments that each load a batch.
        build: As for `maximize_stream`.
        algorithm: The algorithm for each part and for the final solve. The default is `auto` for
            `Medoids`, `Centers`, `Dispersion` and `WorstOf`, and otherwise `density`.
        parts: The number of parts, by default the number of chunks. One part must fit into a
            worker's memory.
        client: A Dask client or a scheduler's address. If the chunks are futures, the default is
            their client. Otherwise the default starts local processes.
        seed: The seed of the random split, which does not depend on the cluster.
        time_limit: The limit for the whole call, in seconds.
        progress: Whether to count the chunks and parts on standard error.

    Returns:
        The answer of the final solve, or that of the best part if it is better. `selected` are
        positions in the chunks laid end to end. `guarantee` is that of the algorithm divided by
        `parts`, and there is no bound. `loss` is measured on all rows, or is `None` if there was no
        time for that.

    Cost:
        With n rows, p parts and k picks, the workers make p solves on about n / p rows each. The
        calling process makes one solve on about pk rows, plus the sample for `Medoids`.

    Examples:
        This small cluster runs inside the calling process.

        >>> from dask.distributed import Client
        >>> chunks = [[{0, 1, 2}, {2, 3}], [{0}, {3, 4}]]
        >>> def build(sets):
        ...     return sk.Problem(fn.Coverage(sets), 2)
        >>> local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
        >>> with Client(processes=False, threads_per_worker=1, **local) as client:
        ...     result = sk.maximize_distributed(chunks, build, client=client)
        >>> result.selected, result.value
        ([0, 3], 5.0)
    """
    schedule = Schedule(time_limit)
    dask = import_extra("dask", "dask")
    loaded = as_delayed(chunks)
    parts = checks.whole_number(len(loaded) if parts is None else parts, "parts", 1)
    job = workers.Job(build, algorithm, checks.whole_number(seed, "seed"), parts)
    dealt = [dask.delayed(workers.deal)(c, i, parts, job.seed) for i, c in enumerate(loaded)]
    with connected(client_for(chunks, loaded, client)) as cluster:
        rounds = _Rounds(cluster, job, schedule, progress)
        sizes = rounds.load(dealt)
        answers = rounds.solve_parts() if sizes else []
        if not answers:
            return _nothing(schedule)
        union = workers.gather(*(answer.kept for answer in answers))
        problem = rows.problem_over(union.rows, build)
        sampled = summary.serves_itself(problem)
        factors = np.concatenate([answer.factors for answer in answers])
        best = max(range(len(answers)), key=lambda part: answers[part].result.value)
        first = sum(len(answer.factors) for answer in answers[:best])
        last = solved(
            summary.weighted(problem, factors),
            algorithm or ("auto" if summary.needs_auto(problem) else "density"),
            job.seed,
            schedule.to_finish(_UNION_SOLVED if sampled else 1.0),
            range(first, first + len(answers[best].result.selected)),
        )
        if sampled and last.selected:
            picks = np.array(last.selected, np.intp)
            true = rounds.measure(union, picks) if len(sizes) == len(loaded) else None
            if true is None:
                last = attrs.evolve(last, loss=None)
            else:
                last = _corrected(last, workers.client_sums(problem, factors, picks), true)

    worst = min(answer.result.guarantee or 0.0 for answer in answers) / parts
    # The proof splits an optimum into pieces that are feasible, and worth no less in sum.
    splits = problem.function.submodular and all(f.minimums is None for f in families_of(problem))
    return of_the_whole(
        last,
        np.cumsum([0, *sizes])[union.origins[:, 0]] + union.origins[:, 1],
        schedule,
        guarantee=worst if worst and splits else None,
        evaluations=last.evaluations + sum(answer.result.evaluations for answer in answers),
        algorithm=f"distributed {last.algorithm}",
    )


class _Rounds:
    """The steps that run on the cluster."""

    def __init__(self, cluster: Any, job: workers.Job, schedule: Schedule, progress: bool) -> None:
        self._cluster = cluster
        self._job = job
        self._schedule = schedule
        self._progress = progress
        self._parts: list[Any] = []
        self._shared = cluster.submit(_itself, job, pure=False)  # it may hold many clients

    def load(self, dealt: list[Any]) -> list[int]:
        """Return the sizes of the chunks, up to the first that came too late."""
        width = self._job.parts + 1
        step = -(-len(dealt) // _RANKS)
        futures = list[Any]()
        for start in range(0, len(dealt), step):
            # Earlier chunks go first, since a row's position needs the sizes of all before it.
            pieces = [hand[at] for hand in dealt[start : start + step] for at in range(width)]
            futures += self._cluster.compute(pieces, priority=-start)
        hands = [futures[start : start + width] for start in range(0, len(futures), width)]
        sizes = self._results([hand[-1] for hand in hands], "chunks loaded", _LOADED)
        sizes = list(itertools.takewhile(lambda size: size is not None, sizes))
        for part in zip(*(hand[:-1] for hand in hands[: len(sizes)]), strict=True):
            self._parts.append(self._cluster.submit(workers.gather, *part, pure=False))
        return sizes

    def solve_parts(self) -> list[workers.Answer]:
        """Give each part an equal time. Those that it cut short run again, if they can get more."""
        answers: dict[int, workers.Answer] = {}
        unfinished = list(range(len(self._parts)))
        granted = 0.0
        while unfinished and (each := self._seconds_for_each(len(unfinished))) > granted:
            granted = each
            futures = [
                self._cluster.submit(
                    workers.solve, self._shared, self._parts[i], i, each, pure=False, priority=-i
                )
                for i in unfinished
            ]
            found = self._results(futures, "parts solved", _PARTS_SOLVED, needs_first=not answers)
            answers |= {i: answer for i, answer in zip(unfinished, found, strict=True) if answer}
            unfinished = [i for i in answers if answers[i].result.stop_reason in CUT_SHORT]
        for answer in answers.values():
            self._schedule.note(answer.result.stop_reason)
        return list(answers.values())

    def _seconds_for_each(self, parts: int) -> float:
        left = self._schedule.until(_PARTS_PLANNED)
        if left is None:
            return math.inf
        turns = math.ceil(parts / max(sum(self._cluster.nthreads().values()), 1))
        return max(left / turns, LAST_MOMENT / 2)

    def measure(self, union: workers.Piece, picks: Indices) -> Floats | None:
        """Return the `client_sums` of all rows, if there is time."""
        picked = workers.Piece(rows.take(union.rows, picks), union.origins[picks])
        futures = [
            self._cluster.submit(workers.measure, self._shared, part, picked, pure=False)
            for part in self._parts
        ]
        sums = self._results(futures, "parts measured", 1.0)
        return None if any(part is None for part in sums) else np.sum(sums, axis=0)

    def _results(
        self, futures: list[Any], what: str, share: float, needs_first: bool = True
    ) -> list[Any]:
        """Wait for a share of the time limit. What has not come by then is `None`.

        If there is no answer without the first, that is waited for until the very end.
        """
        from tqdm import tqdm

        soon = Clock(self._schedule.until(share))
        latest = Clock(self._schedule.to_finish())
        results: dict[Any, Any] = {}

        def checkpoint() -> None:
            (latest if needs_first and futures[0].key not in results else soon).checkpoint()

        with (
            tqdm(desc=what, total=len(futures), leave=False, disable=not self._progress) as bar,
            contextlib.closing(as_finished(self._cluster, futures, checkpoint)) as finished,
        ):
            try:
                for future in finished:
                    results[future.key] = future.result()
                    bar.update()
            except EARLY_ENDS as end:
                self._schedule.note(reason_for(end))
        return [results.get(future.key) for future in futures]


def _corrected(result: Result, estimated: Floats, true: Floats) -> Result:
    """Replace the sample's part of the loss, value and gains. Both arguments are `client_sums`."""
    old = (estimated[:, 1:] / estimated[:, :1]).sum(axis=0)
    new = (true[:, 1:] / true[:, :1]).sum(axis=0)
    rise = float(old[0] - new[0])
    gains = result.gains - old[1:] + new[1:]
    # The first gain holds the constant, which is the sample's own.
    gains[0] = sum(result.gains) + rise - gains[1:].sum()
    loss = None if result.loss is None else float(result.loss - old[0] + new[0])
    return attrs.evolve(result, loss=loss, value=result.value + rise, gains=gains.tolist())


def _itself(job: workers.Job) -> workers.Job:
    return job


def _nothing(schedule: Schedule) -> Result:
    return Result(
        selected=[],
        gains=[],
        value=0.0,
        upper_bound=None,
        guarantee=None,
        usage={},
        evaluations=0,
        seconds=schedule.seconds,
        stop_reason=schedule.stop or StopReason.TIME_LIMIT,
        algorithm="distributed",
    )
