"""Notice pandas data whose labels say that matching by position pairs the wrong entries.

Functions and constraints note the labels of their elements, so that whatever joins them can
compare those. Nothing is reordered: `selected` must stay positions in what the user passed.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from submodkit._base.errors import warn


class _Order(NamedTuple):
    source: str
    labels: Any  # a pandas Index


def note(owner: object, *parts: object, **by_element: object) -> None:
    """Compare data that has an entry for each element, and keep its labels with `owner`.

    `parts` are functions and constraints, which bring the labels noted for them.
    """
    if "pandas" not in sys.modules:  # then there are no labels
        return
    orders = [getattr(part, "_row_order", None) for part in parts]
    orders += [_order(values, name) for name, values in by_element.items()]
    if (order := _compared(orders)) is not None and owner is not None:
        object.__setattr__(owner, "_row_order", order)


def note_labels(function: object, /, **data: object) -> None:
    """Give a function of your own the labels of the pandas data that it was built from.

    Call it in `__init__`. Results then name the picks by those labels, and a `Problem` warns if
    the data of a constraint has the same labels in another order. Nothing is reordered.

    Args:
        function: The function that is being built.
        **data: The arguments that have a row or an entry for each element, under the names that a
            warning should use. Anything but a pandas frame or series is ignored.

    Cost:
        It takes O(n) time to compare two indexes of n labels, and keeps a reference to one.

    Examples:
        >>> import pandas as pd
        >>> from submodkit.extend import note_labels
        >>> scores = pd.Series([1.0, 3.0], index=["ash", "oak"])
        >>> function = fn.FromCallable(lambda picks: scores.iloc[picks].sum(), 2)
        >>> note_labels(function, scores=scores)
        >>> sk.maximize(sk.Problem(function, 1)).labels
        ['oak']
    """
    note(function, **data)


def note_matrix(owner: object, name: str, matrix: object, **by_column: object) -> None:
    """Note a matrix whose rows are the elements, with data that has an entry for each column."""
    if "pandas" in sys.modules:
        note(owner, **{name: matrix})
        others = [_order(values, other) for other, values in by_column.items()]
        if len(getattr(matrix, "shape", ())) == 2:  # for a list of sets, weights go by item
            _compared([_order(matrix, name, "columns"), *others])


def note_square(owner: object, name: str, matrix: object) -> None:
    """Note a matrix whose rows and columns are both the elements."""
    note(owner, **{name: matrix})
    _compared([_order(matrix, name), _order(matrix, name, "columns")])


def note_points(
    owner: object, points: object, metric: object, clients: object = None, weights: object = None
) -> None:
    """Note the arguments of a function of distances, whose weights go with its clients."""
    if metric == "precomputed":
        note_matrix(owner, "points", points, weights=weights)
    else:
        note(owner, points=points)
        served = _order(points, "points") if clients is None else _order(clients, "clients")
        _compared([served, _order(weights, "weights")])


def index_of(owner: object) -> Any:
    """Return the pandas index that was noted for `owner`, unless it only counts 0, 1, ..."""
    order = getattr(owner, "_row_order", None)
    return None if order is None or _is_default(order.labels) else order.labels


def _order(values: Any, name: str, axis: str = "index") -> _Order | None:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(values, pandas.DataFrame | pandas.Series) and hasattr(values, axis):
        return _Order(f"the {axis} of {name}", getattr(values, axis))
    return None


def _compared(orders: list[_Order | None]) -> _Order | None:
    """Warn of the first disagreement, and return the order that says most."""
    known = [order for order in orders if order is not None]
    for later, second in enumerate(known):
        for first in known[:later]:
            if (at := _first_misplaced(first.labels, second.labels)) is not None:
                ours, theirs = (order.labels[at : at + 1].tolist()[0] for order in (first, second))
                warn(
                    f"the labels in {first.source} and in {second.source} are in different orders: "
                    f"position {at} holds {ours!r} and {theirs!r}. They are matched by position, "
                    "not by label. To match by label, reorder one with .reindex(); to keep "
                    "matching by position, pass its .to_numpy()"
                )
                return first
    return min(known, key=lambda order: _is_default(order.labels), default=None)


def _first_misplaced(first: Any, second: Any) -> int | None:
    if len(first) != len(second) or first.equals(second):
        return None
    # Numbering both at once gives equal labels one code, whatever their types.
    codes, _ = first.to_flat_index().append(second.to_flat_index()).factorize()
    ours, theirs = codes.reshape(2, -1)
    shared = np.isin(theirs, ours)
    # 0, 1, 2, ... beside the labels of a filtered table is a new Series, and means positions.
    if (_is_default(first) or _is_default(second)) and np.setxor1d(ours, theirs).size:
        return None
    misplaced = shared & (ours != theirs)
    return int(misplaced.argmax()) if misplaced.any() else None


def _is_default(labels: Any) -> bool:
    return labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels)))
