"""Count, line up and take the rows of whatever scikit-learn accepts as data."""

import importlib
import sys
from typing import Any

import numpy as np

from submodkit._base import alignment, checks
from submodkit._base.arrays import Indices
from submodkit._base.errors import InputError
from submodkit._base.frames import NUMBER_TYPE, refuse_lazy
from submodkit._data.convert import is_sparse
from submodkit._solve import batches


def count(data: Any, name: str) -> int:
    refuse_lazy(data, name)
    try:
        return batches.count(_indexable(data))
    except ValueError as error:
        raise InputError(f"{name} must have an entry for each row: {error}") from None


def take(data: Any, positions: Indices) -> Any:
    taken = batches.take(_indexable(data), positions)
    if is_sparse(data):
        return taken.asformat(data.format)
    return tuple(taken) if isinstance(data, tuple) else taken


def as_frame(rows: Any, library: str, names: Any, positions: Indices) -> Any:
    """Return rows as a frame of pandas or polars. A new index holds their positions."""
    if is_sparse(rows):
        raise InputError(
            f"sparse rows cannot be returned as a {library} frame; use "
            "set_output(transform='default')"
        )
    module = importlib.import_module(library)
    if isinstance(rows, module.DataFrame):
        return rows
    if hasattr(rows, "columns"):  # the other library's, whose columns have types of their own
        columns = [rows[name].to_list() for name in rows.columns]
    else:
        columns = [*np.asarray(rows).T]
    by_name = dict(zip(names, columns, strict=True))
    return (
        module.DataFrame(by_name, positions) if library == "pandas" else module.DataFrame(by_name)
    )


def is_bundle(data: Any, rows: int) -> bool:
    """Tell a tuple of tables, such as `(X, y)`, from a tuple of that many rows."""
    return isinstance(data, tuple) and (
        len(data) != rows or any(len(getattr(part, "shape", ())) > 1 for part in data)
    )


def flat(values: Any) -> Any:
    """Return one value for each row, from a Series or a table of one column too."""
    if isinstance(values, list | tuple):
        return values
    array = np.asarray(values)
    return array[:, 0] if array.shape[1:] == (1,) else array


def labels_of(data: Any) -> Any:
    """Return a pandas table with the data's row labels and none of its values, or `None`."""
    return sys.modules["pandas"].DataFrame(index=data.index) if hasattr(data, "iloc") else None


def require_aligned(values: Any, name: str, rows: int, labels: Any) -> None:
    """Refuse another length, and warn if position and label would match rows differently."""
    length = count(values, name)
    if length != rows:
        raise InputError(f"X has {rows} rows, but {name} has {length}")
    alignment.note(None, X=labels, **{name: values})


def positions(chosen: Any, rows: int, labels: Any) -> list[int]:
    """Read `initial`: positions, a mask, or a part of a frame's index."""
    if chosen is None:
        return []
    if labels is not None and hasattr(chosen, "get_indexer"):
        if not (labels.index.is_unique and chosen.isin(labels.index).all()):
            raise InputError(
                "each label in initial must name exactly one row of X; otherwise pass a boolean "
                "mask"
            )
        chosen = labels.index.get_indexer(chosen)
    elif np.asarray(chosen).dtype == np.bool_:
        require_aligned(chosen, "initial", rows, labels)
        chosen = np.flatnonzero(flat(chosen))
    return [*checks.indices(chosen, "initial", rows).tolist()]


def odd_columns(data: Any) -> str:
    """Name a frame's columns that hold no numbers, as the start of a message."""
    is_frame = hasattr(data, "columns") and hasattr(data, "dtypes")
    odd = [
        repr(name)
        for name, kind in (zip(data.columns, data.dtypes, strict=True) if is_frame else ())
        if not NUMBER_TYPE.match(str(kind))
    ]
    return f"drop or encode the columns of X that are not numbers: {', '.join(odd)}. " * bool(odd)


def _indexable(data: Any) -> Any:
    if isinstance(data, tuple):
        return list(data)
    indexable = hasattr(data, "shape") and hasattr(data, "__getitem__")
    return (
        data if indexable or is_sparse(data) or isinstance(data, list | dict) else np.asarray(data)
    )
