"""Slow, plain versions of the core, which share no code with it."""

import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import submodkit as sk
from submodkit import functions as fn


class Limit(NamedTuple):
    costs: np.ndarray
    groups: np.ndarray
    budgets: np.ndarray


class Case(NamedTuple):
    problem: sk.Problem
    formula: object
    limits: list[Limit]

    def fits(self, selected):
        return all(
            sum(costs[e] for e in selected if groups[e] == group) <= budget * (1 + 1e-12)
            for costs, groups, budgets in self.limits
            for group, budget in enumerate(budgets)
        )

    def optimum(self, initial=()):
        feasible = (s for s in subsets(self.problem.function.n) if self.fits(s))
        return max(self.formula(s) for s in feasible if set(initial) <= set(s))


def subsets(size):
    return ([*s] for k in range(size + 1) for s in itertools.combinations(range(size), k))


def random_function(rng, n, scale=1.0):
    """A monotone submodular function and its formula. Small integers make many ties."""
    matrix = rng.integers(0, 4, (n, 6)) * (rng.random((n, 6)) < 0.6)
    weights = rng.integers(1, 5, 6) * scale
    bonus = rng.integers(0, 6, n) * scale

    def facility(s):
        return float(matrix[s].max(axis=0, initial=0) @ weights)

    def roots(s):
        return float(np.sqrt(matrix[s].sum(axis=0)) @ weights)

    choices = [
        (fn.Modular(bonus), lambda s: float(bonus[s].sum())),
        (fn.Coverage(matrix > 1, weights), lambda s: float((matrix[s] > 1).any(axis=0) @ weights)),
        (fn.FacilityLocation(matrix, weights), facility),
        (fn.FeatureBased(matrix, weights=weights), roots),
        (fn.FromCallable(lambda s: facility(s) + 2 * scale, n), lambda s: facility(s) + 2 * scale),
        (
            fn.ThresholdCoverage(matrix, 4, weights),
            lambda s: float(np.minimum(matrix[s].sum(axis=0), 4) @ weights),
        ),
        (
            fn.FacilityLocation(matrix, weights) + 0.5 * fn.Modular(bonus),
            lambda s: facility(s) + 0.5 * bonus[s].sum(),
        ),
    ]
    return choices[rng.integers(len(choices))]


def random_limit(rng, n, kind, scale=1.0):
    groups, ones = rng.integers(0, 3, n), np.ones(n)
    costs = rng.integers(0, 6, n) * scale if rng.random() < 0.6 else rng.uniform(0.1, 5, n) * scale
    if kind == "cardinality":
        k = int(rng.integers(0, n))
        return sk.Cardinality(k), Limit(ones, groups * 0, [k])
    if kind == "quota":
        limits = rng.integers(0, 3, 3)
        return sk.Quota(groups, dict(enumerate(limits))), Limit(ones, groups, limits)
    if kind == "knapsack":
        budget = rng.integers(2, 12) * scale
        return sk.Knapsack(costs, budget), Limit(costs, groups * 0, [budget])
    budgets = rng.integers(0, 8, 3) * scale
    return sk.Knapsack(costs, budgets, groups), Limit(costs, groups, budgets)


def random_case(seed, n=8, value_scale=1.0, cost_scale=1.0):
    rng = np.random.default_rng(seed)
    function, formula = random_function(rng, n, value_scale)
    kinds = rng.choice(["cardinality", "quota", "knapsack", "grouped"], rng.choice([1, 1, 2, 3]))
    pairs = [random_limit(rng, n, kind, 1 if i else cost_scale) for i, kind in enumerate(kinds)]
    return Case(sk.Problem(function, [c for c, _ in pairs]), formula, [limit for _, limit in pairs])


def best_scores(case, rule, selected):
    """Score each element that fits and gains, as (free of cost, score), in exact arithmetic."""
    scores = {}
    for e in range(case.problem.function.n):
        gain = Fraction(case.formula([*selected, e]) - case.formula(selected))
        if e in selected or gain <= 1e-12 or not case.fits([*selected, e]):
            continue
        paid = [
            (Fraction(float(c[e])), Fraction(float(b[g[e]]))) for c, g, b in case.limits if c[e]
        ]
        if rule == "uc" or not paid:
            scores[e] = (rule != "uc", gain)
        elif rule == "wcb":
            scores[e] = (False, sum(gain / cost for cost, _ in paid))
        else:
            scores[e] = (False, gain / sum(cost / budget for cost, budget in paid))
    return scores
