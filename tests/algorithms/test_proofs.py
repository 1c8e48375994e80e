"""No false proof, and bounds that a random answer would not meet."""

import itertools

import attrs
import numpy as np
import pytest
from scipy import optimize, sparse

import submodkit as sk
from submodkit import functions as fn
from submodkit._algorithms import exact
from submodkit._base import thresholds
from submodkit._methods import alternation
from tests.soak import run as soak


@pytest.mark.parametrize("seed", [1127, 21491, 31871])
def test_information_that_rounding_drowns_gets_no_bound_below_its_value(seed):
    assert soak.failure(seed) is None


@pytest.mark.parametrize("first", [0, 100])
def test_a_slice_of_the_soak(first):
    assert not [message for message in map(soak.failure, range(first, first + 100)) if message]


@pytest.mark.parametrize("highs_first", [False, True])
@pytest.mark.parametrize("base", [10**9, 10**11])
def test_near_tied_huge_costs(base, highs_first, monkeypatch):
    if highs_first:
        monkeypatch.setattr(exact, "_OWN_TREE_WORK", 0)
    values = [129, 114, 109, 51, 126, 71, 115, 66, 120, 101, 107, 113, 64, 107, 125, 157]
    costs = base + np.array([74, 60, 48, 0, 69, 17, 47, 16, 57, 46, 40, 56, 14, 45, 72, 91])
    result = sk.maximize(
        sk.Problem(fn.Modular(values), sk.Knapsack(costs, 6 * base + 301)), "exact"
    )
    assert (result.value, result.certificate) == (679, "proven optimal")


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize("pair", [(3, 4), (20, 39)])
def test_a_hidden_synergy_is_found_before_any_proof(algorithm, pair):
    def value(s):
        return sum(e < 2 for e in s) + 100 * set(pair).issubset(s)

    with pytest.warns(sk.SubmodkitWarning, match="declare submodular=False"):
        result = sk.maximize(sk.Problem(fn.FromCallable(value, 40), sk.Cardinality(2)), algorithm)
    assert (result.upper_bound, result.guarantee) == (None, None)
    assert "proven" not in result.certificate


def test_a_proof_for_a_plain_function_says_what_it_rests_on():
    result = sk.maximize(sk.Problem(fn.FromCallable(len, 9), sk.Cardinality(2)))
    assert (
        result.certificate
        == "proven optimal, if the function is monotone and submodular as declared"
    )


def test_no_bound_is_above_the_value_of_everything():
    chances = np.random.default_rng(0).random((60, 5))
    plain = fn.FromCallable(lambda s: (1 - (1 - chances[s]).prod(0)).sum(), 60)
    for function in (plain, fn.ProbabilisticCoverage(chances), fn.FeatureBased(chances, np.tanh)):
        result = sk.maximize(sk.Problem(function, sk.Cardinality(3)), "random", certify=True)
        assert result.upper_bound <= function(range(60)) * (1 + 1e-12)


def test_any_submodular_function_gets_a_bound_that_beats_the_sum_of_its_gains():
    links = np.triu(np.random.default_rng(0).random((12, 12)) < 0.4, 1)
    links = links + links.T + 0.0

    def cut(s):
        return links[s].sum() - links[np.ix_(s, s)].sum()

    optimum = max(cut([*s]) for k in range(7) for s in itertools.combinations(range(12), k))
    result = sk.maximize(sk.Problem(fn.FromCallable(cut, 12, monotone=False)), "uc", certify=True)
    assert optimum <= result.upper_bound < 0.7 * links.sum()


@pytest.mark.parametrize("limits", ["cardinality", "quota", "knapsacks"])
def test_the_bound_on_coverage_nears_its_linear_program(limits):
    rng = np.random.default_rng(0)
    covers, weights = rng.random((150, 200)) < 0.04, rng.exponential(size=200)
    groups, costs = np.arange(150) % 5, rng.uniform(1, 3, (2, 150))
    constraints, rows, budgets = {
        "cardinality": ([sk.Cardinality(20)], np.ones((1, 150)), [20]),
        "quota": (
            [sk.Cardinality(20), sk.Quota(groups, 5, at_least=4)],
            np.vstack([np.ones(150), -1.0 * (groups == np.arange(5)[:, None])]),
            [20, *[-4] * 5],
        ),
        "knapsacks": ([sk.Knapsack(row, 35) for row in costs], costs, [35, 35]),
    }[limits]
    matrix = sparse.block_array([[-1.0 * covers.T, sparse.eye_array(200)], [rows, None]])
    relaxed = -optimize.linprog(
        np.append(np.zeros(150), -weights), matrix, [*[0] * 200, *budgets], bounds=(0, 1)
    ).fun
    result = sk.maximize(
        sk.Problem(fn.Coverage(covers, weights), constraints), "density", certify=True
    )
    assert result.value < result.upper_bound < relaxed * 1.005


@pytest.mark.parametrize("compiled", [False, True])
def test_coverage_is_solved_alike_with_and_without_kernels(compiled, monkeypatch):
    monkeypatch.setattr(thresholds, "COMPILE_COVERAGE_FROM", 0 if compiled else 10**9)
    sets = np.array([*itertools.combinations(range(22), 5)])
    beaten = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        covers, groups = rng.random((22, 60)) < 0.2, np.arange(22) % 3
        weights = rng.exponential(size=60) if seed % 2 else np.ones(60)
        values = covers[sets].any(1) @ weights
        problem = sk.Problem(fn.Coverage(covers, weights), sk.Cardinality(5))
        beaten += sk.maximize(problem, "uc").value < values.max() - 1e-9
        assert sk.maximize(problem, "exact").value == pytest.approx(values.max())
        with monkeypatch.context() as patch:  # the search alone, under more constraints
            patch.setattr(thresholds, "ENUMERATE_UP_TO", 0)
            patch.setattr(
                alternation, "OPTIMISING", attrs.evolve(alternation.OPTIMISING, tree_sets=0)
            )
            costs, counts = rng.integers(1, 9, 22), (groups[sets][..., None] == np.arange(3)).sum(1)
            limits = [sk.Cardinality(5, at_least=5), sk.Quota(groups, 2), sk.Knapsack(costs, 22)]
            keeps = (counts <= 2).all(1) & (costs[sets].sum(1) <= 22) & (sets == 0).any(1)
            result = sk.maximize(sk.Problem(problem.function, limits), sk.Auto(0.2), initial=[0])
            assert result.value == pytest.approx(values[keeps].max())
    assert beaten


@pytest.mark.parametrize(
    ("loss", "bound", "words"),
    [
        (12.6049, 12.5999, "mean distance 12.6; none is below 12.59"),
        (12.60004, 12.60001, "mean distance 12.60004; none is below 12.60001"),
        (12.6, None, "mean distance 12.6; no bound on the optimum was computed"),
        (12.6, 12.6, "proven optimal"),
    ],
)
def test_a_certificate_speaks_of_the_loss(loss, bound, words):
    fields = {"selected": [], "gains": [], "guarantee": 0.63, "usage": {}, "evaluations": 0}
    result = sk.Result(
        **fields, value=1e12, upper_bound=bound and 1e12, stop_reason=sk.StopReason.EFFORT,
        seconds=0, algorithm="auto", loss=loss, loss_lower_bound=bound, loss_name="mean distance",
    )  # fmt: skip
    assert result.certificate == words


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
def test_a_loss_is_proven_when_nothing_fits(algorithm):
    problem = sk.Problem(fn.Medoids([[0.0], [3.0], [7.1]]), sk.Knapsack([2, 3, 4], 1))
    result = sk.maximize(problem, algorithm)
    assert (result.selected, result.certificate) == ([], "proven optimal")


def test_a_loss_of_zero_needs_no_bound():
    problem = sk.Problem(fn.Medoids([[0.0], [3.0], [3.0]]), sk.Cardinality(2))
    result = sk.maximize(problem, "uc")
    assert (result.certificate, result.ratio, result.loss_lower_bound) == ("proven optimal", 1, 0)
