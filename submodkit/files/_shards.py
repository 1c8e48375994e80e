"""Parquet files: find them in folders, open them, and read a column of one in batches.

`pyarrow.dataset` lists the files and reads their folders' names. Its scanner is not used for the
rows: to take a few from a large row group, it holds that group's whole column.
"""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from submodkit._base.arrays import Indices
from submodkit._base.errors import InputError, warn
from submodkit.files._text import is_parquet, source_of

_BATCH_BYTES = 1 << 24
_MOST_BATCH_ROWS = 1 << 14


class Shard:
    """One file, which is on disk unless its content is given.

    Attributes:
        schema: The stored columns, and then those that `add` gave it.
        height: The number of rows.
    """

    def __init__(self, name: str, content: bytes | None = None) -> None:
        self.name = name
        self._content = content
        self._path = os.path.abspath(name)
        self._added: dict[str, range | pa.Scalar] = {}
        with self.reading():
            self._stamp = self._current_stamp()
            with self.open() as file:
                self.schema: pa.Schema = file.schema_arrow
                self.height: int = file.metadata.num_rows
                groups = [*map(file.metadata.row_group, range(file.num_row_groups))]
            self._heights = [group.num_rows for group in groups]
            if sum(self._heights) != self.height:
                raise ValueError(f"it has {sum(self._heights)} of {self.height} rows")
        rows = _BATCH_BYTES * self.height // max(sum(group.total_byte_size for group in groups), 1)
        self._batch_rows = min(max(rows, 1), _MOST_BATCH_ROWS)

    def add(self, name: str, values: range | pa.Scalar) -> None:
        """Add a column that the file does not store: a range, or one value for all rows."""
        self._added[name] = values
        kind = pa.int64() if isinstance(values, range) else values.type
        self.schema = self.schema.append(pa.field(name, kind))

    def open(self) -> pq.ParquetFile:
        with self.reading():
            return pq.ParquetFile(
                self._path if self._content is None else pa.BufferReader(self._content),
                buffer_size=1 << 20,  # or a large row group is read whole, beside its own values
                pre_buffer=False,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # nanoseconds wrap around after the year 2262
            )

    def batches(
        self, file: pq.ParquetFile, column: int, kind: pa.DataType, rows: Indices | None
    ) -> Iterator[pa.Array]:
        """Yield a column in some type. Given ascending rows, read no further than they need."""
        start = 0
        with self.reading():
            for group, height in enumerate(self._heights):
                end = start + height
                last = end - 1 if rows is None else rows[rows < end].max(initial=-1)
                batches = self._of_group(file, column, group, start)
                while start <= last:
                    batch = next(batches, None)
                    if batch is None or start + len(batch) > end:
                        raise ValueError(f"row group {group} does not have its {height} rows")
                    batch.validate(full=True)
                    batch = batch.cast(kind)
                    if rows is None:
                        yield batch
                    else:
                        first, after = np.searchsorted(rows, [start, start + len(batch)])
                        yield batch.take(rows[first:after] - start)
                    start += len(batch)
                start = end

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
            reason = " ".join(str(error).split())[:200]
            raise InputError(
                f"{self.name}: the Parquet file is damaged or cut short: {reason}"
            ) from None

    def _of_group(
        self, file: pq.ParquetFile, column: int, group: int, start: int
    ) -> Iterator[pa.Array]:
        name = self.schema.field(column).name
        added = self._added.get(name)
        if isinstance(added, range):
            yield pa.array(added[start : start + self._heights[group]], pa.int64())
        elif added is not None:
            yield pa.repeat(added, self._heights[group])
        elif self._current_stamp() != self._stamp:
            raise InputError(f"{self.name} was changed or removed while its table was in use")
        else:
            repeat = self.schema.get_all_field_indices(name).index(column)
            for batch in file.iter_batches(self._batch_rows, [group], [name], use_threads=False):
                yield batch.column(batch.schema.get_all_field_indices(name)[repeat])

    def _current_stamp(self) -> tuple[int, int] | None:
        if self._content is not None or not os.path.exists(self._path):
            return None
        status = os.stat(self._path)
        return status.st_size, status.st_mtime_ns


def find_shards(paths: Sequence[str]) -> list[Shard]:
    """Open some files, and those in some folders. A folder `key=value` gives its files a column."""
    import pyarrow.dataset as ds
    from pyarrow.fs import LocalFileSystem

    names = [
        name for path in paths for name in (_files_in(path) if os.path.isdir(path) else [path])
    ]
    shards = {os.path.abspath(name).replace(os.sep, "/"): Shard(name) for name in names}
    if len(shards) < len(names):
        raise InputError(f"{' and '.join(paths)} include one file twice; name it once")
    folders = [os.path.abspath(p if os.path.isdir(p) else os.path.dirname(p)) for p in paths]
    options = ds.FileSystemFactoryOptions(
        os.path.commonpath(folders).replace(os.sep, "/"), ds.HivePartitioning.discover()
    )
    try:
        factory = ds.FileSystemDatasetFactory(
            LocalFileSystem(), [*shards], ds.ParquetFileFormat(), options
        )
        keys = factory.inspect_schemas()[-1]  # the files' own schemas come first
        fragments = [*factory.finish(keys).get_fragments()]
    except pa.ArrowException as error:
        raise InputError(
            f"{paths[0]}: its partition folders, named key=value, cannot be read: {error}"
        ) from None
    for fragment in fragments:
        shard = shards[fragment.path]
        values = ds.get_partition_keys(fragment.partition_expression)
        for key in keys:
            if key.name not in shard.schema.names:  # polars also stores it in the file
                shard.add(key.name, pa.scalar(values.get(key.name), key.type))
    return [*shards.values()]


def _files_in(folder: str) -> list[str]:
    """Return the Parquet files, `part.2` before `part.10`. Names such as `_SUCCESS` are skipped."""
    import pyarrow.dataset as ds

    def natural(name: str) -> list[Any]:
        parts = re.split("([0-9]+)", name)
        return [[int(part) if place % 2 else part for place, part in enumerate(parts)], name]

    if os.path.isdir(os.path.join(folder, "_delta_log")):
        raise InputError(
            f"{folder} is a Delta table, whose files may hold rows that were deleted; "
            "export it as plain Parquet"
        )
    try:
        listed = ds.dataset(os.path.abspath(folder), pa.schema([]), "parquet").files
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error}") from None
    inside = sorted((os.path.relpath(path, folder) for path in listed), key=natural)
    kinds = {os.path.join(folder, name): is_parquet(os.path.join(folder, name)) for name in inside}
    others = [name for name, is_shard in kinds.items() if not is_shard]
    if len(others) == len(kinds):
        raise InputError(
            f"{folder}: the folder has no Parquet files; to read files of other formats, name "
            "each of them"
        )
    if others:
        warn(f"only Parquet files are read from a folder; skipped {source_of(others)}")
    return [name for name, is_shard in kinds.items() if is_shard]
