import math
import pickle

import numpy as np
import pandas as pd
import pytest

import submodkit as sk
from submodkit import functions as fn
from submodkit._algorithms.named import built_in


def count(size, *constraints, algorithm="uc"):
    return len(sk.maximize(sk.Problem(fn.Modular(np.ones(size)), constraints), algorithm).selected)


@pytest.mark.parametrize("algorithm", built_in())
def test_edge_cases_get_the_right_answer(algorithm):
    assert count(0, sk.Cardinality(3), algorithm=algorithm) == 0
    assert count(4, sk.Cardinality(0), algorithm=algorithm) == 0
    assert count(4, sk.Cardinality(10**30), algorithm=algorithm) == 4
    assert count(4, algorithm=algorithm) == 4


WITHOUT_KNAPSACKS = {"random-greedy", "threshold", "continuous", "distorted"}


@pytest.mark.parametrize("algorithm", sorted(built_in().keys() - WITHOUT_KNAPSACKS))
def test_edge_cases_of_costs_get_the_right_answer(algorithm):
    assert count(0, sk.Cardinality(3), sk.Knapsack([], 1), algorithm=algorithm) == 0
    assert count(0, sk.Quota([], 1), algorithm=algorithm) == 0
    assert count(4, sk.Knapsack([1, 2, 3, 4], 0), algorithm=algorithm) == 0
    assert count(4, sk.Knapsack([0, 0, 0, 1], 0), algorithm=algorithm) == 3
    assert count(4, sk.Knapsack([0.5] * 4, math.inf), algorithm=algorithm) == 4
    assert count(4, sk.Knapsack([30] * 4, 100), algorithm=algorithm) == 3  # a budget above n
    assert count(11, sk.Knapsack([0.1] * 11, 1), algorithm=algorithm) == 10


def test_decimal_costs_fit_as_written():
    assert count(11, sk.Knapsack(np.full(11, 0.1, np.float32), 1)) == 10
    assert count(20_001, sk.Knapsack(np.full(20_001, 1e-4), 2)) == 20_000
    assert count(2, sk.Knapsack([0.5, 0.5 + 1e-11], 1)) == 1
    assert count(30, sk.Knapsack(np.ones(30), 0.29 * 100)) == 29


@pytest.mark.parametrize("algorithm", ["uc", "auto", "exact"])
@pytest.mark.parametrize("big", [10**9, 10**15, 2**60])
def test_integer_costs_are_exact(big, algorithm):
    assert count(2, sk.Knapsack([big, 1], big), algorithm=algorithm) == 1
    assert count(2, sk.Knapsack([big, 1], big + 1), algorithm=algorithm) == 2
    assert count(2, sk.Knapsack([big + 1, big + 1], big), algorithm=algorithm) == 0


def test_groups_take_lists_mappings_and_series():
    sizes, disks = [1, 1, 1, 1, 1], ["a", "b", "a", "b", "b"]
    assert count(5, sk.Knapsack(sizes, [1, 2, 7], [0, 1, 0, 1, 1])) == 3
    assert count(5, sk.Knapsack(sizes, {"b": 3, "a": 0}, disks)) == 3
    assert count(5, sk.Quota(pd.Series(disks), pd.Series({"b": 1, "a": math.inf}))) == 3
    assert count(4, sk.Quota([1, "1", None, (1, 2)], 1)) == 4


def test_usage_and_labels_are_reported():
    limits = [sk.Knapsack([1, 2, 4], 6), sk.Knapsack([1, 1, 1], 2), sk.Quota("xyy", 2, name="kind")]
    result = sk.maximize(sk.Problem(fn.Modular([1, 2, 3]), limits, labels="abc"), "uc")
    assert result.labels == ["c", "b"]
    assert result.usage == {
        "knapsack": sk.Usage((6,), (6,), None),
        "knapsack_2": sk.Usage((2,), (2,), None),
        "kind": sk.Usage((0, 2), (2, 2), ("x", "y")),
    }
    assert pickle.loads(pickle.dumps(result)) == result


def test_inputs_are_not_changed_and_small_ones_are_copied():
    weights, costs = np.array([3.0, 2, 1]), np.array([1.0, 1, 1])
    problem = sk.Problem(fn.Modular(weights), [sk.Knapsack(costs, 2)])
    assert sk.maximize(problem).selected == [0, 1]
    assert (weights.tolist(), costs.tolist()) == ([3, 2, 1], [1, 1, 1])
    weights[2], costs[0] = 9, 9
    assert sk.maximize(problem).selected == [0, 1]


THREE = fn.Modular([1, 2, 3])
ONE_OF_THREE = sk.Problem(THREE, [sk.Cardinality(1)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sk.Knapsack([1, math.nan], 1), r"costs\[1\] is nan"),
        (lambda: sk.Knapsack([math.inf, 1], 1), r"costs\[0\] is inf"),
        (lambda: sk.Knapsack([1, -1], 1, name="money"), r"money costs\[1\] is -1"),
        (lambda: sk.Knapsack(["a"], 1), "real numbers"),
        (lambda: sk.Knapsack([1], -1), "budget must be non-negative"),
        (lambda: sk.Knapsack([1], math.nan), "is nan"),
        (lambda: sk.Knapsack([1], None), "budget"),
        (lambda: sk.Knapsack([1], [1, 2]), "needs groups"),
        (lambda: sk.Knapsack([1, 1], [1, 2], [0, 2]), "numbers from 0 to 1"),
        (lambda: sk.Knapsack([1, 1], 1, [0]), "2 costs but 1 groups"),
        (lambda: sk.Quota("ab", {"a": 1}), "no entry for 'b'"),
        (lambda: sk.Quota([1.0, math.nan], 1), r"labels\[1\] is NaN"),
        (lambda: sk.Quota("ab", 1.5), "whole number"),
        (lambda: sk.Cardinality(-1), "at least 0"),
        (lambda: sk.Cardinality(1.5), "whole number"),
        (lambda: sk.Problem(THREE, [sk.Knapsack([1], 1)]), "1 costs, but the ground set has 3"),
        (lambda: sk.Problem(THREE, "2"), "Cardinality"),
        (lambda: sk.Problem(THREE, labels="ab"), "2 labels"),
        (lambda: sk.Problem(len), "FromCallable"),
        (lambda: sk.maximize(THREE), "expected a Problem"),
        (lambda: sk.maximize(ONE_OF_THREE, "densty"), "did you mean 'density'"),
        (lambda: sk.maximize(ONE_OF_THREE, sk.WCBGreedy([1, 1])), "2 WCB weights for 1"),
        (lambda: sk.maximize(ONE_OF_THREE, initial=[0, 1]), "exceeds the cardinality"),
        (lambda: sk.maximize(sk.Problem(THREE), initial=[0, 0]), "repeats"),
        (lambda: sk.maximize(ONE_OF_THREE, initial=[-1]), "outside the range"),
        (lambda: sk.maximize(ONE_OF_THREE, time_limit=-1), "time_limit"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(sk.InputError, match=message) as caught:
        call()
    assert isinstance(caught.value, ValueError) and isinstance(caught.value, sk.SubmodkitError)
