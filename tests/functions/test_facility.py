"""Facility location's states, search and bound against the formula written plainly."""

import numpy as np
import pytest
from scipy import sparse

from submodkit import functions as fn


def random_facility(rng, n, width, storage, conditioned):
    """Return the function, and its weighted worth of each candidate to each client."""
    matrix = rng.integers(0, 9, (n, width)) * (rng.random((n, width)) < 0.6) * rng.choice([1, 0.37])
    weights, worth, options = rng.integers(0, 4, width), matrix.copy(), {}
    if conditioned:
        options = {"private": [0], "query": [1, 2, 3]}
        worth = np.maximum(np.minimum(matrix, matrix[1:4].max(axis=0)) - matrix[0], 0)
        worth[1:4] = 0
    return fn.FacilityLocation(storage(matrix), weights, **options), worth * weights


@pytest.mark.parametrize("conditioned", [False, True])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_any_sequence_of_adds_and_removes(storage, conditioned, engine):
    rng = np.random.default_rng(0)
    function, worth = random_facility(rng, 12, 15, storage, conditioned)

    def value(picks):
        return worth[[*picks]].max(axis=0, initial=0).sum()

    state, held = function.start(), set()
    for element in rng.integers(0, 12, 60).tolist():
        (state.remove if element in held else state.add)(element)
        held ^= {element}
        picked, others = np.array([*held][1:], int), np.array([*{*range(12)} - held], int)
        now = value(held)
        assert state.gains(others) == pytest.approx([value(held | {e}) - now for e in others])
        assert state.losses(picked) == pytest.approx([now - value(held - {p}) for p in picked])
        swaps = [value(held - {p} | {e}) - now for p in picked for e in others]
        assert state.swap_gains(picked, others).ravel() == pytest.approx(swaps, abs=1e-9)
