"""Find the embedding in a pandas, polars or Arrow table, without importing any of them."""

import numbers
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from submodkit._base.arrays import Array
from submodkit._base.errors import InputError
from submodkit._base.vectors import most_common_length, parse_vectors, usual_length, with_gaps

NUMBER_TYPE = re.compile(r"(?i)u?int\d|float|bool|decimal|sparse|double")  # a dtype's name
_SAMPLE = 30


def refuse_lazy(values: Any, name: str) -> None:
    if hasattr(type(values), "collect"):
        raise InputError(f"{name} is a lazy frame; call its .collect() first")


def column_names(values: Any, name: str) -> list[Any]:
    """Return those of a table, and none for anything else."""
    refuse_lazy(values, name)
    is_arrow = hasattr(type(values), "column_names")
    return [*(values.column_names if is_arrow else getattr(values, "columns", ()))]


def embedding_or_self(values: Any, name: str) -> Any:
    """Return a column of vectors, or a table's one such column, as a matrix; else `values`.

    A vector is a list or array of numbers, or text such as `[0.5, 0.1]`. A missing one is NaN.
    """
    refuse_lazy(values, name)
    if hasattr(values, "dask"):  # its cells are not there to be looked at
        return values
    found = [(title, cells) for title, cells in _columns(values, name) if _holds_vectors(cells)]
    if len(found) > 1:
        both = " and ".join(title for title, _ in found[:2])
        raise InputError(
            f"{both} both hold vectors; pass only the one by which to compare the rows"
        )
    return _matrix(*found[0]) if found else values


def _columns(values: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the columns that are not plain numbers, each with its name for messages."""
    if len(getattr(values, "shape", ())) == 1:
        if not _is_numbers(values):
            yield name, values
    elif hasattr(values, "iloc"):
        for position, kind in enumerate(values.dtypes):
            if kind.kind not in "biuf":
                yield f"column {values.columns[position]!r} of {name}", values.iloc[:, position]
    elif hasattr(values, "schema") and hasattr(values, "columns"):
        for title in column_names(values, name):
            if not _is_numbers(values[title]):
                yield f"column {title!r} of {name}", values[title]
    elif hasattr(values, "to_pylist") and not _is_numbers(values):
        yield name, values


def _is_numbers(column: Any) -> bool:
    kind = column.dtype if hasattr(column, "dtype") else getattr(column, "type", "float")
    return getattr(kind, "kind", "O") in "biuf" or bool(NUMBER_TYPE.match(str(kind)))


def _holds_vectors(column: Any) -> bool:
    sample = np.asarray(getattr(column, "iloc", column)[:_SAMPLE])
    if sample.ndim == 2:  # polars' Array
        return sample.dtype.kind in "biuf"
    texts = [cell.strip() for cell in sample if isinstance(cell, str)]
    if texts:
        return usual_length(texts) is not None
    lists = [cell for cell in sample if _is_list(cell)]
    return most_common_length([*map(_count_numbers, lists)]) is not None


def _is_list(cell: Any) -> bool:
    return isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim > 0)


def _count_numbers(vector: Any) -> int | None:
    """Return a vector's length, or `None` if it starts with something other than a number."""
    first = next((entry for entry in vector if entry is not None), None)
    return len(vector) if isinstance(first, numbers.Real | np.bool_) else None


def _matrix(title: str, column: Any) -> Array:
    def error(row: int, fault: str) -> InputError:
        return InputError(f"{title}, row {row}: {fault}")

    cells = np.asarray(column)
    if cells.ndim == 2:
        return cells
    texts = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
    length = usual_length(texts[:_SAMPLE])
    if length is not None:
        return parse_vectors(texts, length, error)
    present = np.array([*map(_is_list, cells)])
    lengths = np.array([*map(len, cells[present])])
    length = int(np.bincount(lengths).argmax())
    if (lengths != length).any():
        odd = int((lengths != length).argmax())
        fault = f"the vector has {lengths[odd]} numbers, where the others have {length}"
        raise error(int(np.flatnonzero(present)[odd]), fault)
    try:
        matrix = np.array(cells[present].tolist())
        if matrix.dtype.kind not in "biuf" or not present.all():
            matrix = matrix.astype(float)
    except (TypeError, ValueError, OverflowError) as failure:
        raise InputError(f"{title} must hold vectors of numbers: {failure}") from None
    return with_gaps(matrix, present)
