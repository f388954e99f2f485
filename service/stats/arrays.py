"""The array types of the statistics, in the one memory layout that the kernels are compiled for."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def floats(values: ArrayLike) -> Floats:
    """Contiguous and writable: any other layout would make numba compile a kernel again."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def column(values: ArrayLike) -> Floats:
    """Values that a whole batch shares."""
    return floats(values).reshape(-1, 1)


def diagonal_scale(matrix: Floats) -> Floats:
    """What divides a matrix to a diagonal of 1, as a covariance to its correlations."""
    return floats(np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))


def pick(array: Floats, which: Integers | slice) -> Floats:
    """Some members of a batch. What all members share stays shared."""
    if array.shape[-1] == 1:
        return array
    return floats(array[..., which]) if isinstance(which, slice) else np.take(array, which, axis=-1)


def widen(array: Floats, size: int) -> Floats:
    """A read-only view with a value for each member of the batch."""
    return np.broadcast_to(array, (*array.shape[:-1], size))


def stacked(top: Floats, bottom: Floats) -> Floats:
    """The rows of both. The result is shared only if both are."""
    size = max(top.shape[1], bottom.shape[1])
    rows = np.empty((len(top) + len(bottom), size))
    rows[: len(top)] = top
    rows[len(top) :] = bottom
    return rows


def lattice(axes: tuple[Floats, ...]) -> Floats:
    """[axis, node]: every combination, with the last axis varying fastest."""
    if len(axes) < 2:
        return np.array(axes, dtype=float) if axes else np.empty((0, 1))
    return np.stack([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")])


def joined(blocks: Sequence[Floats]) -> Floats:
    """Arrays [..., arm, member], arm after arm. The result is shared only if all are."""
    size = max(each.shape[-1] for each in blocks)
    return blocks[0] if len(blocks) == 1 else np.concatenate([widen(each, size) for each in blocks], axis=-2)


def interpolated(dose: Floats, known: Floats, values: Floats) -> Floats:
    """At `dose` [arm, data set], from `values` [known dose, data set]: linearly between them, and level beyond."""
    position = np.interp(dose, known, np.arange(known.size))
    below = np.take_along_axis(values, np.floor(position).astype(np.int64), axis=0)
    above = np.take_along_axis(values, np.ceil(position).astype(np.int64), axis=0)
    return floats(below + position % 1 * (above - below))
