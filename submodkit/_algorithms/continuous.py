"""Continuous greedy with swap rounding. It uses only the public tools of a run.

The multilinear extension F(x) is the expected f of a set that holds each element e with probability
x_e. Each step moves x towards the base of the matroid that has the most expected gain.

References:
    Calinescu, Chekuri, Pál and Vondrák, 2011, Maximizing a monotone submodular function subject to
    a matroid constraint.
    Chekuri, Vondrák and Zenklusen, 2010, Dependent randomized rounding via exchange properties of
    combinatorial structures.
"""

from typing import ClassVar

import attrs
import numpy as np

from submodkit._algorithms.requirements import require_matroid, require_monotone_submodular
from submodkit._base.arrays import Floats
from submodkit._base.checks import whole_number
from submodkit._base.errors import InputError
from submodkit._engine.picks import Selection
from submodkit._engine.run import Algorithm, Run
from submodkit._model.result import StopReason


@attrs.frozen
class ContinuousGreedy(Algorithm):
    """Continuous greedy, `continuous`, which improves on greedy's worst case under a matroid.

    It builds a fractional selection x step by step, so as to raise the *multilinear extension*: the
    expected value of a set that holds each element e with probability $x_e$. It then rounds x to a
    set, which loses nothing in expectation (Calinescu et al., 2011; Chekuri et al., 2010).

    The function must be monotone and submodular. The constraints must be one matroid: a `Quota` or
    an `Independent` with `matroid=True`, with or without a `Cardinality`. As `steps` and `samples`
    grow, the expected value tends to at least 1 − 1/e of the optimum, whereas greedy may reach only
    half. A single run can be worse, so `Result.guarantee` is `None`.

    Attributes:
        steps: The number of steps. Each finds one base of the matroid, and x is their mean.
        samples: The number of random sets from which each step estimates the gains.

    Cost:
        On n elements it computes `steps` × `samples` × n gains, and needs O(n) memory.

    Examples:
        >>> f = fn.Coverage([{0}, {1, 2}, {3, 4, 5}, {6}])
        >>> problem = sk.Problem(f, sk.Quota(["a", "a", "b", "b"], 1))
        >>> sorted(sk.maximize(problem, sk.ContinuousGreedy(steps=2, samples=1)).selected)
        [1, 2]
    """

    name: ClassVar[str] = "continuous"
    steps: int = 40
    samples: int = 10

    def __attrs_post_init__(self) -> None:
        whole_number(self.steps, "steps", 1)
        whole_number(self.samples, "samples", 1)

    def solve(self, run: Run) -> StopReason:
        point = np.zeros(require_monotone_submodular(run.problem.function, self.name).n)
        require_matroid(run.problem, self.name)
        run.checkpoint(self.name)
        merged = run.selection()
        try:
            for step in range(self.steps):
                run.checkpoint(done=step / self.steps)
                gains = sum(_gains_at_random(run, point) for _ in range(self.samples))
                base = run.best_linear(np.maximum(gains, 1e-300))  # positive weights give a base
                point += base / self.steps
                with run.unhurried():
                    merged = _merge(run, merged, _holding(run, base > 0), step / (step + 1))
            return StopReason.BUDGET
        finally:
            run.offer(merged.selected)


def _gains_at_random(run: Run, point: Floats) -> Floats:
    drawn = _holding(run, run.rng.random(len(point)) < point)
    return drawn.gains(np.arange(len(point)))


def _holding(run: Run, members: np.ndarray) -> Selection:
    picks = run.selection()
    for element in np.setdiff1d(members.nonzero()[0], picks.selected):
        picks.add(element)
    return picks


def _merge(run: Run, old: Selection, new: Selection, old_share: float) -> Selection:
    """Exchange elements until two bases are equal. Each exchange keeps `old` with its share."""
    if not old_share:
        return new
    for ours in np.setdiff1d(old.selected, new.selected):
        old.remove(ours)
        only_new = np.setdiff1d(new.selected, old.selected)
        for theirs in only_new[old.fits(only_new)]:
            new.remove(theirs)
            if new.fits([ours])[0]:
                break
            new.add(theirs)
        else:
            raise InputError(
                "the rule is declared a matroid, but two of its largest allowed sets cannot "
                "exchange an element; declare matroid=False and use 'auto'"
            )
        kept = ours if run.rng.random() < old_share else theirs
        old.add(kept)
        new.add(kept)
    return old
