"""The soak at the sizes where users work: `python -m tests.soak.large.run [CELLS]`.

No optimum is known there, so the answers judge each other. A question is a function, wrappers, side
constraints, `initial` and a number of picks. Each run of it is a cell:

- Twins ask it in different ways. Each must keep 0.9 of the best twin's lead over a random pick.
- One drops a side constraint, and must keep as much.
- One has a limit on time or evaluations, and must keep that.

Every answer must be feasible and whole, and no bound may lie below another cell's answer.
"""

import argparse
import contextlib
import itertools
import math
import multiprocessing
import sys
import time
import traceback
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np

import submodkit as sk
from submodkit._base import thresholds
from tests.soak.large import decisions, limits, objectives, shapes

KEPT = 0.9  # of the best twin's lead
UNUSED = 0.02  # of that lead, at most, may be gained by filling an answer at random
OVERRUN = 1.0  # seconds, as in docs/reference/limits.md


class Cell(NamedTuple):
    name: str
    limits: list
    options: dict
    result: sk.Result
    value: float


class Question:
    """Call `ask` for each cell, and then `faults`."""

    def __init__(self, rng, shape, objective, initial=()):
        self.rng, self.shape, self.objective, self.initial = rng, shape, objective, list(initial)
        self.cells, self.shares = [], {}

    def ask(self, name, all_limits, algorithm="auto", **options):
        problem = sk.Problem(self.objective.function, [limit.constraint for limit in all_limits])
        result = sk.maximize(problem, algorithm, initial=self.initial, **options)
        if result.seconds > options.get("time_limit", math.inf) + OVERRUN:  # a kernel may compile
            result = sk.maximize(problem, algorithm, initial=self.initial, **options)
        value = self.value(result.selected)
        self.cells.append(Cell(name, all_limits, options, result, value))

    def value(self, picks):
        return self.objective.value(np.array(picks, np.intp))

    def filled(self, cell, picks):
        return limits.filled_at_random(self.rng, cell.limits, self.shape.rows, picks)

    def allows(self, cell, picks):
        """Whether the cell's claims are about a set."""
        if self.objective.fills and len(picks) < len(cell.result.selected):
            return False
        distinct = len(set(picks)) == len(picks) and picks[: len(self.initial)] == self.initial
        return distinct and all(each.plain.keeps(np.array(picks, np.intp)) for each in cell.limits)

    def most_known(self, cell):
        """Return the size of the largest set that is known to be feasible in a cell."""
        known = [self.filled(cell, cell.result.selected).tolist()]
        known += [other.result.selected for other in self.cells]
        known += [[*limit.planted] for limit in cell.limits]
        return max(len(picks) for picks in known if self.allows(cell, picks))

    def faults(self, timed=True):
        twins = [cell for cell in self.cells if not cell.options and cell.name != "looser"]
        draws = [self.value(self.filled(twins[0], self.initial)) for _ in range(5)]
        best = max(twins, key=lambda cell: cell.value)
        lead = best.value - np.mean(draws)
        # Single precision in the data leaves so much between two formulas.
        noise = 1e-6 * max(abs(best.value), abs(lead))
        for cell in self.cells:
            result = cell.result
            if not self.allows(cell, result.selected):
                yield cell, "is infeasible"
            yield from ((cell, fault) for fault in self.false_claims(cell, noise))
            yield from ((cell, fault) for fault in overruns(cell.options, result, timed))
            if self.objective.fills:
                if self.most_known(cell) > len(result.selected) and claims_size(result):
                    yield cell, f"has {len(result.selected)} picks, though more fit"
            elif (
                self.value(self.filled(cell, result.selected))
                > cell.value + UNUSED * abs(lead) + noise
            ):
                yield cell, f"is not whole, with {len(result.selected)} picks"
            if self.shape.constraint == "crowded":  # hardly any other set is as large
                continue
            if cell.options:
                if cell.value < min(draws) - 3 * np.std(draws) - noise:
                    yield cell, "is worse than random picks"
            elif self.objective.fills and len(result.selected) > len(best.result.selected):
                continue  # with more picks, a lower value is no fault
            elif lead > 10 * noise:
                self.shares[cell.name] = share = 1 + (cell.value - best.value) / lead
                if share < KEPT:
                    yield cell, f"keeps {share:.3f} of the lead of {best.name!r}"
            elif not result.certificate.startswith("proven optimal"):
                yield cell, "is no better than random picks"

    def false_claims(self, cell, noise):
        result = cell.result
        if abs(result.value - cell.value) > noise:
            yield f"states a value of {result.value}, but it is {cell.value}"
        loss = self.objective.function.loss
        for other in self.cells:
            ahead = other.value - cell.value - 2 * noise
            if ahead <= 0 or not self.allows(cell, other.result.selected):
                continue
            wrong = result.certificate.startswith("proven optimal")
            wrong |= result.upper_bound is not None and result.value + ahead > result.upper_bound
            if loss is not None and result.loss_lower_bound is not None:
                wrong |= result.loss - ahead * loss.unit < result.loss_lower_bound
            elif loss is None and result.guarantee:
                wrong |= cell.value + noise < result.guarantee * other.value
            if wrong:
                yield f"claims {result.certificate!r}, which {other.name!r} refutes"


def claims_size(result):
    """Whether it has a bound, and does not say that a larger set might fit."""
    return result.upper_bound is not None and "fit together" not in (result.assumption or "")


def overruns(options, result, timed):
    if timed and result.seconds > options.get("time_limit", math.inf) + OVERRUN:
        yield f"took {result.seconds:.2f} s"
    if result.evaluations > options.get("max_evaluations", math.inf):
        yield f"made {result.evaluations} evaluations"


def limit_for(rng, shape):
    if shape.algorithm or rng.random() < 0.6:
        algorithm = shape.algorithm or str(rng.choice(["auto", "auto", "auto", "exact"]))
        return {"algorithm": algorithm, "time_limit": float(rng.choice([0.1, 0.4, 1.0]))}
    return {"max_evaluations": int(rng.choice([5 * shape.picks, shape.rows, 6 * shape.rows]))}


def maximum(rng, shape, timed):
    """Return the question in words, its number of cells, its faults and its twins' shares."""
    n, k = shape.rows, shape.picks
    objective = objectives.plain(rng, shape)
    wrappers = rng.choice(objectives.WRAPPERS, rng.choice(3, p=[0.45, 0.4, 0.15]), replace=False)
    if shape.constraint == "crowded":  # most wrappers would leave no claim to refute
        wrappers = []
    for wrapper in wrappers:
        objective = wrapper(rng, shape, objective)
    sides = [*rng.choice(limits.SIDES, rng.choice(3, p=[0.4, 0.4, 0.2]), replace=False)]
    if shape.constraint:
        sides[:1] = [limits.NAMED[shape.constraint]]
    side_limits = [side(rng, n, k) for side in sides]
    full = (objective.function.monotone or objective.fills) and not sides
    ways = limits.ways_to_count(rng, n, k, full)
    names = [str(name) for name in rng.choice([*ways], 3, replace=False)]

    initial = []
    if rng.random() < 0.25:
        together = [*side_limits, *itertools.chain(*(ways[name] for name in names))]
        # Max-min dispersion leaves out the pairs within `initial`, and the plain formula does not.
        count = 1 if objective.fills else max(k // 5, 1)
        initial = limits.filled_at_random(rng, together, n, [])[:count].tolist()
    question = Question(rng, shape, objective, initial)
    words = " ".join(each.__name__ for each in (*wrappers, *sides)) + " initial" * bool(initial)
    try:
        for name in names:
            question.ask(name, ways[name] + side_limits)
        if sides:
            question.ask("looser", ways[names[0]] + side_limits[1:])
        limit = limit_for(rng, shape)
        name = f"{names[1]} with {limit}"
        with refusal_by_exact():
            question.ask(name, ways[names[1]] + side_limits, **limit)
    except Exception as error:
        return words, len(question.cells) + 1, [f"{name!r} {described(error)}"], {}
    faults = [f"{cell.name!r} {fault}" for cell, fault in question.faults(timed)]
    return words, len(question.cells), faults, question.shares


@contextlib.contextmanager
def refusal_by_exact():
    try:
        yield
    except sk.InputError as error:
        if not str(error).startswith("exact "):
            raise


def described(error):
    return f"raised {error!r} in {traceback.extract_tb(error.__traceback__)[-1].name}"


def cheapest_cover(rng, shape, timed):
    """Do as `maximum` does, for the cheapest set that reaches f of everything."""
    objective = objectives.plain(
        rng, shape._replace(function=shape.function.removeprefix("cover "))
    )
    function, n = objective.function, shape.rows
    costs = rng.integers(1, 20, n) if rng.random() < 0.5 else np.ones(n)
    whole = objective.value(np.arange(n))
    initial = rng.permutation(n)[: 5 * (rng.random() < 0.25)].tolist()
    limit = {"time_limit": 0.4, "algorithm": shape.algorithm or "auto"}
    results = {
        "plain": (1, sk.cover(function, costs, initial=initial)),
        "scaled": (1, sk.cover(0.3 * function, costs, initial=initial)),
        "other units": (0.7, sk.cover(function, 0.7 * costs, whole, initial=initial)),
        "limited": (1, sk.cover(function, costs, initial=initial, **limit)),
    }
    order = np.array([*dict.fromkeys([*initial, *rng.permutation(n)])])
    size = next(s for s in np.geomspace(1, n, 30) if objective.value(order[: round(s)]) >= whole)
    drawn = costs[order[: round(size)]].sum()
    least = min(costs[result.selected].sum() for _, result in results.values())
    faults, shares = [], {}
    for name, (unit, result) in results.items():
        cost = costs[result.selected].sum()
        shares[name] = (drawn - cost) / (drawn - least)
        if objective.value(np.array(result.selected)) < whole or cost * unit > result.loss + 1e-6:
            faults.append(f"{name!r} is no cover at its stated cost")
        if (result.loss_lower_bound or 0) > least * unit * (1 + 1e-9):
            faults.append(f"{name!r} claims {result.certificate!r}, but a cover costs {least}")
        if name == "limited":
            faults += [f"{name!r} {fault}" for fault in overruns(limit, result, timed)]
        elif shares[name] < KEPT:
            faults.append(f"{name!r} keeps {shares[name]:.3f} of the lead")
    return "initial" * bool(initial), len(results), faults, shares


def check(number, shape=None, timed=True, questions=(maximum, cheapest_cover)):
    """Return a question's description, its number of cells, its faults and its twins' shares."""
    rng = np.random.default_rng(number)
    shape = shape or shapes.shape_of(rng, number)
    ask = questions[shape.function.startswith("cover")]
    began = time.perf_counter()
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".* out of reach of every pick")
        for name, value in shape.lowered:
            stack.enter_context(mock.patch.object(thresholds, name, value))
        try:
            words, cells, faults, shares = ask(rng, shape, timed)
        except Exception as error:
            words, cells, faults, shares = "", 1, [described(error)], {}
    size = f"{shape.picks} of {shape.rows} x {shape.width}"
    seconds = time.perf_counter() - began
    return f"{number}: {shape.function} {size} {words} ({seconds:.0f} s)", cells, faults, shares


def check_decisions(number):
    return check(number, questions=(decisions.maximum, decisions.cheapest_cover))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first question's number")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some questions")
    parser.add_argument("--decisions", action="store_true", help="ask those of decisions.py")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--verbose", action="store_true", help="print every question")
    options = parser.parse_args()
    numbers = options.only or range(options.first, options.first + options.cells)
    count = failures = 0
    lowest = 1.0
    ask = check_decisions if options.decisions else check
    with multiprocessing.Pool(options.jobs) as pool:
        for title, cells, faults, shares in pool.imap(ask, numbers):
            count += cells
            failures += min(len(faults), cells)
            lowest = min([lowest, *shares.values()])
            if faults or options.verbose:
                print(title, *(f"{share:.3f}" for share in shares.values()))
                print("".join(f"    {fault}\n" for fault in faults), end="", flush=True)
            if count >= options.cells:
                break
    print(f"The lowest share of a twin's lead was {lowest:.3f}.")
    print(f"{count - failures} passed, {failures} failed")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
