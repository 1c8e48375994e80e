"""scikit-learn estimators that select rows of a data set.

They need scikit-learn, which the extra `sklearn` installs.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from submodkit import functions as fn
from submodkit._base import alignment, checks
from submodkit._base.arrays import Indices
from submodkit._base.errors import InputError, import_extra, warn
from submodkit._base.frames import embedding_or_self
from submodkit._model.constraints import Cardinality, Knapsack, Quota
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason
from submodkit._solve.maximize import maximize
from submodkit.functions._similarity import Metric
from submodkit.sklearn import _rows

import_extra("sklearn", "sklearn")

from sklearn import get_config  # noqa: E402
from sklearn.base import BaseEstimator, OneToOneFeatureMixin  # noqa: E402
from sklearn.utils import TransformerTags  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["SubmodularSampler", "SubmodularSelector"]

_ONLY_SIMILARITIES = ("rbf", "squared_cosine", "dot")


class _WrongTypeError(InputError, TypeError):
    """scikit-learn's callers expect a `TypeError` for data that is not numbers."""


class _RowEstimator(OneToOneFeatureMixin, BaseEstimator):  # type: ignore[misc]
    def __init__(
        self,
        k: int | None = 10,
        function: Callable[..., SetFunction] | None = None,
        *,
        metric: Metric | None = None,
        neighbors: int | None = None,
        budget: float | None = None,
        quota: int | Mapping[Any, int] | None = None,
        at_least: int | Mapping[Any, int] | None = None,
        algorithm: str = "auto",
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    ) -> None:
        self.k = k
        self.function = function
        self.metric = metric
        self.neighbors = neighbors
        self.budget = budget
        self.quota = quota
        self.at_least = at_least
        self.algorithm = algorithm
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, costs: Any = None, initial: Any = None) -> Self:
        """Select rows of X, and return the fitted estimator.

        Args:
            X: An array, a sparse matrix, or a pandas or polars data frame. If one column of a frame
                holds vectors, the rows are compared by that column alone.
            y: The class of each row. It is needed only for `quota` and `at_least`.
            costs: The cost of each row. It is needed only for `budget`.
            initial: The rows that are already chosen, as positions, as a boolean mask, or as part
                of a pandas frame's index. They count against the limits.
        """
        data = self._validated(X)
        count = data.shape[0]
        labels = _rows.labels_of(X)
        constraints = self._constraints(y, costs, count, labels)
        chosen = _rows.positions(initial, count, labels)
        seed = _seed(self.random_state)
        function = self._function(data)
        alignment.note(function, function, X=labels)  # which gives the result its labels
        result = maximize(Problem(function, constraints), self.algorithm, initial=chosen, seed=seed)
        if result.stop_reason is StopReason.INTERRUPTED:
            raise KeyboardInterrupt  # or a grid search could not be stopped
        self.result_ = result
        self.selected_ = np.array(result.selected, np.intp)
        self._row_count = count
        self._row_labels = labels
        self._measure(function, data, len(chosen), seed)
        return self

    def fit_resample(
        self, X: Any, y: Any, costs: Any = None, initial: Any = None
    ) -> tuple[Any, Any]:
        """Call `fit`, and return the selected rows of X and of y in their original types."""
        if y is not None:
            _rows.require_aligned(
                y, "y", _rows.count(X, "X"), None if self._by_class else _rows.labels_of(X)
            )
        self.fit(X, y, costs, initial)
        return _rows.take(X, self.selected_), None if y is None else _rows.take(y, self.selected_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = not tags.input_tags.pairwise
        tags.target_tags.required = self._by_class
        return tags

    def _validated(self, X: Any) -> Any:
        """Return the numbers that rows are compared by, and note the names of the columns."""
        embedding = embedding_or_self(X, "X")
        options: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
        try:
            if embedding is X:
                return validate_data(self, X, **options)
            is_table = len(getattr(X, "shape", ())) == 2
            validate_data(self, X if is_table else embedding, skip_check_array=True)
            return check_array(embedding, input_name="X", **options)
        except (ValueError, TypeError) as error:
            kind = _WrongTypeError if isinstance(error, TypeError) else InputError
            odd = _rows.odd_columns(X) if embedding is X else ""
            raise kind(f"{odd}{error}") from None

    @property
    def _by_class(self) -> bool:
        return self.quota is not None or self.at_least is not None

    def _constraints(self, y: Any, costs: Any, count: int, labels: Any) -> list[Any]:
        if (self.budget is None) != (costs is None):
            raise InputError(
                "budget and fit(X, costs=...) go together; give both or neither. In a pipeline, "
                "costs need sklearn.set_config(enable_metadata_routing=True)"
            )
        found: list[Any] = [] if self.k is None else [Cardinality(self.k)]
        if self.budget is not None:
            _rows.require_aligned(costs, "costs", count, labels)
            found.append(Knapsack(_rows.flat(costs), self.budget))
        if self._by_class:
            if y is None:
                raise InputError("quota and at_least need the classes: call fit(X, y)")
            _rows.require_aligned(y, "y", count, labels)
            most = np.inf if self.quota is None else self.quota
            found.append(
                Quota(_rows.flat(y), most, at_least=0 if self.at_least is None else self.at_least)
            )
        return found

    def _function(self, data: Any) -> Any:
        kind: Any = self.function
        if kind is None:
            similar = callable(self.metric) or self.metric in _ONLY_SIMILARITIES
            kind = fn.FacilityLocation if similar or self.neighbors is not None else fn.Medoids
        if not callable(kind):
            raise InputError(
                "function must be a class such as submodkit.functions.FeatureBased, or a "
                f"callable; got {kind!r}"
            )
        by_distance = _takes_distances(kind)
        if self.neighbors is not None and (by_distance or self.metric == "precomputed"):
            raise InputError(
                "neighbors applies only to similarities that are computed from X, and not to "
                "distances or to metric='precomputed'; leave it out"
            )
        if by_distance:
            return kind(data, self.metric or "euclidean")
        if hasattr(kind, "from_features") and self.metric != "precomputed":
            return kind.from_features(data, self.metric, self.neighbors)
        return kind(data)

    def _measure(self, function: Any, data: Any, given: int, seed: int | None) -> None:
        self.labels_ = self.distances_ = self.counts_ = None
        self.mean_distance_ = self.random_distance_ = None
        picks = self.selected_
        if not len(picks) or not (
            isinstance(function, fn.Medoids) or _takes_distances(self.function)
        ):
            return
        if not isinstance(function, fn.Medoids):
            function = fn.Medoids(data, self.metric or "euclidean")
        representatives, self.distances_ = function.assign(picks)
        order = np.argsort(picks)
        self.labels_ = order[np.searchsorted(picks, representatives, sorter=order)]
        self.counts_ = np.bincount(self.labels_, minlength=len(picks))
        self.mean_distance_ = float(self.distances_.mean())
        rng = np.random.default_rng(seed)
        free = np.delete(np.arange(function.n), picks[:given])
        drawn = np.concatenate([picks[:given], rng.choice(free, len(picks) - given, replace=False)])
        self.random_distance_ = float(function.assign(drawn)[1].mean())


class SubmodularSelector(_RowEstimator):
    """Select representative rows of an array, a sparse matrix, or a pandas or polars data frame.

    It wraps `submodkit.maximize` as a scikit-learn transformer. By default it chooses the k rows
    that minimise the mean distance from every row to its nearest pick.

    Args:
        k: The largest number of rows to select, or `None` for no such limit.
        function: The objective: a class from `submodkit.functions`, or any callable that takes X
            and returns a `SetFunction`. The default is `Medoids`. It is `FacilityLocation` instead
            if you give `neighbors`, or a `metric` that is a callable, `"rbf"`, `"squared_cosine"`
            or `"dot"`.
        metric: How rows are compared. It names a distance for `Medoids`, `Centers` and
            `Dispersion`, and a similarity for the classes that have `from_features`. With
            `"precomputed"`, X is itself the matrix of distances or similarities.
        neighbors: If given, only the similarities of each row to this many nearest rows are kept,
            as in `submodkit.functions.from_features`.
        budget: The largest total cost of the selected rows. Pass the rows' `costs` to `fit`.
        quota: The largest number of rows from each class in y. Give one number, or a mapping from
            class to number.
        at_least: The smallest number of rows from each class in y, in the same forms as `quota`.
        algorithm: The name of an algorithm of `submodkit.maximize`.
        random_state: A seed, a numpy `RandomState` or `Generator`, or `None` for fresh randomness.

    Attributes:
        selected_: The positions of the selected rows, in the order in which they were picked.
        result_: The whole `Result`, with its certificate.
        labels_: For each row, the index in `selected_` of its nearest pick. This attribute and
            those below are `None` unless the function is `Medoids`, `Centers` or `Dispersion`.
        distances_: Each row's distance to its nearest pick.
        counts_: For each pick, the number of rows to which it is the nearest pick.
        mean_distance_: The mean of `distances_`.
        random_distance_: For comparison, the mean distance that one random selection of the same
            size achieves.

    Cost:
        `fit` costs as much as building the function and maximising it. With n rows and d columns,
        assigning the rows to their picks takes another O(n · k · d) time. `Medoids` needs memory
        linear in the data, but a similarity matrix needs O(n²) unless you give `neighbors`.

    Examples:
        >>> from submodkit.sklearn import SubmodularSelector
        >>> X = np.array([[0.0], [1.0], [2.0], [10.0], [12.0], [14.0]])
        >>> selector = SubmodularSelector(k=2)
        >>> sorted(selector.fit_transform(X).tolist())
        [[1.0], [12.0]]
        >>> selector.counts_.tolist(), selector.mean_distance_
        ([3, 3], 1.0)
    """

    def transform(self, X: Any) -> Any:
        """Return the selected rows of X.

        X must be the data that was fitted, or other data with the same rows in the same order, such
        as y.
        """
        check_is_fitted(self, "selected_")
        if _rows.is_bundle(X, self._row_count):
            return tuple(map(self.transform, X))
        count = _rows.count(X, "X")
        if count != self._row_count:
            raise InputError(
                f"the selector was fitted on {self._row_count} rows, got {count}; "
                "it selects rows of that data, so fit it again for other data"
            )
        _rows.require_aligned(X, "the data to transform", count, self._row_labels)
        return self._selected_rows(X)

    def fit_transform(self, X: Any, y: Any = None, costs: Any = None, initial: Any = None) -> Any:
        """Call `fit`, and return the selected rows of X."""
        self.fit(X, y, costs, initial)
        return self._selected_rows(X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the type that `transform` returns.

        With `"pandas"` or `"polars"` it returns a data frame, and with `"default"` it keeps the
        type of its input. Data with a different number of columns from the fitted data, such as y,
        always keeps its type.
        """
        # scikit-learn's own mixin would give the few selected rows the index of all rows.
        if transform not in (None, "default", "pandas", "polars"):
            raise InputError(
                f"transform must be 'default', 'pandas' or 'polars', got {transform!r}"
            )
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}  # `clone` keeps this name
        return self

    def _selected_rows(self, X: Any) -> Any:
        rows = _rows.take(X, self.selected_)
        own = getattr(self, "_sklearn_output_config", {})
        library = own.get("transform", get_config()["transform_output"])
        if library == "default" or np.shape(rows)[1:] != (self.n_features_in_,):
            return rows
        return _rows.as_frame(rows, library, self.get_feature_names_out(), self.selected_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags(preserves_dtype=["float64", "float32"])
        return tags


class SubmodularSampler(_RowEstimator):
    """Reduce a training set to representative rows, inside an imbalanced-learn `Pipeline`.

    Such a pipeline applies a sampler while it fits, and skips the sampler when it predicts. This
    class has the same arguments and attributes as `SubmodularSelector`, but no `transform`. A
    pipeline passes `costs` and `initial` on to it only if scikit-learn's `enable_metadata_routing`
    is set.

    Cost:
        Time and memory are the same as for `SubmodularSelector`.

    Examples:
        >>> from submodkit.sklearn import SubmodularSampler
        >>> X = np.array([[0.0], [1.0], [2.0], [3.0], [4.0], [20.0]])
        >>> y = np.array([0, 0, 0, 0, 0, 1])
        >>> X_small, y_small = SubmodularSampler(k=None, quota=1).fit_resample(X, y)
        >>> sorted(zip(X_small[:, 0].tolist(), y_small.tolist()))
        [(2.0, 0), (20.0, 1)]
    """

    # Requested here, since `set_fit_resample_request` exists only if imblearn is imported first.
    __metadata_request__fit: ClassVar = {"costs": True, "initial": True}
    __metadata_request__fit_resample: ClassVar = {"costs": True, "initial": True}

    def fit_resample(
        self, X: Any, y: Any, costs: Any = None, initial: Any = None
    ) -> tuple[Any, Any]:
        """Call `fit`, and return the selected rows of X and of y in their original types."""
        resampled = super().fit_resample(X, y, costs, initial)
        if self.metric == "precomputed":
            warn(
                "the selected rows keep all their columns, so the next step of a pipeline cannot "
                "use a precomputed metric or kernel. (The columns cannot be dropped, because a "
                "pipeline skips samplers when it predicts.) Instead, set rows = sampler.fit(X, "
                "y).selected_, fit the estimator on X[rows][:, rows], and predict from X_test[:, "
                "rows]"
            )
        return resampled

    @property
    def sample_indices_(self) -> Indices:
        """`selected_`, under the name that imbalanced-learn's samplers use."""
        return self.selected_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "sampler"
        return tags


def _takes_distances(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, fn.Medoids | fn.Centers | fn.Dispersion)


def _seed(state: Any) -> int | None:
    if isinstance(state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(state.bytes(4))
    return None if state is None else checks.whole_number(state, "random_state")
