import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from imblearn.pipeline import Pipeline
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import submodkit as sk
from submodkit import functions as fn
from submodkit.sklearn import SubmodularSampler, SubmodularSelector

POINTS = np.array([[0.0, 1, 2, 10, 11, 12, 20, 21, 22], [1.0] * 9]).T
CLASSES = np.array([*"pqqqqqqqr"])
FRAME = pd.DataFrame(POINTS, columns=["a", "b"], index=[*"stuvwxyzA"])

OTHER_ROWS = "transform takes rows of the fitted data, and refuses any other number of rows"
FEWER_ROWS = "transform returns fewer rows than it gets"
ANY_COLUMNS = "transform takes anything aligned with the rows, such as y, and reads no values"
CANNOT_APPLY = {
    "check_fit_idempotent": OTHER_ROWS,
    "check_methods_subset_invariance": OTHER_ROWS,
    "check_methods_sample_order_invariance": FEWER_ROWS,
    "check_transformer_data_not_an_array": FEWER_ROWS,
    "check_transformer_general": FEWER_ROWS,
    "check_estimators_nan_inf": ANY_COLUMNS,
    "check_fit2d_predict1d": ANY_COLUMNS,
    "check_n_features_in_after_fitting": ANY_COLUMNS,
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [SubmodularSelector, SubmodularSampler])
def test_estimator_checks(kind):
    results = check_estimator(kind(3, algorithm="uc"), on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert len(results) > 30
    assert set(failed) == (set(CANNOT_APPLY) if kind is SubmodularSelector else set()), failed


def test_distances_representatives_and_counts():
    selector = SubmodularSelector(3).fit(POINTS)
    assert selector.selected_[selector.labels_].tolist() == [1, 1, 1, 4, 4, 4, 7, 7, 7]
    assert selector.distances_ == pytest.approx([1, 0, 1] * 3)
    assert selector.counts_.tolist() == [3, 3, 3]
    assert selector.mean_distance_ == pytest.approx(selector.result_.loss) == pytest.approx(2 / 3)
    assert selector.random_distance_ > 0.7
    for function in (fn.Centers, lambda rows: fn.Medoids(rows, "manhattan")):
        assert selector.set_params(function=function).fit(POINTS).counts_.tolist() == [3, 3, 3]
    assert selector.set_params(function=fn.FeatureBased).fit(POINTS).labels_ is None


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"metric": "precomputed"}, cdist(POINTS, POINTS)),
        ({"metric": "precomputed", "function": fn.FacilityLocation}, 30 - cdist(POINTS, POINTS)),
        ({"function": fn.Medoids, "metric": "manhattan"}, POINTS),
        ({"function": fn.Medoids, "metric": cdist}, POINTS),
        ({"function": fn.Centers}, POINTS),
        ({"function": fn.FacilityLocation}, POINTS),
        ({"metric": "rbf"}, POINTS),
        ({"metric": lambda a, b: 30 - cdist(a, b)}, POINTS),
        ({"neighbors": 3}, POINTS),
    ],
)
def test_functions_and_metrics(options, data):
    assert sorted(SubmodularSelector(3, **options).fit(data).selected_) == [1, 4, 7]


@pytest.mark.parametrize("initial", [[0], np.arange(9) == 0, FRAME.a == 0, FRAME.index[:1]])
def test_rows_that_are_already_chosen(initial):
    selected = SubmodularSelector(3).fit(FRAME, initial=initial).selected_
    assert selected[0] == 0 and sorted(selected) == [0, 4, 7]


def test_the_sampler_keeps_minimums_on_many_rows():
    rng = np.random.default_rng(0)
    rows, classes = rng.standard_normal((2500, 4)), rng.integers(10, size=2500)
    picked, kept = SubmodularSampler(300, at_least=25).fit_resample(rows, classes)
    assert len(picked) == 300 and np.bincount(kept).min() >= 25
    assert cdist(picked, rows).min(0).mean() < 0.9 * cdist(rows[:300], rows).min(0).mean()


def test_budget_quota_and_minimums():
    selector = SubmodularSelector(None, budget=3, quota={"p": 1, "q": 2, "r": 0})
    assert sorted(selector.fit(POINTS, CLASSES, [1, 9, 9, 9, 1, 9, 9, 1, 1]).selected_) == [0, 4, 7]
    selector = SubmodularSelector(3, at_least=1).fit(POINTS, pd.DataFrame(CLASSES))
    assert sorted(selector.selected_) == [0, 4, 8]


@pytest.mark.parametrize("kind", [SubmodularSelector, SubmodularSampler])
@pytest.mark.parametrize(
    ("table", "column"),
    [
        (lambda x: pd.DataFrame(x).astype({0: "int32"}), lambda y: pd.Series(y, dtype="category")),
        (lambda x: pl.DataFrame(x).cast({"column_0": pl.Int32}), pl.Series),
        (lambda x: tuple(map(tuple, x)), tuple),
        (np.ndarray.tolist, list),
        (sparse.csc_matrix, np.array),
    ],
)
def test_data_comes_back_as_it_went_in(kind, table, column):
    given = table(POINTS), column(CLASSES.tolist())
    estimator = kind(3, quota=3)
    rows, classes = estimator.fit_resample(*given)
    assert (type(rows), type(classes)) == tuple(map(type, given))
    assert list(getattr(rows, "dtypes", [])) == list(getattr(given[0], "dtypes", []))
    values = rows.toarray() if sparse.issparse(rows) else np.asarray(rows)
    assert sorted(values[:, 0]) == [1, 11, 21] and list(classes) == ["q"] * 3
    if kind is SubmodularSelector:
        assert [*map(type, estimator.transform(given))] == [*map(type, given)]


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(("data", "names"), [(FRAME, ["a", "b"]), (POINTS, ["x0", "x1"])])
def test_set_output_gives_a_frame(library, data, names):
    for steps in ([StandardScaler(with_mean=False, with_std=False)], []):
        pipeline = make_pipeline(*steps, SubmodularSelector(3))
        pipeline = clone(pipeline.set_output(transform=library.__name__))
        for rows in (pipeline.fit_transform(data), pipeline.transform(data)):
            assert isinstance(rows, library.DataFrame) and sorted(rows[names[0]]) == [1, 11, 21]
            assert [*rows.columns] == [*pipeline.get_feature_names_out()] == names
            if library is pd:
                assert sorted(rows.index) == ([*"twz"] if data is FRAME else [1, 4, 7])
        assert pipeline[-1].transform(CLASSES).tolist() == ["q"] * 3


def test_the_global_output_setting_and_labels():
    with config_context(transform_output="pandas"):
        assert isinstance(SubmodularSelector(3).fit_transform(POINTS), pd.DataFrame)
    assert sorted(SubmodularSelector(3).fit(FRAME).result_.labels) == [*"twz"]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_is_compared_by_its_embedding(library):
    frame = library.DataFrame({"name": [*"abcdefghi"], "v": POINTS.tolist()})
    selector = SubmodularSelector(3)
    assert sorted(selector.fit_transform(frame)["name"]) == [*"beh"]
    assert [*selector.get_feature_names_out()] == ["name", "v"]
    assert sorted(selector.fit(frame["v"]).selected_) == [1, 4, 7]


def test_clone_pickle_and_other_rows():
    selector = clone(SubmodularSelector(3)).fit(FRAME)
    assert sorted(pickle.loads(pickle.dumps(selector)).transform(FRAME).index) == [*"twz"]
    with pytest.raises(NotFittedError):
        clone(selector).transform(FRAME)
    with pytest.raises(sk.InputError, match="fitted on 9 rows"):
        selector.transform(FRAME[:3])


@pytest.mark.parametrize("state", [np.random.RandomState, np.random.default_rng])
def test_random_states(state):
    def picks(seed):
        selector = SubmodularSelector(4, algorithm="random", random_state=state(seed))
        return selector.fit(POINTS).selected_.tolist()

    assert picks(0) == picks(0) != picks(1)


def test_the_sampler_thins_only_the_training_rows_of_a_pipeline():
    points = np.random.default_rng(0).normal(size=(60, 2)) + 9 * (np.arange(60) % 3)[:, None]
    classes = np.arange(60) % 3
    steps = [
        ("scale", StandardScaler()),
        ("thin", SubmodularSampler(None, budget=1, algorithm="uc")),
        ("model", KNeighborsClassifier(1)),
    ]
    search = GridSearchCV(Pipeline(steps), {"thin__budget": [1, 3]}, cv=2, error_score="raise")
    with config_context(enable_metadata_routing=True):
        search.fit(points, classes, costs=np.ones(60))
    assert search.predict(points).tolist() == classes.tolist()
    best = search.best_estimator_
    assert best["model"].n_samples_fit_ == len(best["thin"].sample_indices_) == 3


def test_a_series_in_another_order_gets_a_message():
    costs, classes = pd.Series(1.0, FRAME.index), pd.Series(CLASSES, FRAME.index)
    selector = SubmodularSelector(3, budget=3, quota=3)
    selector.fit_resample(FRAME, classes, costs)
    selector.fit_resample(FRAME, classes.reset_index(drop=True), costs.to_numpy())
    for name, call in (
        ("costs", lambda: selector.fit(FRAME, classes, costs[::-1])),
        ("y", lambda: selector.fit(FRAME, classes[::-1], costs)),
        ("y", lambda: SubmodularSampler(3).fit_resample(FRAME, classes[::-1])),
        ("transform", lambda: selector.transform(classes[::-1])),
    ):
        with pytest.warns(sk.SubmodkitWarning, match=f"{name} are in different orders"):
            call()


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"y": CLASSES[:8]}, "y has 8"),
        ({}, {"y": iter(CLASSES)}, "y must have an entry"),
        ({}, {"X": pl.LazyFrame(POINTS)}, "collect"),
        ({}, {"X": FRAME.assign(c="text")}, "not numbers: 'c'"),
        ({}, {"X": pl.DataFrame({"a": range(9), "t": CLASSES})}, "not numbers: 't'"),
        ({}, {"X": FRAME, "initial": pd.Index([0])}, "label in initial"),
        ({}, {"X": FRAME.assign(c=np.nan)}, "NaN"),
        ({}, {"initial": [9]}, "initial"),
        ({"budget": 1}, {}, "costs"),
        ({"budget": 1}, {"costs": [1]}, "costs has 1"),
        ({"quota": 1}, {"y": None}, "classes"),
        ({"random_state": "0"}, {}, "random_state"),
        ({"function": "medoids"}, {}, "function must be"),
        ({"function": fn.Medoids, "neighbors": 3}, {}, "neighbors"),
    ],
)
def test_bad_input_is_refused_before_solving(options, arguments, message, monkeypatch):
    monkeypatch.setattr("submodkit.sklearn.maximize", None)
    with pytest.raises(sk.InputError, match=message):
        SubmodularSelector(3, **options).fit_resample(**{"X": POINTS, "y": CLASSES, **arguments})


def test_the_sampler_says_why_no_precomputed_estimator_can_follow():
    distances = cdist(POINTS, POINTS)
    labels = np.arange(len(POINTS)) % 2
    sampler = SubmodularSampler(2, metric="precomputed")
    with pytest.warns(sk.SubmodkitWarning, match=r"next step.*X\[rows\]\[:, rows\]"):
        kept, _ = sampler.fit_resample(distances, labels)
    rows = sampler.selected_
    np.testing.assert_array_equal(kept, distances[rows])
    model = KNeighborsClassifier(1, metric="precomputed").fit(
        distances[rows][:, rows], labels[rows]
    )
    assert model.predict(distances[:, rows]).tolist() == labels[rows[sampler.labels_]].tolist()
