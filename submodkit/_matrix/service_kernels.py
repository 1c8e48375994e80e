"""Compiled scans of tiles of costs, and of shortlists."""

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._matrix.compiling import compiled


@compiled
def keep_lowest(tile: Floats, first_row: int, who: Indices, lowest: Floats) -> None:
    """Merge a tile into each column's lowest costs. It spoils the tile."""
    for i in range(tile.shape[0]):
        row, best = tile[i], lowest[0]
        for j in range(len(row)):
            who[j] = first_row + i if row[j] < best[j] else who[j]
        for rank in range(lowest.shape[0]):
            held = lowest[rank]
            for j in range(len(row)):
                held[j], row[j] = min(held[j], row[j]), max(held[j], row[j])


@compiled
def list_below(
    tile: Floats,
    radii: Floats,
    weights: Floats,
    first_client: int,
    lengths: Indices,
    clients: Array,
    values: Floats,
) -> int:
    count = np.uint64(0)
    for i in range(tile.shape[0]):
        row, start = tile[i], count
        for j in range(len(row)):  # always writing is quicker than a branch
            clients[count] = j
            count += np.uint64(row[j] < radii[j])
        for entry in range(start, count):
            values[entry] = row[clients[entry]] * weights[clients[entry]]
            clients[entry] += first_client
        lengths[i] = count - start
    return int(count)


@compiled
def append_to_rows(
    lengths: Indices,
    clients: Array,
    values: Floats,
    ends: Indices,
    all_clients: Array,
    all_values: Floats,
) -> None:
    entry = np.uint64(0)
    for i in range(len(lengths)):
        for place in range(np.uint64(ends[i]), np.uint64(ends[i] + lengths[i])):
            all_clients[place], all_values[place] = clients[entry], values[entry]
            entry += np.uint64(1)
        ends[i] += lengths[i]


@compiled
def tile_savings(tile: Floats, levels: Floats, weights: Floats, in_turn: bool, out: Floats) -> None:
    for i in range(tile.shape[0]):
        row, total = tile[i], 0.0
        for j in range(len(row)):
            total += max(levels[j] - row[j], 0.0) * weights[j]
        out[i] = total
        if in_turn:
            for j in range(len(row)):
                levels[j] = min(levels[j], row[j])


@compiled
def earnings(
    starts: Indices, clients: Array, values: Floats, prices: Floats, rows: Indices, out: Floats
) -> None:
    for position in range(len(rows)):
        row, total = rows[position], 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += max(prices[clients[entry]] - values[entry], 0.0)
        out[position] = total


@compiled
def takers(
    starts: Indices,
    clients: Array,
    values: Floats,
    prices: Floats,
    rows: Indices,
    shares: Floats,
    out: Floats,
) -> None:
    for row in rows:
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            out[clients[entry]] += shares[row] * (values[entry] < prices[clients[entry]])
