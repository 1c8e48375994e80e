"""Turn the ways in which Dask users hold data into a list of delayed batches."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from submodkit._base.errors import InputError, import_extra, warn


def as_delayed(chunks: Any) -> list[Any]:
    if _is_lazy_batch(chunks):
        chunks = [chunks]
    elif isinstance(chunks, dict) or (isinstance(chunks, tuple) and _is_side_by_side(chunks)):
        chunks = _zipped(chunks)
    elif _is_split(chunks):
        chunks = _blocks(chunks)
    if isinstance(chunks, str) or hasattr(chunks, "shape") or not isinstance(chunks, Iterable):
        chunks = []
    delayed = [_delayed(chunk, loads=True) for chunk in chunks]
    if not delayed:
        raise InputError(
            "chunks must be a Dask array or DataFrame, a tuple or dict of those, "
            "or a list of at least one chunk"
        )
    return delayed


def client_for(chunks: Any, delayed: list[Any], client: Any) -> Any:
    """Futures, and data that was persisted, can be reached only by the client that made them."""
    for owner in _owners(chunks, delayed):
        client = owner if client is None else client
        address = client if isinstance(client, str) else client.scheduler.address
        if owner.status != "running" or not (client is owner or _serves(owner, address)):
            raise InputError(
                f"the chunks hold futures of another cluster than {address}, or of a client "
                "that is closed; pass the client that made them"
            )
        client = owner
    return client


def _owners(chunks: Any, delayed: list[Any]) -> set[Any]:
    """`futures_of` misses the arguments of tasks, and `to_delayed` drops what was persisted."""
    distributed = import_extra("distributed", "dask")
    layers = dict[Any, Any]()
    owners = {future.client for future in distributed.futures_of(chunks)}
    for chunk in delayed:
        layers.update(getattr(chunk.dask, "layers", {chunk.key: chunk.dask}))
    waiting = [task for layer in layers.values() for task in layer.values()]
    while waiting:
        task = waiting.pop()
        if isinstance(task, distributed.Future):
            owners.add(task.client)
        elif type(task) is tuple:
            waiting += task
        elif type(task).__module__.startswith("dask.") and not _is_lazy_batch(task):
            waiting += [*getattr(task, "args", ()), *getattr(task, "kwargs", {}).values()]
    return owners - {None}


def _serves(client: Any, address: str) -> bool:
    comm = import_extra("distributed.comm", "dask")
    try:
        return bool(comm.resolve_address(address) == comm.resolve_address(client.scheduler.address))
    except (OSError, ValueError):
        return False


def _is_lazy_batch(thing: Any) -> bool:
    """Ask this first, since a delayed object claims to have every attribute."""
    delayed = import_extra("dask.delayed", "dask")
    distributed = import_extra("distributed", "dask")
    return isinstance(thing, delayed.Delayed | distributed.Future)


def _is_grid(thing: Any) -> bool:
    """Whether it is what a Dask array's `to_delayed` returns."""
    return isinstance(thing, np.ndarray) and thing.size > 0 and _is_lazy_batch(thing.flat[0])


def _is_split(thing: Any) -> bool:
    return _is_grid(thing) or (not _is_lazy_batch(thing) and hasattr(thing, "to_delayed"))


def _is_side_by_side(parts: tuple[Any, ...]) -> bool:
    """Tell `(features, costs)` from a tuple of chunks."""
    if any(map(_is_grid, parts)):
        return True
    if len(parts) < 2 or any(_is_lazy_batch(part) or not hasattr(part, "shape") for part in parts):
        return False
    layouts = {(part.shape[1:], *getattr(part, "columns", ())) for part in parts}
    if len(layouts) > 1:
        return True
    lengths = {part.shape[0] for part in parts if isinstance(part.shape[0], int)}
    if len(lengths) <= 1 and any(map(_is_split, parts)):
        warn(
            f"chunks is a tuple of {len(parts)} Dask collections of one shape. They are taken as "
            "chunks, one after another; pass a list to say so. If they describe the same rows, as "
            "(features, costs) does, pass a dict instead"
        )
    return False


def _zipped(whole: tuple[Any, ...] | dict[Any, Any]) -> list[Any]:
    """Split parts that describe the same rows at the same places."""
    parts = list(whole.values() if isinstance(whole, dict) else whole)
    if not any(map(_is_split, parts)):
        return [whole]
    arrays = [part for part in parts if _is_split(part) and hasattr(part, "rechunk")]
    if arrays and not np.isnan([array.shape[0] for array in arrays]).any():
        parts = [_split_like(part, arrays[0]) for part in parts]
    columns = [_blocks(part) if _is_split(part) else [part] for part in parts]
    counts = {len(column) for column in columns}
    if len(counts) > 1:
        raise InputError(
            f"the collections in chunks must be split alike, but have {sorted(counts)} blocks"
        )
    rows = zip(*columns, strict=True)
    return [dict(zip(whole, row, strict=True)) if isinstance(whole, dict) else row for row in rows]


def _split_like(part: Any, model: Any) -> Any:
    if _is_grid(part) or _is_lazy_batch(part) or (_is_split(part) and not hasattr(part, "rechunk")):
        return part
    array = import_extra("dask.array", "dask").asarray(part)
    if array.shape[:1] != model.shape[:1]:
        raise InputError(f"the arrays in chunks differ in length: {model.shape} and {array.shape}")
    return array.rechunk({0: model.chunks[0]})


def _blocks(whole: Any) -> list[Any]:
    """Return delayed blocks of whole rows."""
    if hasattr(whole, "rechunk"):
        whole = whole.rechunk(dict.fromkeys(range(1, whole.ndim), -1))
    grid = whole if _is_grid(whole) else whole.to_delayed()
    if not isinstance(grid, np.ndarray):
        return list(grid)
    if grid.size == len(grid):
        return list(grid.ravel())
    return [import_extra("dask", "dask").delayed(np.block)([row.tolist()]) for row in grid]


def _delayed(chunk: Any, *, loads: bool = False) -> Any:
    dask = import_extra("dask", "dask")
    if isinstance(chunk, tuple):
        return dask.delayed(_as_tuple)(*map(_delayed, chunk))
    if isinstance(chunk, dict):
        return dask.delayed(_as_dict)(_delayed(list(chunk)), *map(_delayed, chunk.values()))
    if _is_lazy_batch(chunk) or dask.is_dask_collection(chunk):
        return dask.delayed(_as_is)(chunk)
    if loads and callable(chunk):
        return dask.delayed(chunk)()
    return dask.delayed(chunk, traverse=False)


def _as_is(batch: Any) -> Any:
    return batch


def _as_tuple(*parts: Any) -> tuple[Any, ...]:
    return parts


def _as_dict(keys: list[Any], *parts: Any) -> dict[Any, Any]:
    return dict(zip(keys, parts, strict=True))
