"""Repeat a few of a journal's calls, to notice that f has changed since.

Only sets that the run asks for are repeated. Those count as evaluations wherever their values come
from, so the check changes neither the answer nor `max_evaluations`.
"""

import math
from collections.abc import Iterable, Sequence

from submodkit._base.errors import InputError, warn
from submodkit._model.meter import Key, Request
from submodkit.functions._callable.journal import Journal

_ROUNDING = 1e-6  # of the largest value; f may sum in single precision, and in any order
_LEAST_DRAWS = 10  # of one set, to show how far its noise reaches


class Recheck:
    """One for each run.

    For an exact f, it repeats the best set of a batch whenever the sets' size has doubled, and the
    journal's best set. For a noisy f, it repeats one draw of the set that was drawn most often.
    """

    def __init__(self, journal: Journal, noisy: bool) -> None:
        known = journal.read()
        self._journal = journal
        self._noisy = noisy
        self._next_size = math.inf if noisy else 1
        self._target: Key | None = None
        if not noisy:
            self._target = max(known, key=known.__getitem__, default=None)
            self._tolerance = _ROUNDING * max(map(abs, known.values()), default=0)
        elif known:
            elements, count = last_draw = max(known, key=lambda key: key[1])
            draws = [value for key, value in known.items() if key[0] == elements]
            self._tolerance = 3 * (max(draws) - min(draws))
            if count >= _LEAST_DRAWS and self._tolerance:
                self._target = last_draw

    def choose(self, replayed: Sequence[Request], known: dict[Key, float]) -> list[Request]:
        large = [request for request in replayed if len(request.elements) >= self._next_size]
        chosen = [request for request in replayed if request.key == self._target]
        if chosen:
            self._target = None
        elif large:
            chosen = [max(large, key=lambda request: known[request.key])]
        if large:
            self._next_size = max(self._next_size, 2 * len(chosen[0].elements))
        return chosen

    def compare(self, fresh: Iterable[tuple[Request, float]], known: dict[Key, float]) -> None:
        for request, value in fresh:
            if math.isclose(value, known[request.key], rel_tol=_ROUNDING, abs_tol=self._tolerance):
                continue
            message = (
                f"the journal {self._journal.path} has {known[request.key]:.9g} for the set "
                f"{request.elements}, but f now returns {value:.9g}. "
            )
            if not self._noisy:
                raise InputError(
                    message + "If f has changed, name another file; if it is random, also pass "
                    "noisy=True"
                )
            warn(
                message
                + (
                    "The difference is far larger than the noise of f; if f has changed, name "
                    "another file"
                )
            )
