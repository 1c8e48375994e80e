import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import submodkit as sk
from submodkit.functions import _similarity, from_features

X = np.random.default_rng(0).normal(size=(50, 4))
SQUARED, COSINE = cdist(X, X, "sqeuclidean"), 1 - cdist(X, X, "cosine")
EXPECTED = {
    "euclidean": SQUARED.max() - SQUARED,
    "rbf": np.exp(-SQUARED / X.var(axis=0).sum()),
    "cosine": np.maximum(COSINE, 0),
    "squared_cosine": COSINE**2,
    "dot": X @ X.T,
}


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(_similarity, "_BLOCK_ENTRIES", 1)


@pytest.mark.parametrize("metric", EXPECTED)
@pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix])
def test_dense_and_nearest(metric, storage):
    expected = EXPECTED[metric]
    assert from_features(storage(X), metric) == pytest.approx(expected)
    nearest = expected * (expected >= np.sort(expected, axis=0)[-5])
    assert from_features(storage(X), metric, 5).toarray() == pytest.approx(nearest)


def test_callable_metric():
    similarity = from_features(X, lambda a, b: np.exp(-cdist(a, b, "cityblock")))
    assert similarity == pytest.approx(np.exp(-cdist(X, X, "cityblock")))


@pytest.mark.parametrize("metric", EXPECTED)
def test_float32_stays_float32(metric):
    assert from_features(X.astype(np.float32), metric).dtype == np.float32
    assert from_features(X.astype(np.float32), metric, 3).dtype == np.float32


def test_far_from_the_origin_and_rows_of_zeros():
    assert from_features(X + 1e8) == pytest.approx(EXPECTED["euclidean"], abs=1e-5)
    assert from_features([[0, 0], [1, 0]], "cosine").tolist() == [[0, 0], [0, 1]]


def test_identical_points_still_have_a_representative():
    function = sk.functions.FacilityLocation.from_features(np.ones((4, 2)))
    assert sk.maximize(sk.Problem(function, sk.Cardinality(2))).selected == [0]


def test_a_dense_matrix_too_large_is_refused_with_the_remedy():
    with pytest.raises(sk.InputError, match="neighbors=20"):
        from_features(np.zeros((3_000_000, 1)))


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("offset", "dtype"), [(5000, np.float32), (1.7e9, np.float64)])
def test_distances_hold_far_from_the_origin(storage, offset, dtype):
    points = np.column_stack([X[:, :2] + offset, X[:, 2:] * (X[:, 2:] > 1)]).astype(dtype)
    found = sk.functions.FacilityLocation.from_features(storage(points), "rbf", gamma=2)
    expected = np.exp(-2 * cdist(points, points, "sqeuclidean"))
    assert [found([i]) for i in range(50)] == pytest.approx(expected.sum(axis=1), rel=1e-5)


def test_float32_keeps_near_neighbours_apart_in_distant_clusters():
    points = (X + 3000 * (np.arange(50) % 2)[:, None]).astype(np.float32)
    expected = np.exp(-cdist(points, points, "sqeuclidean"))
    assert from_features(points, "rbf", gamma=1) == pytest.approx(expected, abs=1e-5)
