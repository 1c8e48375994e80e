"""A scikit-learn estimator that selects rows. Needs the extra `sklearn`."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from submodkit._base.errors import InputError, import_extra
from submodkit._model.constraints import Cardinality, Knapsack, Quota
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason
from submodkit._solve import batches as rows
from submodkit._solve.maximize import maximize
from submodkit.functions._facility import FacilityLocation
from submodkit.functions._similarity import Metric

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["SubmodularSelector"]


class SubmodularSelector(BaseEstimator):  # type: ignore[misc]
    """Select representative rows of an array, sparse matrix or DataFrame.

    Args:
        k: The most rows to select, or `None` for no such limit.
        function: A class from `submodkit.functions`, or any callable from X to a function.
            Classes that take a similarity get `from_features(X, metric, neighbors)`.
        metric: For those classes.
        neighbors: Likewise.
        budget: Limits the sum of the `costs` given to `fit`.
        quota: Limits the rows of each class in y: a number, or a mapping from class to limit.
        algorithm: As for `maximize`.
        random_state: The seed: an integer, or `None` for fresh randomness.

    Attributes:
        selected_: The positions of the selected rows, in pick order.
        result_: The whole `Result`, with its certificate.
    """

    def __init__(
        self,
        k: int | None = 10,
        function: Callable[..., SetFunction] = FacilityLocation,
        *,
        metric: Metric | None = None,
        neighbors: int | None = None,
        budget: float | None = None,
        quota: int | Mapping[Any, int] | None = None,
        algorithm: str = "auto",
        random_state: int | None = 0,
    ) -> None:
        self.k = k
        self.function = function
        self.metric = metric
        self.neighbors = neighbors
        self.budget = budget
        self.quota = quota
        self.algorithm = algorithm
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, costs: Any = None) -> Self:
        """Select rows of X. `y` is needed for a `quota`, and `costs` for a `budget`."""
        if (self.budget is None) != (costs is None):
            raise InputError("budget and fit(X, costs=...) go together; give both or neither")
        if self.quota is not None and y is None:
            raise InputError("a quota needs the classes: call fit(X, y)")
        if not callable(self.function):
            raise InputError(
                "function must be a class such as submodkit.functions.FeatureBased, or a "
                f"callable; got {self.function!r}"
            )
        try:
            data = validate_data(self, X, accept_sparse="csr", dtype=[np.float64, np.float32])
        except ValueError as error:
            raise InputError(str(error)) from None
        constraints: list[Any] = [] if self.k is None else [Cardinality(self.k)]
        if self.budget is not None:
            constraints.append(Knapsack(costs, self.budget))
        if self.quota is not None:
            constraints.append(Quota(y, self.quota))
        if hasattr(self.function, "from_features"):
            function = self.function.from_features(data, self.metric, self.neighbors)
        else:
            function = self.function(data)
        problem = Problem(function, constraints)
        result = maximize(problem, self.algorithm, seed=self.random_state)
        if result.stop_reason is StopReason.INTERRUPTED:
            raise KeyboardInterrupt  # or a grid search could not be stopped
        self.result_, self.selected_ = result, np.array(result.selected, np.intp)
        self._row_count = data.shape[0]
        return self

    def transform(self, X: Any) -> Any:
        """Return the selected rows of the fitted data, or of anything aligned with it."""
        check_is_fitted(self, "selected_")
        if rows.count(X) != self._row_count:
            raise InputError(
                f"the selector was fitted on {self._row_count} rows, got {rows.count(X)}; "
                "it selects rows of that data, so fit it again for other data"
            )
        return rows.take(X, self.selected_)

    def fit_transform(self, X: Any, y: Any = None, costs: Any = None) -> Any:
        """Fit, and return the selected rows of X."""
        return self.fit(X, y, costs).transform(X)

    def fit_resample(self, X: Any, y: Any, costs: Any = None) -> tuple[Any, Any]:
        """Fit, and return the selected rows of X and of y."""
        return self.fit_transform(X, y, costs), self.transform(y)
