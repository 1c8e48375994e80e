"""Where two features meet: minimums, unreachable clients, least sizes, `initial` and limits."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import submodkit as sk
from submodkit import functions as fn
from submodkit._base import thresholds
from submodkit._linear.program import LinearProgram
from submodkit.functions._facility.solver import ManyRowsSolver

INF = math.inf


@pytest.fixture
def classes(monkeypatch):
    """Rows in ten classes, which count as many."""
    monkeypatch.setattr(thresholds, "STORE_DISTANCES_UP_TO", 10_000)
    rng = np.random.default_rng(0)
    return rng.standard_normal((900, 8)), rng.integers(10, size=900)


@pytest.mark.parametrize("picks", [50, 250])
@pytest.mark.parametrize("limit", [INF, 10**18])
def test_a_minimum_in_each_class_is_as_good_as_a_limit_in_each(classes, picks, limit):
    points, labels = classes
    function, each = fn.Medoids(points), picks // 10
    at_least = sk.Problem(function, [picks, sk.Quota(labels, limit, at_least=each)])
    result = sk.maximize(at_least, sk.Auto(0.2))
    at_most = sk.maximize(sk.Problem(function, sk.Quota(labels, each)), sk.Auto(0.2))
    assert np.bincount(labels[result.selected]).tolist() == [each] * 10
    assert result.loss <= 1.01 * at_most.loss


def test_minimums_leave_no_budget_unused(classes):
    points, labels = classes
    tokens = np.random.default_rng(1).integers(5, 100, len(points))
    limits = [sk.Knapsack(tokens, 3500), sk.Quota(labels, INF, at_least=3)]
    result = sk.maximize(sk.Problem(fn.Medoids(points), limits), sk.Auto(0.2))
    assert tokens[result.selected].sum() > 3490
    assert np.bincount(labels[result.selected]).min() >= 3


def test_an_infeasible_offer_of_a_built_in_method_warns_and_is_replaced(classes, monkeypatch):
    points, labels = classes
    problem = sk.Problem(fn.Medoids(points), [50, sk.Quota(labels, INF, at_least=5)])
    drawn = sk.maximize(problem, "random")
    monkeypatch.setattr(ManyRowsSolver, "start", lambda self, run, effort: run.offer(range(50)))
    with pytest.warns(sk.SubmodkitWarning, match="auto offered a set that misses a minimum"):
        result = sk.maximize(problem, sk.Auto(0))
    assert len(result.selected) == 50 and problem.is_feasible(result.selected)
    assert result.loss < 0.95 * drawn.loss and result.guarantee is None


@pytest.mark.parametrize("build", [fn.Centers, fn.Medoids, fn.Dispersion])
def test_equal_costs_and_slack_budgets_change_no_answer(build):
    rng = np.random.default_rng(0)
    function = build(rng.standard_normal((300, 6)))
    slack = [sk.Knapsack(rng.random(300), 12), sk.Quota(rng.integers(3, size=300), 12)]
    twins = [12, sk.Knapsack(np.full(300, 0.1), 1.2), [12, *slack, sk.Conflicts([])]]
    results = [sk.maximize(sk.Problem(function, twin), sk.Auto(0.05)) for twin in twins]
    assert results[0].selected == results[1].selected == results[2].selected
    assert results[1].usage["knapsack"].used == pytest.approx((1.2,))


def forest_test(edges):
    return lambda picks: nx.is_forest(nx.Graph([edges[pick] for pick in picks]))


@pytest.mark.parametrize("seed", range(30))
def test_a_spanning_tree_with_minimums_by_colour_is_found(seed):
    rng = np.random.default_rng(seed)
    tree = [(int(rng.integers(node)), node) for node in range(1, 12)]
    others = [pair for pair in itertools.combinations(range(12), 2) if pair not in tree]
    edges = [others[at] for at in rng.permutation(len(others))[:29]] + tree
    colours = rng.integers(11, size=40)
    least = dict(zip(*np.unique(colours[29:], return_counts=True), strict=True))
    limits = [sk.Independent(forest_test(edges), True), sk.Quota(colours, INF, at_least=least)]
    result = sk.maximize(sk.Problem(fn.Modular(rng.random(40)), limits), "uc")
    assert nx.is_tree(nx.Graph([edges[pick] for pick in result.selected]))
    assert sorted(colours[result.selected]) == sorted(colours[29:])


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize("build", [fn.Medoids, fn.Centers])
def test_reaching_clients_comes_before_opening_costs(build, algorithm):
    function = build([[1, INF], [INF, 1]], "precomputed") + fn.Modular([-10, -10])
    result = sk.maximize(sk.Problem(function), algorithm)
    assert (sorted(result.selected), result.loss) == ([0, 1], 21)
    assert result.certificate == "proven optimal"


def test_reaching_more_weight_comes_before_any_distance():
    function = fn.Medoids([[1, INF], [INF, 100]], "precomputed", weights=[100, 120])
    with pytest.warns(sk.SubmodkitWarning, match="1 client is out of reach"):
        result = sk.maximize(sk.Problem(function, 1))
    assert result.selected == [1] and result.certificate.endswith("proven optimal")


@pytest.mark.filterwarnings("ignore:.* out of reach")
@pytest.mark.parametrize("seed", range(40))
def test_reach_and_then_cost_against_all_sets(seed):
    rng = np.random.default_rng(seed)
    lengths = np.where(rng.random((8, 9)) < 0.3, rng.uniform(1, 100, (8, 9)), INF)
    lengths[rng.integers(8, size=9), np.arange(9)] = rng.uniform(1, 100, 9)
    weights = 10.0 ** rng.uniform(0, rng.choice([0.1, 6]), 9)
    rents = rng.random(8) * 10.0 ** rng.integers(8) * (seed % 4 > 0)
    given = sparse.csr_array(np.where(lengths < INF, lengths, 0)) if seed % 3 else lengths
    centres, most = seed % 5 == 0, int(rng.integers(2, 8))
    served = (
        fn.Centers(given, "precomputed")
        if centres
        else fn.Medoids(given, "precomputed", None, weights)
    )

    def order(picks):
        nearest = lengths[list(picks)].min(0)
        near = nearest < INF
        if centres:
            return (~near).sum(), rents[list(picks)].sum() + near.all() * nearest[near].max(
                initial=0
            )
        mean = nearest[near] @ weights[near] / weights.sum()
        return weights[~near].sum(), mean + rents[list(picks)].sum()

    sets = itertools.chain(*(itertools.combinations(range(8), k + 1) for k in range(most)))
    problem = sk.Problem(served + fn.Modular(-rents), most)
    result = sk.maximize(problem, "exact" if seed % 2 else "auto")
    assert order(result.selected) == pytest.approx(min(map(order, sets)), rel=1e-6)
    assert result.certificate.endswith("proven optimal")


def test_opening_costs_keep_the_facility_search_while_all_are_reached():
    rng = np.random.default_rng(0)
    places = rng.random((150, 2))
    lengths = np.linalg.norm(places[:, None] - places, axis=2)
    function = fn.Medoids(np.where(lengths < 0.25, lengths, INF), "precomputed")
    result = sk.maximize(sk.Problem(function + fn.Modular(np.full(150, -1000.0))), sk.Auto(0.3))
    fewest = sk.cover(fn.Coverage(lengths < 0.25), algorithm="exact")
    assert not result.unreached and len(result.selected) == len(fewest.selected)
    assert result.loss_lower_bound <= result.loss


def test_dispersion_takes_as_many_as_fit_under_conflicts():
    function = fn.Dispersion(np.array([[0.0], [1], [4], [9], [16]]))
    pairs = [(0, 3), (0, 4), (1, 2), (2, 3), (2, 4)]
    result = sk.maximize(sk.Problem(function, [3, sk.Conflicts(pairs)]))
    assert (sorted(result.selected), result.certificate) == ([1, 3, 4], "proven optimal")


def test_an_unproven_size_needs_no_integer_program_and_is_named(monkeypatch):
    rng = np.random.default_rng(0)
    pairs = np.argwhere(np.triu(rng.random((300, 300)) < 0.05, 1))
    limits = [70, sk.Conflicts(pairs), sk.Quota(rng.integers(3, size=300), 70)]
    monkeypatch.setattr(LinearProgram, "solve", None)
    result = sk.maximize(sk.Problem(fn.Dispersion(rng.random((300, 2))), limits), time_limit=0.3)
    size = len(result.selected)
    assert size > 45
    assert size == 70 or result.upper_bound is None or f"no more than {size}" in result.assumption


@pytest.mark.parametrize("most", [1, 29, 30, 45])
@pytest.mark.parametrize("build", [fn.Dispersion, fn.Centers])
def test_max_evaluations_is_kept_and_the_answer_is_whole(build, most):
    function = build(np.random.default_rng(0).random((300, 2)))
    result = sk.maximize(sk.Problem(function, 30), max_evaluations=most)
    assert result.evaluations <= most and len(result.selected) == 30


def test_a_proof_says_that_it_is_given_initial():
    result = sk.maximize(sk.Problem(fn.Modular([1, 5, 9]), 1), initial=[0])
    assert result.certificate == "proven optimal, given `initial`"


def test_auto_keeps_the_guarantee_of_its_greedy_passes_when_it_is_stopped():
    problem = sk.Problem(fn.FeatureBased(np.random.default_rng(0).random((200, 30)) ** 8), 10)
    greedy = sk.maximize(problem, "uc")
    later = sk.maximize(problem, max_evaluations=2 * greedy.evaluations)
    sooner = sk.maximize(problem, max_evaluations=greedy.evaluations // 2)
    assert later.stop_reason == sooner.stop_reason == "evaluation_limit"
    assert (later.guarantee, sooner.guarantee) == (greedy.guarantee, None)


def test_a_wrong_bound_of_the_problem_is_blamed():
    problem = sk.Problem(fn.Modular([1, 5, 9]), 1, bound=lambda run: run.offer_bound(2))
    with pytest.warns(sk.SubmodkitWarning, match=r"the bound of Problem\(bound=\) is 2"):
        assert sk.maximize(problem, "uc", certify=True).upper_bound is None
