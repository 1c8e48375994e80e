"""Published results, and faults that other libraries have."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits

import submodkit as sk
from submodkit import functions as fn
from submodkit._base import costs, thresholds
from tests.reference import subsets


def pick(function, k, algorithm="uc", **options):
    return sk.maximize(sk.Problem(function, [sk.Cardinality(k)]), algorithm, **options)


def test_digits_agree_with_apricot(engine):
    digits = load_digits().data
    facility = pick(fn.FacilityLocation.from_features(digits, "squared_cosine"), 100)
    assert facility.selected[:5] == [424, 615, 1545, 1385, 1482]
    assert facility.value == pytest.approx(1616.2939, abs=5e-5)
    features = pick(fn.FeatureBased(digits), 100)
    assert features.selected[:5] == [818, 1296, 732, 988, 629]
    assert features.value == pytest.approx(1337.8077, abs=5e-5)


@pytest.mark.parametrize("algorithm", ["uc", "stochastic", "sieve", "auto", "exact"])
def test_no_repeats_on_degenerate_matrices(algorithm):
    assert len(pick(fn.FacilityLocation(np.ones((6, 6))), 4, algorithm).selected) == 1
    result = pick(fn.FacilityLocation(1 - np.eye(6)), 4, algorithm)
    assert len(set(result.selected)) == len(result.selected) == 2 and result.value == 6


def test_initial_subset_with_sparse_input():
    matrix = sparse.random(40, 40, 0.2, "csr", rng=np.random.default_rng(0))
    results = [pick(fn.FacilityLocation(m), 8, initial=[7, 3]) for m in (matrix, matrix.toarray())]
    assert results[0].selected == results[1].selected and results[0].selected[:2] == [7, 3]
    assert results[0].value == pytest.approx(matrix[results[0].selected].max(axis=0).sum())


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_rank_one_kernel(kind):
    vector = np.linspace(1.1, 3.7, 30)
    kernel = np.outer(vector, vector).astype(kind)
    ridged = pick(fn.LogDeterminant(kernel), 5)
    assert ridged.selected == [29, 28, 27, 26, 25]
    assert ridged.value == pytest.approx(np.log1p((vector[-5:] ** 2).sum()), rel=1e-5)
    bare = fn.LogDeterminant(kernel, ridge=0)
    assert pick(bare, 5).selected == [29]
    assert np.isfinite(pick(bare, 30, "random").value)
    with pytest.raises(sk.InputError, match="noise="):
        fn.GaussianMutualInformation(kernel)


BUILDERS = [fn.FacilityLocation, fn.FeatureBased, fn.SaturatedCoverage, fn.GraphCut]


@pytest.mark.parametrize("entry", [np.inf, -np.inf, np.nan, -0.5])
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array, np.float32])
def test_bad_entries_are_located(entry, storage, engine):
    matrix = np.ones((40, 40))
    matrix[21, 3] = entry
    for build in BUILDERS:
        with pytest.raises(sk.InputError, match=rf"\[21, 3\] is {entry}"):
            build(storage(matrix))


def test_negative_zero_is_no_negative(engine):
    assert fn.FacilityLocation(np.array([[-0.0, 1.0]]))([0]) == 1


def test_bonus_plus_facility_location_against_brute_force():
    rng = np.random.default_rng(1)
    similarity, bonus = rng.random((9, 9)), rng.random(9)
    mixture = fn.Modular(bonus) + 0.3 * fn.FacilityLocation(similarity)
    values = {
        frozenset(s): bonus[s].sum() + 0.3 * similarity[s].max(axis=0, initial=0).sum()
        for s in subsets(9)
        if len(s) <= 3
    }
    assert pick(mixture, 3, "exact").value == pytest.approx(max(values.values()))
    greedy = pick(mixture, 3).selected
    for step in range(3):
        rest = set(range(9)) - set(greedy[:step])
        assert greedy[step] == max(rest, key=lambda e: values[frozenset([*greedy[:step], e])])


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12, 1e30])
def test_the_sketch_and_threads_change_no_pick(scale, monkeypatch):
    rng = np.random.default_rng(0)
    matrix = np.round(rng.random((300, 1100)) ** 3 + 1e-7 * rng.random((300, 1)), 7) * scale
    matrix[150:] = matrix[:150] * (1 + 1e-9 * rng.integers(-1, 2, (150, 1)))
    monkeypatch.setattr(thresholds, "COMPILE_DENSE_FROM", 1)
    expected = pick(fn.FacilityLocation(matrix), 40, sk.UCGreedy(lazy=False))
    monkeypatch.setattr(thresholds, "SKETCH_FROM", 1)
    monkeypatch.setattr(costs, "THREAD", 1000)
    function = fn.FacilityLocation(matrix)
    assert (function._hooks.rows.sketch is not None) == (scale < 1e30)
    result = pick(function, 40)
    assert (result.selected, result.gains) == (expected.selected, expected.gains)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fn.FacilityLocation([1, 2]), "2 dimension"),
        (lambda: fn.FacilityLocation([[1, 2], [1]]), "array of numbers"),
        (lambda: fn.FacilityLocation([[1, 2]], [1]), "2 entries"),
        (lambda: fn.FacilityLocation([[1e308, 1e308]]), "overflow"),
        (lambda: fn.FeatureBased([[1]], "sqr"), "did you mean 'sqrt'"),
        (lambda: fn.FeatureBased([[1]], np.log), "finite value"),
        (lambda: fn.Coverage([[0, 5]], [1, 1]), "item 5"),
        (lambda: fn.Coverage(np.array([[0, 5]])), "ambiguous"),
        (lambda: fn.Coverage(["ab"]), "set, list or array"),
        (lambda: fn.Coverage([["a"]], {}), "no entry for item 'a'"),
        (lambda: fn.ProbabilisticCoverage([[1.5]]), "at most 1"),
        (lambda: fn.GraphCut([[1, 2]]), "square"),
        (lambda: fn.LogDeterminant([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: fn.LogDeterminant([[1, 2], [2, 1]]), "semidefinite"),
        (lambda: fn.Modular([1]) + fn.Modular([1, 2]), "must have the same n"),
        (lambda: -1 * fn.Modular([1]), "non-negative"),
        (lambda: fn.FacilityLocation(sparse.csr_matrix(([1.0], [9], [0, 1]), (1, 2))), "damaged"),
        (lambda: fn.Coverage(sparse.csr_matrix(([1, 1], [9, 0], [0, 2]), (1, 2))), "damaged"),
        (lambda: fn.Coverage(sparse.csr_matrix(([1, 1], [-1, 0], [0, 2]), (1, 2))), "damaged"),
        (lambda: fn.Coverage(sparse.csr_matrix(([1, 1], [9, 0], [0, 1, 2]), (2, 2))), "damaged"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(sk.InputError, match=message):
        call()
