"""The worst of several functions.

`solver.py` has Saturate, `soft_min.py` the methods for modular parts, and `bound.py` the bound.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from submodkit._base import alignment, thresholds
from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.errors import InputError
from submodkit._engine.hooks import Hooks, LocalSearch, Relaxation, Solver
from submodkit._engine.run import Run
from submodkit._model.combined import Combined, CombinedHooks
from submodkit._model.family import Family
from submodkit._model.oracle import SetFunction, least_size_of, properties_of, unscaled
from submodkit.functions._worst.soft_min import SoftMinGreedy, SoftMinSearch


class WorstOf(Combined):
    r"""Maximise the lowest of several functions: robust selection.

    Use it to do well in every scenario, or for every group of people. It is monotone if all its
    parts are, but it is **not submodular**.

    $$f(S) = \min_p f_p(S)$$

    Most single picks do not raise the minimum, so the greedy algorithms stop early. `auto` runs the
    Saturate algorithm and then local search, and never exceeds the budgets. If there are 50 or more
    parts and all are `Modular`, it maximises a smooth approximation of the minimum instead. It
    gives an upper bound if at least one part is submodular. Unless P = NP, no fast algorithm that
    keeps the budgets can guarantee any share of the optimum.

    Args:
        functions: The parts. They must have the same candidates, and their values should be in
            comparable units. Write `weight * f` to rescale a part.

    Cost:
        One gain takes a gain of every part, and memory is the sum of the parts' memory. Saturate
        repeats the greedy algorithm for each step of a bisection on the value.

    Examples:
        >>> dry_year, wet_year = fn.Modular([9, 0, 4]), fn.Modular([0, 9, 3])
        >>> f = fn.WorstOf([dry_year, wet_year])
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(1)))
        >>> list(result.selected), result.value
        ([2], 3.0)
    """

    def __init__(self, functions: Iterable[SetFunction]) -> None:
        given = list(functions) if isinstance(functions, Iterable) else []
        if not given or not all(isinstance(function, SetFunction) for function in given):
            raise InputError("WorstOf needs a list of one or more SetFunctions")
        sizes = {function.n for function in given}
        if len(sizes) > 1:
            raise InputError(
                "the functions in WorstOf must have one ground set, but their sizes are "
                f"{sorted(sizes)}"
            )
        super().__init__(_WorstHooks(given))
        alignment.note(self, *given)


class _WorstHooks(CombinedHooks, Hooks):
    reduction = np.minimum

    @cached_property
    def matrix(self) -> Floats | None:
        """Elements by parts, if there are many and every one is modular."""
        if len(self.functions) < thresholds.SOFT_MIN_FROM or not self.functions[0].n:
            return None
        columns = []
        for scale, part in map(unscaled, self.functions):
            if (weights := properties_of(part).linear) is None:
                return None
            columns.append(scale * weights)
        return np.column_stack(columns)

    def term(self, values: Array, changes: Array, lowest: float) -> Floats:
        return values - lowest + changes

    def local_search(self, run: Run) -> LocalSearch | None:
        return None if self.matrix is None else SoftMinSearch(run, self.matrix)

    def relaxation(self, run: Run) -> Relaxation | None:
        from submodkit.functions._worst.bound import relaxation_of_worst

        return relaxation_of_worst(run, self.functions)

    def combine(self, values: Array) -> Floats:
        lowest: Floats = values.min(axis=0)
        return lowest

    def solver(self) -> Solver:
        from submodkit.functions._worst.solver import Saturate

        return Saturate(self.functions) if self.matrix is None else SoftMinGreedy(self.matrix)

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        falling = [part for part in self.functions if not part.monotone]
        return max((least_size_of(part, families, initial) for part in falling), default=0)
