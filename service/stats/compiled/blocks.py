"""Moving a batch through the lanes, one block of data sets at a time."""

import math

import numpy as np

from service.stats.arrays import Floats
from service.stats.compiled.jit import inline, kernel, routine
from service.stats.compiled.lanes import WIDTH, Lanes, lane, load, spread, store, with_lane

LANE_NUMBERS = np.arange(WIDTH, dtype=float)  # by which a kernel leaves the spare lanes out of a sum


def scratch(*shape: int) -> Floats:
    """Room for an array of `Lanes`, aligned to cache lines."""
    size = math.prod(shape) * WIDTH
    room = np.zeros(size + 8)
    skip = _to_cache_line(room)
    return room[skip : skip + size].reshape((*shape, WIDTH))


@kernel
def _to_cache_line(room: Floats) -> int:
    return int(-np.int64(room.ctypes.data) % 64 // 8)


@inline
def read(row: Floats, start: int) -> Lanes:
    """The block of a batch that begins at `start`. A shared value, or the last one, fills spare lanes."""
    if row.size == 1:
        return spread(row[0])
    if start + WIDTH <= row.size:
        return load(row[start:])
    return _read_end(row, start)


@inline
def write(row: Floats, start: int, values: Lanes) -> None:
    if start + WIDTH <= row.size:
        store(row[start:], values)
    else:
        _write_end(row, start, values)


@routine
def _read_end(row: Floats, start: int) -> Lanes:
    values = spread(row[-1])
    for index in range(start, row.size):
        values = with_lane(values, index - start, row[index])
    return values


@routine
def _write_end(row: Floats, start: int, values: Lanes) -> None:
    for index in range(start, row.size):
        row[index] = lane(values, index - start)


@inline
def sum_of_lanes(values: Lanes) -> float:
    total = 0.0
    for index in range(WIDTH):
        total += lane(values, index)
    return total


@inline
def largest_lane(values: Lanes) -> float:
    largest = lane(values, 0)
    for index in range(1, WIDTH):
        largest = max(largest, lane(values, index))
    return largest


@inline
def member(row: Floats, index: int) -> float:
    """One data set's value, whether or not the batch shares it."""
    value: float = row[min(index, row.size - 1)]
    return value
