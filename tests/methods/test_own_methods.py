"""A user's relaxation, search and solver, alone and inside other functions, and their checks."""

import itertools
import math

import numpy as np
import pytest

import submodkit as sk
from submodkit import functions as fn
from submodkit.extend import Cut, LocalSearch, Methods, Relaxation, Run, Solver
from submodkit.testing import OracleError, check_methods, check_oracle
from tests.soak.large.objectives import OwnFunction

MATRIX = np.random.default_rng(0).random((40, 25)) ** 4


class Prices(Relaxation):
    def __init__(self, matrix, share=1.0):
        self.matrix, self.share, self.prices = matrix, share, matrix.max(0) / 2

    def cut(self):
        slopes = np.maximum(self.matrix - self.prices, 0).sum(1)
        return Cut(self.prices.sum(), self.share * slopes)

    def step(self, choice, gap):
        slack = 1 - choice @ (self.matrix > self.prices)
        self.prices = np.maximum(self.prices - gap * slack / max(slack @ slack, 1e-9), 0)


class Bounded(OwnFunction, Methods):
    share = 1.0

    def relaxation(self, run):
        return Prices(self.matrix, self.share)


class FirstOnes(Solver, LocalSearch):
    """It keeps a count and `initial`, and nothing else."""

    def __init__(self, calls, supports, run=None):
        self.calls, self.supports, self.run = calls, supports, run

    def start(self, run, effort):
        self.calls.append("start")
        run.offer([e for e in range(40) if e not in run.initial][: 2 - len(run.initial)])

    def descend(self):
        self.calls.append("descend")
        self.run.offer(self.run.selected)


class Solving(OwnFunction, Methods):
    def __init__(self, supports=frozenset()):
        super().__init__(MATRIX)
        self.calls, self.kinds = [], supports

    def solver(self):
        return FirstOnes(self.calls, self.kinds)

    def local_search(self, run):
        return FirstOnes(self.calls, self.kinds, run)


WRAPPERS = {
    "alone": lambda f: f,
    "scaled": lambda f: 3 * f,
    "in a sum": lambda f: 2 * f + fn.Modular(MATRIX[:, 0] / 10),
    "given a private set": lambda f: fn.Information(f, private=[39]),
    "in a worst case": lambda f: fn.WorstOf([f, fn.Modular(np.full(40, 9))]),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_relaxation_bounds_as_a_built_in_one_does_and_is_named(wrap):
    own, plain, built_in = (
        sk.maximize(sk.Problem(wrap(kind(MATRIX)), 8), sk.Auto(0.1))
        for kind in (Bounded, OwnFunction, fn.FacilityLocation)
    )
    assert built_in.value - 1e-9 <= own.upper_bound <= 1.005 * built_in.upper_bound
    assert own.certificate.endswith("if the cuts of Prices lie above f") and not plain.assumption


def test_exact_branches_on_a_users_relaxation():
    best = max(MATRIX[list(s)].max(0).sum() for s in itertools.combinations(range(22), 5))
    result = sk.maximize(sk.Problem(Bounded(MATRIX[:22]), 5), "exact")
    assert result.value == pytest.approx(best) and result.stop_reason == "optimal"


def test_attributes_of_a_function_that_does_not_inherit_methods_are_left_alone():
    class Released(OwnFunction):
        relaxation = local_search = solver = "of my own"

    assert len(sk.maximize(sk.Problem(Released(MATRIX), 3), sk.Auto(0)).selected) == 3


def test_a_subclass_of_a_built_in_function_keeps_the_methods_that_it_does_not_replace():
    class Both(fn.FacilityLocation, Methods):
        def local_search(self, run):
            return FirstOnes([], (), run)

    result = sk.maximize(sk.Problem(Both(MATRIX), 8))
    assert {"FirstOnes", "dual descent"} <= {step.method for step in result.trace}


@pytest.mark.parametrize("wrap", ["alone", "scaled", "in a sum"])
def test_a_solver_and_a_search_run_wherever_their_function_is(wrap):
    function = Solving()
    sk.maximize(sk.Problem(WRAPPERS[wrap](function), 8), sk.Auto(0.05))
    assert {"start", "descend"} <= set(function.calls)


def test_a_method_sees_only_the_constraints_that_it_supports():
    function = Solving()
    result = sk.maximize(sk.Problem(function, [8, sk.Quota(np.arange(40) // 2, 1)]), sk.Auto(0.05))
    assert not function.calls and len(result.selected) == 8
    with pytest.raises(sk.InputError, match=r"FirstOnes\.supports holds 'quotas'"):
        sk.maximize(sk.Problem(Solving({"quotas"}), 8))


def test_a_method_that_breaks_what_it_supports_is_replaced_with_a_warning():
    problem = sk.Problem(Solving({"budgets"}), [8, sk.Quota(np.arange(40) // 2, 1)])
    with pytest.warns(sk.SubmodkitWarning, match="offered a set that exceeds the quota limit"):
        assert len(sk.maximize(problem, sk.Auto(0.05)).selected) == 8


def test_a_solvers_bound_is_named_in_the_certificate():
    class Claiming(Solver):
        def start(self, run, effort):
            run.offer([0])
            run.offer_bound(1000)

        def improve(self, run, effort):
            return True

    function = Solving()
    function.solver = Claiming
    assert sk.maximize(sk.Problem(function, 8)).assumption == "the claims of Claiming are true"


@pytest.mark.parametrize("size", [6, 40])
def test_the_check_finds_a_cut_below_f(size):
    function = Bounded(MATRIX[:size])
    check_methods(function, steps=8)
    function.share = 0.8
    with pytest.raises(OracleError, match="a cut lies below f"):
        check_methods(function)


def test_the_check_finds_a_broken_constraint_and_a_false_bound():
    check_methods(Solving())
    with pytest.raises(OracleError, match="FirstOnes offered a set that misses a minimum"):
        check_methods(Solving({"minimums"}))
    function = Solving()
    function.solver = type("Low", (Solver,), {"start": lambda self, run, _: run.offer_bound(1)})
    with pytest.raises(OracleError, match="Low offered the bound 1"):
        check_methods(function, 3)


def test_a_malformed_cut_is_refused():
    function = Bounded(MATRIX)
    function.share = math.nan
    with pytest.raises(sk.InputError, match="a cut of Prices must be a finite constant and 40"):
        sk.maximize(sk.Problem(function, 8))


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize("wrap", ["alone", "in a sum"])
def test_a_cut_below_the_answer_withdraws_every_claim(wrap, algorithm):
    class Tangent(OwnFunction):
        def linear_bound(self, point):
            return 0.0, np.zeros(self.n)

    low = Bounded(MATRIX[:18])
    low.share = 0.0
    for function, name in (low, "Prices"), (Tangent(MATRIX[:18]), "Tangent.linear_bound"):
        function = function if wrap == "alone" else function + fn.Modular(MATRIX[:18, 0])
        with pytest.warns(sk.SubmodkitWarning, match=f"a cut of {name} lies below f"):
            result = sk.maximize(sk.Problem(function, 5), algorithm)
        assert result.upper_bound is None and "optimal" not in result.certificate


class Falling(sk.SetFunction):
    """Every pick costs its number and one more."""

    n = 5
    fills_limits = True
    criterion = sk.Criterion("price", "thrift", lambda picks: sum(picks + 1.0), lambda f: -f)

    def start(self):
        return fn.Modular(-1.0 - np.arange(5)).start()


def test_a_function_of_ones_own_fills_its_limits_and_names_its_criterion():
    result = sk.maximize(sk.Problem(Falling(), sk.Quota([0, 0, 0, 1, 1], [2, 1])))
    assert sorted(result.selected) == [0, 1, 3]
    assert (result.loss, result.loss_name) == (7, "price")


def test_a_swap_fits_only_if_it_keeps_the_minimums():
    quota = sk.Quota([0, 0, 1, 1, 1], 3, at_least=1)
    picks = Run(sk.Problem(Falling(), [3, quota])).selection()
    for element in (0, 2, 3):
        picks.add(element)
    assert picks.fits(range(5), instead_of=0).tolist() == [False, True, False, False, False]
    assert picks.fits(range(5), instead_of=2).tolist() == [False, True, False, False, True]


@pytest.mark.parametrize("check", [check_methods, check_oracle])
def test_a_tangent_that_is_a_little_too_low_is_found(check):
    class Roots(fn.FromCallable):
        share = 1.0

        def linear_bound(self, point):
            slope = 0.5 / np.sqrt(point.sum() + 0.01)
            return self.share * 0.25 / slope, np.full(self.n, self.share * slope)

    function = Roots(lambda picks: np.sqrt(len(picks)), 6)
    check(function)
    function.share = 0.999
    with pytest.raises(OracleError, match="linear_bound is wrong"):
        check(function)
