"""Any sequence of adds and removes agrees with the plain formula."""

import numpy as np
import pytest
from scipy import sparse

import submodkit as sk
from submodkit import functions as fn
from submodkit._model.state import RebuiltState, reversible
from tests.functions.test_formulas import CASES, M, W

SIGNED = np.array([3.0, -1, 0, 2, -4, 1])
OTHERS = {
    "modular": (M, lambda m: fn.Modular(SIGNED), lambda s: SIGNED[s].sum()),
    "plain": (M, lambda m: fn.FromCallable(CASES["sqrt"][2], 6), CASES["sqrt"][2]),
}


def wander(state, formula, n, seed, steps=40):
    rng, members = np.random.default_rng(seed), []
    for element in rng.integers(n, size=steps).tolist():
        if element in members:
            state.remove(element)
            members.remove(element)
        else:
            state.add(element) if rng.random() < 0.8 else state.add_all(np.array([element]))
            members.append(element)
        if rng.random() < 0.3:  # questions must not be what keeps it right
            continue
        picked = rng.permutation(np.array(members, np.intp))[: rng.integers(1, n)]
        rest, value = np.setdiff1d(np.arange(n), members), formula(members)
        without = [[e for e in members if e != gone] for gone in picked]
        gains = np.array([formula([*members, e]) - value for e in rest])
        swaps = np.array([[formula([*kept, e]) - value for e in rest] for kept in without])
        swaps = swaps.reshape(len(picked), len(rest))
        close = {"abs": 1e-9, "rel": 1e-9}
        assert state.gains(rest) == pytest.approx(gains, **close)
        assert state.losses(picked) == pytest.approx(
            [value - formula(kept) for kept in without], **close
        )
        assert state.swap_gains(picked, rest) == pytest.approx(swaps, **close)
        if swaps.size:
            assert state.best_swap(picked, rest).change == pytest.approx(swaps.max(), **close)


@pytest.mark.parametrize("name", CASES | OTHERS)
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_built_in_states_go_both_ways(name, storage):
    matrix, build, formula = (CASES | OTHERS)[name]
    state = build(storage(matrix)).start()
    assert isinstance(state, sk.ReversibleState)
    wander(state, formula, 6, seed=len(name))


@pytest.mark.parametrize("density", [0.01, 0.3])
@pytest.mark.parametrize("decades", [0, 30])
def test_totals_survive_sparse_rows_and_huge_ranges(density, decades):
    """Sparse rows price swaps by another method, and a huge entry must leave no residue."""
    rng = np.random.default_rng(0)
    x = 10.0 ** rng.uniform(-decades, decades + 1, (12, 300)) * (rng.random((12, 300)) < density)
    x[:, :3] = x.max() * rng.random((12, 3)) ** (1 + 10 * decades)
    p = np.minimum(x / 8, 1)
    cases = [
        (fn.FeatureBased(sparse.csr_array(x), "log1p"), lambda s: np.log1p(x[s].sum(0)).sum()),
        (fn.ThresholdCoverage(sparse.csr_array(x), 6), lambda s: np.minimum(x[s].sum(0), 6).sum()),
        (fn.Coverage(x), lambda s: x[s].any(0).sum()),
        (fn.ProbabilisticCoverage(sparse.csr_array(p)), lambda s: (1 - (1 - p[s]).prod(0)).sum()),
    ]
    for function, formula in cases:
        wander(function.start(), formula, 12, seed=1)


class Released(sk.State):
    """Has only `gains` and `add`, and uses the new names for ends of its own."""

    losses = remove = None

    def __init__(self):
        self.best = np.zeros(M.shape[1])

    def gains(self, candidates):
        return np.maximum(M[candidates] - self.best, 0) @ W

    def add(self, element):
        self.best = np.maximum(self.best, M[element])


def test_a_state_that_only_grows_gets_the_fallback():
    class Function(sk.SetFunction):
        n, monotone, submodular, loss = 6, True, True, "mine"
        start = Released

    formula = CASES["weighted facility"][2]
    state = reversible(Released)
    assert isinstance(state, RebuiltState)
    wander(state, formula, 6, seed=0)
    result = sk.maximize(sk.Problem(Function(), sk.Cardinality(2)), "exact")
    assert result.value == max(formula([a, b]) for a in range(6) for b in range(a))
    assert result.loss is None
