"""Every form of rows and of precomputed distances, against scipy and against a plain matrix."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import submodkit as sk
from submodkit._base import thresholds
from submodkit._data import distances as module
from submodkit._data.distances import Distances


@pytest.mark.parametrize("packed_from", [0, 1])
def test_jaccard_on_bits_and_on_sparse_rows(engine, packed_from, monkeypatch):
    monkeypatch.setattr(thresholds, "PACKED_BITS_FROM", packed_from)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(40, 131)) * (rng.random((40, 131)) < 0.1)
    rows[:2] = 0
    expected = cdist(rows != 0, rows[:25] != 0, "jaccard")
    for form in (rows, rows != 0, np.asfortranarray(rows), sparse.coo_array(rows)):
        assert (Distances(form, "jaccard", rows[:25]).block() == expected).all()


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan", "haversine"])
def test_one_read_of_the_clients_gives_the_very_distances_of_tiles(metric, monkeypatch):
    monkeypatch.setattr(thresholds, "COMPILE_DENSE_FROM", 1)
    monkeypatch.setattr(thresholds, "STREAM_CLIENTS_FROM", 1)
    monkeypatch.setattr(module, "_PANEL_ENTRIES", 20)
    monkeypatch.setattr(module, "_TASK", 1)
    rng = np.random.default_rng(0)
    points = rng.normal(size=(203, 2 if metric == "haversine" else 5))
    points[[3, 100]] = 0
    points[9] = points[4]
    for form in (points, np.asfortranarray(points), points.round().astype(int)):
        distances = Distances(form, metric)
        for rows, clients in ((np.arange(21), slice(None)), (np.array([7]), np.arange(9, 200, 2))):
            block = distances.block(rows, clients)
            found = distances.nearest(rows, clients=clients)
            assert (found.costs[0] == block.min(axis=0)).all()
            assert (found.who == block.argmin(axis=0)).all()


@pytest.mark.parametrize("stored", ["dense", "sparse"])
def test_every_scan_passes_over_unreachable_pairs(stored, engine):
    rng = np.random.default_rng(0)
    matrix = np.where(rng.random((20, 30)) < 0.3, rng.integers(5, size=(20, 30)), np.inf)
    matrix[19] = 9
    places = np.isfinite(matrix).nonzero()
    given = matrix if stored == "dense" else sparse.coo_array((matrix[places], places)).tocsc()
    distances = Distances(given, "precomputed")
    assert distances.reach == 9 and not distances.complete
    assert (distances.listed is None) == (stored == "dense")
    rows = rng.permutation(19)[:6]
    clients = rng.integers(30, size=40)
    part = matrix[np.ix_(rows, clients)]
    assert (distances.block(rows, clients) == part).all()
    found = distances.nearest(rows, 2, clients)
    assert (found.costs == np.sort(part, axis=0)[:2]).all()
    assert (found.who == np.where(np.isinf(part).all(axis=0), -1, part.argmin(axis=0))).all()
    listed = distances.shortlist(rows, np.full(40, 3.0), np.ones(40), clients)
    positions, columns, lengths = listed.entries(np.arange(6))
    assert len(lengths) == (part < 3).sum() and (part[positions, columns] == lengths).all()
    levels = np.full(30, 7.0)
    saved = np.maximum(7 - matrix[rows], 0)
    assert (distances.savings(rows, levels, np.ones(30)) == saved.sum(axis=1)).all()
    in_turn = distances.savings(rows, levels, np.ones(30), in_turn=True)
    assert (in_turn.cumsum() == np.maximum.accumulate(saved).sum(axis=1)).all()


def test_the_shorter_of_two_stored_routes_counts():
    routes = sparse.coo_array(([5, 2, 0, np.inf], ([0, 0, 0, 1], [1, 1, 0, 0])), (3, 2))
    assert Distances(routes, "precomputed").block().tolist() == [[0, 2], *[[np.inf] * 2] * 2]


def test_a_diagonal_that_sparse_storage_dropped_is_pointed_out():
    matrix = sparse.csr_array(np.array([[0.0, 1], [1, 0]]))
    with pytest.warns(sk.SubmodkitWarning, match=r"setdiag\(0\)"):
        assert Distances(matrix, "precomputed").block()[0, 0] == np.inf
    matrix.setdiag(0)
    assert Distances(matrix, "precomputed").block().tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, np.inf, np.inf], [2, np.inf, np.inf]], "reaches client 1 or 1 more"),
        (sparse.csr_array([[1, 2, 0]]), "reaches client 2:"),
        ([[np.inf, 1], [1, np.nan]], r"\[1, 1\] is nan"),
        ([[1, -np.inf]], r"\[0, 1\] is -inf"),
        (sparse.csr_array([[1, np.nan]]), r"\[0, 1\] is nan"),
        (sparse.csr_array([[1, -2]]), r"\[0, 1\] is -2"),
        (sparse.csr_array([[1j]]), "real matrix"),
    ],
)
def test_a_bad_matrix_is_refused_by_its_entry(matrix, message):
    with pytest.raises(sk.InputError, match=message):
        Distances(matrix, "precomputed")
