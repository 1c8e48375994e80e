"""`sieve` over batches that arrive one at a time."""

import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import attrs
import numpy as np

from submodkit._algorithms.sieve import Sieve, Sieves, finish, worst_case
from submodkit._base.arrays import Indices
from submodkit._base.errors import InputError
from submodkit._engine.run import Run
from submodkit._model.problem import Problem
from submodkit._model.result import Result, StopReason
from submodkit._solve import batches as rows
from submodkit._solve.outcome import result_of


def maximize_stream(
    batches: Iterable[Any], build: Callable[[Any], Problem], *, epsilon: float = 0.1
) -> Result:
    """Select in one pass, holding only the current batch and a few rows from earlier ones.

    Args:
        batches: Each is an array, sparse matrix, DataFrame or list with one row for each
            element, or a tuple or dict of those, such as `(features, costs)`.
        build: Makes the `Problem` over any rows in that form. A set's value and costs must not
            depend on which other rows are present. That holds for feature-based functions,
            coverage, and facility location against a fixed set of points.
        epsilon: As for `Sieve`.

    Returns:
        A result whose `selected` are positions in the whole stream. It has no upper bound.
    """
    began, algorithm, sieves = time.perf_counter(), Sieve(epsilon), Sieves(epsilon)
    held, names, seen, evaluations, truthful = None, np.empty(0, np.intp), 0, 0, True
    budgets: set[tuple[int, Hashable]] = set()
    for batch in batches:
        first, size = len(names), rows.count(batch)
        held = batch if held is None else rows.join([held, batch])
        names = np.append(names, np.arange(seen, seen + size))
        seen += size
        run = Run(rows.problem_over(held, build))
        locate: Callable[[Indices], Indices] = names.searchsorted
        sieves.feed(run, np.arange(first, len(names)), names[first:], locate)
        if seen.bit_length() > (seen - size).bit_length():  # now and then is enough
            rows.require_own_value(run.problem, held, locate(sieves.best.names), build)
        for position, family in enumerate(run.families):
            budgets.update((position, label) for label in family.labels or [None])
        evaluations, truthful = evaluations + run.clock.evaluations, truthful and run.can_bound
        kept = sieves.kept()
        held, names = rows.take(held, locate(kept)), kept
    if held is None:
        raise InputError("the stream has no batches; a generator can be used only once")

    run = Run(rows.problem_over(held, build))
    finish(run, np.searchsorted(names, sieves.best.names), np.arange(len(names)))
    result = result_of(run, algorithm, StopReason.EXHAUSTED, truthful, began)
    return attrs.evolve(
        result,
        selected=names[result.selected].tolist(),
        guarantee=result.guarantee and worst_case(run.problem, len(budgets), epsilon),
        evaluations=evaluations + result.evaluations,
    )
