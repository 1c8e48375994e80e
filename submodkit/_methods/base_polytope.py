"""The base polytope of a submodular f, through Edmonds's greedy algorithm.

A base is a vector x with x(S) ≤ f(S) − f(∅) for every S, and equality for the whole ground set.
The gains of the elements in any order form a vertex, and the order of ascending c gives the vertex
that minimises c·x.

References:
    Edmonds, 1970, Submodular functions, matroids, and certain polyhedra.
"""

import math

import numpy as np

from submodkit._base import costs, tolerances
from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._model.loss import loss_of
from submodkit._model.meter import Meter
from submodkit._model.oracle import SetFunction, properties_of, terms_of

_EPSILON = 2.0**-52
_ROUNDINGS = 500  # in a gain's own arithmetic, beside one for each element before it


class BasePolytope:
    """That of g(T) = f(`held` ∪ T) − f(`held`), on the subsets T of `free`.

    Vectors and orders are by position in `free`. It keeps track of how large the numbers behind
    each gain have been, since the terms of a sum may cancel.

    Attributes:
        held_value: f(`held`).
        held_gains: The gains of `held` in order.
    """

    def __init__(self, clock: Meter, function: SetFunction, held: Indices, free: Indices) -> None:
        self._clock = clock
        self._function = function
        self._terms = terms_of(function)
        self.held = held
        self.free = free
        self._term_values = np.array([term.value(held) for _, term in self._terms], np.float64)
        self._weights = np.array([weight for weight, _ in self._terms])
        self.held_value = float(self._weights @ self._term_values)

        gains = self._term_gains(held[:0], held)
        self.held_gains: Floats = self._weights @ gains
        self._held_magnitude = float((self._weights @ np.abs(gains)).sum())
        self._term_scales = np.abs(self._term_values)
        self._magnitudes = np.zeros(len(free))

        # A built-in gain may be computed as the gain at ∅ less something, and cancel.
        self._first_magnitudes = np.zeros(function.n)
        for weight, term in self._terms:
            if properties_of(term).trusted and not properties_of(term).expensive_gains:
                self._first_magnitudes += weight * np.abs(term.start().gains(np.arange(term.n)))

    def vertex(self, order: Indices) -> Floats:
        gains = self._term_gains(self.held, self.free[order])
        sizes = np.abs(gains)
        scales = np.abs(self._term_values) + sizes.sum(axis=1)
        self._term_scales = np.maximum(self._term_scales, scales)
        self._magnitudes[order] = np.maximum(self._magnitudes[order], self._weights @ sizes)
        vertex = np.empty(len(order))
        vertex[order] = self._weights @ gains
        return vertex

    def magnitudes(self) -> tuple[float, Floats]:
        """Return the size of the numbers behind `held_value`, and behind each vertex's entries."""
        held = self._held_magnitude + float(self._first_magnitudes[self.held].sum())
        return held + abs(self.held_value), self._magnitudes + self._first_magnitudes[self.free]

    def errors(self, operations: int) -> tuple[float, Floats]:
        """Bound the rounding in `held_value`, and in each entry of a mean of the vertices so far.

        Args:
            operations: The roundings that each entry of the mean has been through.
        """
        share = _EPSILON * (_ROUNDINGS + self._function.n + operations)
        shares = np.array([_rounding_of(term) for _, term in self._terms])
        noise = float((self._weights * shares) @ self._term_scales)
        held, free = self.magnitudes()
        return share * held + noise * bool(len(self.held)), share * free + noise

    def refuse_unless_below(self, bases: Floats, order: Indices, vertex: Floats) -> None:
        """Check x(S) ≤ g(S) for some bases x (rows), on the prefixes S of a vertex's order."""
        excesses = (bases - vertex)[:, order].cumsum(axis=1).max(axis=0)
        scale = float(self._weights @ self._term_scales)
        if excesses.max() > tolerances.CONTRADICTION * scale + self.errors(0)[1].sum():
            prefix = np.append(self.held, self.free[order[: excesses.argmax() + 1]])
            shown = ", ".join(map(str, np.sort(prefix)[:12])) + ", ..." * (len(prefix) > 12)
            raise InputError(
                f"minimize needs a submodular function, and {self._function!r} is not: the "
                f"elements {{{shown}}} together gain {excesses.max():.6g} more when they are "
                "added after other elements"
            )

    def _term_gains(self, held: Indices, elements: Indices) -> Floats:
        """Return for each term (row) the gains of some elements in order, on top of `held`."""
        function = self._function
        self._clock.count_gains(len(elements))
        self._clock.work += costs.BATCH + len(elements) * (function.gain_cost + function.add_cost)
        gains = np.empty((len(self._terms), len(elements)))
        for row, (_, term) in enumerate(self._terms if len(elements) else ()):
            # Users' code may be slow, and only its workers make up for the lack of checkpoints.
            hooks = properties_of(term)
            in_one_call = hooks.trusted or self._clock.width > 1
            at_once = hooks.gains_in_order(np.append(held, elements)) if in_one_call else None
            if at_once is None:
                gains[row] = self._by_state(term, held, elements)
            else:
                gains[row] = at_once[len(held) :]
        return gains

    def _by_state(self, term: SetFunction, held: Indices, elements: Indices) -> Floats:
        gains = np.empty(len(elements))
        state = term.start()
        state.add_all(held)
        for place, element in enumerate(elements.tolist()):
            self._clock.checkpoint()
            gain = np.ravel(state.gains(elements[place : place + 1]))
            if len(gain) != 1 or gain.dtype.kind not in "biuf" or not math.isfinite(gain[0]):
                raise InputError(
                    f"the oracle {type(term).__name__} returned {gain} as the gain of element "
                    f"{element}; it must be one finite number"
                )
            gains[place] = gain[0]
            state.add(element)
        return gains


def _rounding_of(term: SetFunction) -> float:
    """Return the error of one gain, as a share of the term's largest values."""
    if properties_of(term).linear is not None:
        return 0.0
    loss = loss_of(term)
    return 4 * _EPSILON + term.rounding + (0.0 if loss is None else loss.rounding)
