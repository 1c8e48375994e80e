"""`maximize_stream`: batches that arrive one at a time."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from submodkit._algorithms.sieve import Sieve
from submodkit._base import checks
from submodkit._base.clock import OutOfTime
from submodkit._base.errors import InputError
from submodkit._model.problem import Problem
from submodkit._model.result import Result
from submodkit._scale.steps import Schedule
from submodkit._scale.stream_summaries import BlockSummary, SieveSummary
from submodkit._scale.summary import needs_auto
from submodkit._solve import batches as rows
from submodkit._solve.running import EARLY_ENDS, reason_for

_READING = 0.85  # of the time limit; the rest is for choosing among the rows that were kept


def maximize_stream(
    batches: Iterable[Any],
    build: Callable[[Any], Problem],
    *,
    epsilon: float = 0.1,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Select from data that arrives in batches, in one pass and without holding it all in memory.

    Each row of the data is one element. A time limit or Ctrl-C ends the reading, and the call then
    returns the best answer among the rows read so far.

    Args:
        batches: An iterable of batches. A batch is an array, sparse matrix, DataFrame, Arrow record
            batch or list with one row for each element. It can also be a tuple or dict of those,
            such as `(features, costs)`.
        build: A function that takes any rows in the form of a batch, and returns the `Problem` on
            those rows. The value of a set must not depend on which other rows are present. That
            holds for feature-based functions, coverage, and facility location against fixed points.
            `Medoids` is supported too, and so are sums of all these.
        epsilon: The ε of `Sieve`, which is the algorithm for most functions. `Medoids`, `Centers`,
            `Dispersion` and `WorstOf` are instead solved on one block of rows after another.
        seed: The seed of the samples and the search for those four functions.
        time_limit: The limit in seconds. It cannot interrupt the wait for a batch.
        progress: Whether to count the rows on standard error.

    Returns:
        A result whose `selected` are positions in the whole stream. It has no bound, unless the
        whole stream fitted into one block. If the rows are their own clients, as in
        `Medoids(rows)`, and some had to be dropped, then `loss` is `None`, and `value` and `gains`
        are measured on a sample.

    Cost:
        The time is linear in the number of rows. The memory holds the current batch or block, and
        the rows kept from earlier ones. For k picks, `Sieve` keeps O(k log(k) / ε) rows.

    Examples:
        >>> batches = [[{0, 1, 2}, {2, 3}], [{0}, {3, 4}]]
        >>> result = sk.maximize_stream(batches, lambda sets: sk.Problem(fn.Coverage(sets), 2))
        >>> result.selected, result.value
        ([0, 3], 5.0)
    """
    from tqdm import tqdm

    schedule = Schedule(time_limit)
    sieve = Sieve(epsilon)
    seed = checks.whole_number(seed, "seed")
    summary: SieveSummary | BlockSummary | None = None
    with tqdm(unit=" rows", unit_scale=True, leave=False, disable=not progress) as bar:
        try:
            for batch in _with_rows(batches):
                size = rows.count(batch)
                if summary is None and needs_auto(rows.problem_over(batch, build)):
                    summary = BlockSummary(build, seed)
                summary = summary or SieveSummary(build, sieve)
                summary.take(batch, schedule.until(_READING))
                bar.update(size)
                if schedule.until(_READING) == 0:
                    raise OutOfTime
        except EARLY_ENDS as end:
            if summary is None or summary.held is None:
                raise
            schedule.note(reason_for(end))
        if summary is None:
            raise InputError("the stream has no batches; a generator can be used only once")
        return summary.finish(schedule)


def _with_rows(batches: Iterable[Any]) -> Iterator[Any]:
    """Skip empty batches, unless all are. An empty column does not show its vectors' length."""
    empty = []
    has_rows = False
    for batch in batches:
        if rows.count(batch):
            has_rows = True
            yield batch
        else:
            empty = [batch]
    if not has_rows:
        yield from empty
