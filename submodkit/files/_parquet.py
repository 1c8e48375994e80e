"""The columns of Parquet files. A column is read when it is asked for, a batch at a time."""

import functools
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._base.memory import require_memory
from submodkit._base.vectors import with_gaps
from submodkit.files import _pandas
from submodkit.files._arrow import floats_of, is_number, without_views
from submodkit.files._export import parquet_bytes
from submodkit.files._shards import Shard, find_shards
from submodkit.files._storage import Columns, RowError, Rows, cell_text, positions_in, python_values

_MOST_OPEN = 100  # files; opening a wide one takes longer than reading one of its columns
_COPIES = 2.5  # of a column, which may be in memory at once


class ParquetColumns(Columns):
    """The rows of some shards, one after another.

    Attributes:
        names: Those of the first shard, in its order.
    """

    typed = True
    nested = True

    def __init__(self, shards: list[Shard], source: str) -> None:
        self._shards = shards
        self._source = source
        self._open = functools.lru_cache(_MOST_OPEN)(Shard.open)
        self.height = sum(shard.height for shard in shards)
        self._require_memory(8 * self.height)
        index, self.metadata = _pandas.restore_index(shards)
        self._positions, self._types = _matched(shards)
        self.names: list[str] = shards[0].schema.names
        self.width = len(self.names)
        self.index_columns = {at for at, name in enumerate(self.names) if name in index}
        if shards[0].name != source:
            self.parts = [(shard.name, range(1, shard.height + 1)) for shard in shards]
        if not self.width:
            raise InputError(f"{source}: the file has no columns")

    def cells(self, column: int, rows: Rows = None) -> list[str]:
        cells: list[str] = []
        size = 0
        for batch in self._batches(column) if rows is None else [self.values(column, rows)]:
            size += batch.nbytes  # repeated text is larger than the file says
            self._require_memory(size)
            try:
                cells += map(cell_text, python_values(batch))
            except (pa.ArrowException, ValueError, OverflowError) as error:
                name = self.names[column]
                raise InputError(
                    f"{self._source}: column {name!r} cannot be read: {error}"
                ) from None
        return cells

    def floats(self, column: int) -> Floats | None:
        kind = self._types[column]
        if not (is_number(kind) or pa.types.is_decimal(kind)):
            return None
        values = pa.chunked_array([*self._batches(column)], kind)
        if pa.types.is_decimal(kind):
            values = values.cast(pa.string())  # the direct cast is not correctly rounded
        numbers = floats_of(values)
        return None if np.isinf(numbers).any() else numbers

    def vectors(self, column: int, length: int, error: RowError) -> NDArray[Any]:
        kind = self._types[column]
        is_list = isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
        if not (is_list and is_number(kind.value_type)):
            return super().vectors(column, length, error)
        is_narrow = kind.value_type.bit_width <= 16 or pa.types.is_float32(kind.value_type)
        precision = np.dtype(np.float32 if is_narrow else np.float64)
        self._require_memory(self.height * length * precision.itemsize)
        matrix = np.empty((self.height, length), precision)
        start = 0
        for lists in self._batches(column):
            lengths = floats_of(pa.chunked_array([pc.list_value_length(lists)]))
            present = ~np.isnan(lengths)
            for row in np.flatnonzero(present & (lengths != length))[:1]:
                fault = f"the vector has {lengths[row]:.0f} numbers, where the others have {length}"
                raise error(start + int(row), fault)
            entries = floats_of(pa.chunked_array([lists.flatten()]))
            matrix[start : start + len(lists)] = with_gaps(entries.reshape(-1, length), present)
            start += len(lists)
        return matrix

    def values(self, column: int, rows: Sequence[int]) -> pa.ChunkedArray:
        wanted, order = np.unique(np.asarray(rows, np.int64) % (self.height or 1), False, True)
        values = pa.chunked_array([*self._batches(column, wanted)], self._types[column])
        return values if np.array_equal(wanted, rows) else values.take(order)

    def _batches(self, column: int, rows: Indices | None = None) -> Iterator[pa.Array]:
        """Yield a column, or some ascending rows of it, in the type that the shards share."""
        start = 0
        for shard, positions in zip(self._shards, self._positions, strict=True):
            own = None if rows is None else rows[(start <= rows) & (rows < start + shard.height)]
            if own is None or len(own):
                wanted = None if own is None else own - start
                file = self._open(shard)
                yield from shard.batches(file, positions[column], self._types[column], wanted)
            start += shard.height

    def _require_memory(self, size: int) -> None:
        require_memory(size * _COPIES, f"unpacking {self._source}", "use fewer rows or columns")


def as_one_file(folder: str, limit: int) -> bytes:
    """Return the rows of a folder as one file, unless its own files pass a limit."""
    shards = find_shards([folder])
    if sum(os.path.getsize(shard.name) for shard in shards) > limit:
        raise InputError(f"{folder}: its files are larger than the limit of {limit / 1e6:g} MB")
    table = ParquetColumns(shards, folder)
    columns = [table.values(column, range(table.height)) for column in range(table.width)]
    return parquet_bytes(table.names, columns, table.metadata)


def _matched(shards: list[Shard]) -> tuple[list[list[int]], list[pa.DataType]]:
    """Return where each shard has each column, and for each a type that holds all of its values."""
    first = shards[0]
    names = first.schema.names
    positions = [positions_in(each.schema.names, each.name, names, first.name) for each in shards]
    types = [pa.null()] * len(first.schema)
    setters = [first.name] * len(types)  # the shard that last widened each type
    for shard, own in zip(shards, positions, strict=True):
        for column, field in enumerate(map(shard.schema.field, own)):
            pair = [pa.schema([("", kind)]) for kind in (types[column], without_views(field.type))]
            try:
                (shared,) = pa.unify_schemas(pair, promote_options="permissive").types
            except pa.ArrowException:
                raise InputError(
                    f"column {field.name!r} holds {types[column]} in {setters[column]}, but "
                    f"{field.type} in {shard.name}; save the files with the same types"
                ) from None
            if shared != types[column]:
                types[column] = shared
                setters[column] = shard.name
    for column, kind in enumerate(types):
        if pa.types.is_dictionary(kind) and len(shards) > 1:  # each has categories of its own
            types[column] = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
    return positions, types
