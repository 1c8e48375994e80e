"""Conditional gain and mutual information against their definitions."""

import numpy as np
import pytest

import submodkit as sk
from submodkit import functions as fn
from submodkit.testing import check_oracle
from tests.functions.walks import check_cuts, check_walk

RNG = np.random.default_rng(0)
M = RNG.random((6, 5)) * (RNG.random((6, 5)) < 0.7)
# With a query: whether it is declared monotone, and submodular.
FUNCTIONS = {
    "coverage": (lambda: fn.Coverage(M > 0.4), True, True),
    "chances": (lambda: fn.ProbabilisticCoverage(M), True, True),
    "facility": (lambda: fn.FacilityLocation(M), True, True),
    "medoids": (lambda: fn.Medoids(M), True, True),
    "roots": (lambda: fn.FeatureBased(M), True, True),
    "sum": (lambda: fn.FeatureBased(M, "ratio") + 2 * fn.Modular(M[:, 0]), True, True),
    "cut": (lambda: fn.GraphCut(M @ M.T, 1.0), False, True),
    "threshold": (lambda: fn.ThresholdCoverage(M), True, False),
    "own curve": (lambda: fn.FeatureBased(M, np.tanh), True, False),
    "volume": (lambda: fn.LogDeterminant(M @ M.T), True, False),
    "plain": (lambda: fn.FromCallable(lambda s: 3 + min(len(s), 4), 6), True, False),
}


def definition(f, query, private):
    def plain(s):
        gain = f([*s, *private]) - f(private)
        return gain if query is None else gain + f(query + private) - f([*s, *query, *private])

    return plain


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("query", "private"), [(None, [1, 1, 4]), ([0, 3], [3])])
def test_definition_declarations_and_bounds(name, query, private):
    build, *declared = FUNCTIONS[name]
    f = build()
    function, plain = fn.Information(f, query=query, private=private), definition(f, query, private)
    expected = [f.monotone, f.submodular] if query is None else declared
    assert [function.monotone, function.submodular] == expected
    check_walk(function, plain, steps=4)
    values = np.array([plain([e for e in range(6) if bits >> e & 1]) for bits in range(64)])
    for axis in range(6):
        gains = np.diff(values.reshape([2] * 6), axis=axis)
        assert not function.monotone or gains.min() > -1e-12
        rises = [np.diff(gains, axis=other).max() for other in range(axis)]
        assert not function.submodular or max(rises, default=0) < 1e-12
    result = sk.maximize(sk.Problem(function, [sk.Cardinality(2)]))
    optimum = values[np.bitwise_count(np.arange(64)) <= 2].max()
    assert result.value == pytest.approx(optimum) and result.upper_bound >= optimum - 1e-12


@pytest.mark.parametrize(
    ("name", "query"),
    [(name, None) for name in ("coverage", "chances", "roots", "cut")]
    + [("volume", [0]), ("volume", [0, 1, 2, 3]), ("own curve", [0])],
)
def test_envelopes_are_passed_on(name, query):
    f = FUNCTIONS[name][0]()
    check_cuts(fn.Information(f, query, [4, 5]), definition(f, query, [4, 5]), limit=2)


def test_it_passes_the_conformance_check():
    check_oracle(fn.Information(fn.FeatureBased(M[:4]), [0], [1]))


def test_a_threshold_shows_why_not_every_function_stays_submodular():
    function = fn.Information(fn.ThresholdCoverage(np.ones((3, 1)), 2), query=[2])
    assert (function([0]), function([1]), function([0, 1])) == (0, 0, 1)


def test_nothing_is_declared_where_the_difference_drowns():
    function = fn.Information(fn.Coverage([[0, 1], [1]], [1e30, 1]), query=[1])
    assert not function.monotone and not function.submodular


def test_a_huge_query_does_not_hide_that_the_other_elements_drown():
    covers = fn.Coverage([[0, 1], [1, 2]], [1e30, 1, 1e11])
    assert not fn.Information(covers, query=[0]).submodular
    covers = fn.Coverage([[0, 1], [1, 2]], [1e30, 1, 100])
    assert fn.Information(covers, query=[0]).submodular


def test_bad_arguments():
    with pytest.raises(sk.InputError, match="needs a SetFunction"):
        fn.Information(len, private=[0])
    with pytest.raises(sk.InputError, match="query holds 9"):
        fn.Information(fn.Modular([1]), query=[9])


def test_a_huge_term_that_cancels_drowns_no_other():
    both = fn.Modular([1e22, 0, 1e22]) + fn.Coverage([{0}, {1}, {0}], weights=[3.0, 1.0])
    shared = fn.Information(both, query=[2])
    assert shared([0]) == 3 and shared.start().gains(np.array([0, 1])).tolist() == [3, 0]
