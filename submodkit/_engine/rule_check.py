"""Try to refute what an `Independent` declares, since guarantees and proofs rest on it.

| Declared | Refuted by |
|---|---|
| Subsets of an allowed set are allowed | A refused part of a set that is allowed |
| A matroid | Two maximal allowed subsets of one set that differ in size |

The sets are made from the answer and other elements at random, because that is where proofs look.
"""

from __future__ import annotations

import contextlib

import attrs
import numpy as np

from submodkit._base.clock import Clock, OutOfTime
from submodkit._engine.run import Run
from submodkit._model.independence import IndependenceOracle, IndependentSet


@attrs.frozen
class RuleCheckSettings:
    tests_each: int = 4  # for each element; after so many no new trial begins
    least_tests: int = 200
    most_tests: int = 1500
    most_trials: int = 30
    others: int = 30  # elements beside the answer, in the first trial; each trial has more
    most_shuffled: int = 200  # of the answer's elements; the rest are in both maximal sets
    parts: int = 4  # of each maximal set
    grace: float = 0.1  # seconds, after a time limit or Ctrl-C


_SETTINGS = RuleCheckSettings()


def check_rules(run: Run, stopped: bool) -> None:
    """Withdraw the run's claims if a declaration proves false. Call it once the run has ended."""
    for family in run.families:
        if family.oracle is not None:
            clock = Clock(_SETTINGS.grace + (0 if stopped else max(run.time_left, 0)))
            with contextlib.suppress(OutOfTime):
                _check(run, family.oracle, len(family.costs), clock)


def assumptions(run: Run) -> list[str]:
    """Return what the certificate should say."""
    oracles = [family.oracle for family in run.families if family.oracle is not None]
    return [
        *dict.fromkeys(f"{each.name} is {_claim(each.matroid)} as declared" for each in oracles)
    ]


def _claim(matroid: bool) -> str:
    return "a matroid" if matroid else "closed under subsets"


def _check(run: Run, oracle: IndependenceOracle, size: int, clock: Clock) -> None:
    rng = np.random.default_rng(0)
    outside = np.delete(np.arange(size), run.selected)
    most = np.clip(_SETTINGS.tests_each * size, _SETTINGS.least_tests, _SETTINGS.most_tests)
    tests = 0
    for trial in range(_SETTINGS.most_trials):
        if tests > most or not run.declarations.hold:
            return
        answer = rng.permutation(np.array(run.selected, np.intp))
        common = answer[_SETTINGS.most_shuffled :]
        others = rng.permutation(outside)[: _SETTINGS.others * (1 + trial)]
        ground = np.append(answer[: _SETTINGS.most_shuffled], others)
        sizes = []
        for order in (ground, rng.permutation(ground))[: 1 + oracle.matroid]:
            maximal = IndependentSet(oracle, size, clock)
            maximal.add_all(common)
            for element in order.tolist():
                if maximal.accepts(element):
                    maximal.book(element, 1)
            _check_parts(run, maximal, rng)
            sizes.append(len(maximal.members))
            tests += len(order) + _SETTINGS.parts
        if sizes[0] != sizes[-1]:
            run.declarations.withdraw(
                f"{oracle.name} is declared a matroid, but one set has maximal allowed subsets of "
                f"{sizes[0]} and of {sizes[-1]} elements",
                "declare matroid=False",
            )


def _check_parts(run: Run, allowed: IndependentSet, rng: np.random.Generator) -> None:
    members = allowed.members
    for count in rng.integers(1, len(members), _SETTINGS.parts) if len(members) > 1 else ():
        part = rng.permutation(members)[:count].tolist()
        if not allowed.allows_with(part[1:], part[0]):
            run.declarations.withdraw(
                f"{allowed.oracle.name} allows a set {_shown(members)} but refuses its subset "
                f"{_shown(part)}",
                "every subset of an allowed set must be allowed, so state a minimum with at_least",
            )


def _shown(elements: list[int]) -> str:
    return str(sorted(elements)) if len(elements) <= 12 else f"of {len(elements)} elements"
