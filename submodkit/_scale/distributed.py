"""Two-round distributed greedy on Dask."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from submodkit._base import checks
from submodkit._base.arrays import Indices
from submodkit._base.cluster import connected
from submodkit._base.errors import InputError, import_extra
from submodkit._engine.run import Algorithm, Run
from submodkit._model.problem import Problem
from submodkit._model.result import Result
from submodkit._solve import batches as rows
from submodkit._solve.maximize import find_algorithm, maximize
from submodkit._solve.outcome import result_of


class _Piece(NamedTuple):
    rows: Any
    origins: Indices  # [row, (chunk, position in it)]


def maximize_distributed(
    chunks: Any,
    build: Callable[[Any], Problem],
    algorithm: str | Algorithm = "density",
    *,
    parts: int | None = None,
    client: Any = None,
    seed: int = 0,
) -> Result:
    """Deal the rows at random into parts, solve each on a worker, then solve their union.

    Only the rows that the parts select reach the caller. Needs the extra `dask`.

    Args:
        chunks: A Dask array, or a list whose entries are Dask delayed objects, futures, functions
            without arguments that load a batch, or batches. See `maximize_stream` for batches.
        build: As for `maximize_stream`.
        algorithm: Solves each part, and the union.
        parts: How many; by default as many as there are chunks. One must fit in a worker.
        client: A Dask client or a scheduler's address. The default starts local processes.
        seed: Fixes the deal, whatever the cluster.

    Returns:
        The union's answer or, if better, the best part's. `selected` are positions in the
        chunks laid end to end. `guarantee` is the algorithm's divided by `parts`, and there is
        no upper bound.
    """
    began, dask = time.perf_counter(), import_extra("dask", "dask")
    loaded = _as_delayed(dask, chunks)
    parts = checks.whole_number(len(loaded) if parts is None else parts, "parts", 1)
    seed = checks.whole_number(seed, "seed")
    dealt = [dask.delayed(_deal)(chunk, i, parts, seed) for i, chunk in enumerate(loaded)]
    shared = dask.delayed(_Job(build, algorithm, seed), traverse=False)
    solved = [
        dask.delayed(_solve)(shared, *(hand[part] for hand in dealt)) for part in range(parts)
    ]
    with connected(client) as cluster:
        sizes, answers = dask.compute([hand[parts] for hand in dealt], solved, scheduler=cluster)

    pieces, results = zip(*answers, strict=True)
    problem = rows.problem_over(rows.join([piece.rows for piece in pieces]), build)
    run, solver = Run(problem, seed=seed), find_algorithm(problem, algorithm)
    reason = solver.solve(run)
    best = max(range(parts), key=lambda part: results[part].value)
    first = sum(len(piece.origins) for piece in pieces[:best])
    run.offer(range(first, first + len(pieces[best].origins)))
    result = result_of(run, solver, reason, True, began)

    origins = np.concatenate([piece.origins for piece in pieces])[result.selected]
    worst = min(part.guarantee or 0.0 for part in results) / parts
    return attrs.evolve(
        result,
        selected=(np.cumsum([0, *sizes])[origins[:, 0]] + origins[:, 1]).tolist(),
        upper_bound=None,  # it would hold for the union only
        guarantee=worst or None,
        evaluations=result.evaluations + sum(part.evaluations for part in results),
        stop_reason=reason,
        algorithm=f"distributed {solver.name}",
    )


class _Job:
    """Keeps Dask from looking inside the user's callable and algorithm."""

    def __init__(self, build: Callable[[Any], Problem], algorithm: str | Algorithm, seed: int):
        self.build, self.algorithm, self.seed = build, algorithm, seed


def _as_delayed(dask: Any, chunks: Any) -> list[Any]:
    if hasattr(chunks, "to_delayed"):
        if hasattr(chunks, "rechunk"):
            chunks = chunks.rechunk(dict.fromkeys(range(1, chunks.ndim), -1))
            return list(chunks.to_delayed().ravel())
        return list(chunks.to_delayed())
    if not isinstance(chunks, Sequence) or not chunks:
        raise InputError("chunks must be a Dask array or a list of at least one chunk")
    return [_delayed_chunk(dask, chunk) for chunk in chunks]


def _delayed_chunk(dask: Any, chunk: Any) -> Any:
    if dask.is_dask_collection(chunk):
        return chunk
    return dask.delayed(chunk)() if callable(chunk) else dask.delayed(chunk, traverse=False)


def _deal(chunk: Any, index: int, parts: int, seed: int) -> list[Any]:
    """Return the chunk's piece for each part, and last its size."""
    size = rows.count(chunk)
    part_of = np.random.default_rng([seed, index]).integers(parts, size=size)
    hands = ((part_of == part).nonzero()[0] for part in range(parts))
    pieces = [
        _Piece(rows.take(chunk, hand), np.column_stack([np.full(len(hand), index), hand]))
        for hand in hands
    ]
    return [*pieces, size]


def _solve(job: _Job, *pieces: _Piece) -> tuple[_Piece, Result]:
    data = rows.join([piece.rows for piece in pieces])
    problem = rows.problem_over(data, job.build)
    result = maximize(problem, job.algorithm, seed=job.seed)
    picked = np.array(result.selected, np.intp)
    rows.require_own_value(problem, data, picked, job.build)
    origins = np.concatenate([piece.origins for piece in pieces])
    return _Piece(rows.take(data, picked), origins[picked]), result
