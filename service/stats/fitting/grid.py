"""The nodes from which the search for φ starts.

Nodes lie evenly along the path that the curve's shape travels, not evenly in φ: they crowd where a small
change in φ turns the shape at the trial's doses, however wide the bounds are and whatever the units.
"""

import itertools
import math
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from service.stats.arrays import Floats, Integers, column, lattice
from service.stats.curves.curve import Curve
from service.stats.fitting.linear import orthonormal_basis

_PROBES = 256
_MOST_DOSES = 48


@dataclass(frozen=True)
class Effort:
    """How hard to search. Each tuple is by the number of searched parameters, from one to three."""

    turn: tuple[float, float, float]  # radians of shape between nodes
    most_nodes: tuple[int, int, int]  # on one axis
    starts: tuple[int, int, int]  # local minima of the grid to refine
    # On one axis, refining gains about turn² of the whole sum of squares at most, so far higher minima are left.
    # On more, a valley can run deep between the nodes.
    slack: float


# For full and for fast precision. A real trial leaves most lanes idle, so a far finer search is nearly free.
FINE = Effort(turn=(0.01, 0.04, 0.1), most_nodes=(1024, 192, 48), starts=(16, 32, 64), slack=1.0)
COARSE = Effort(turn=(0.1, 0.2, 0.3), most_nodes=(256, 64, 20), starts=(3, 8, 12), slack=0.06)


@dataclass(frozen=True, eq=False)
class Grid:
    curve: Curve
    axes: tuple[Floats, ...]  # positions, for each searched parameter
    starts: int
    slack: float

    @cached_property
    def positions(self) -> Floats:
        """[searched parameter, node]"""
        return lattice(self.axes)

    @cached_property
    def phi(self) -> Floats:
        return self.curve.phi(self.positions)

    @cached_property
    def spacing(self) -> Floats:
        return lattice(tuple(np.gradient(axis) if axis.size > 1 else np.zeros(1) for axis in self.axes))

    def holding(self, axes: Container[int]) -> "Grid":
        """The grid over the other axes. A held axis has one node, and no spacing for Newton's method to move by."""
        kept = tuple(axis[:1] if k in axes else axis for k, axis in enumerate(self.axes))
        free_axes = sum(axis.size > 1 for axis in kept)
        return Grid(self.curve, kept, starts=min(self.starts, 4 * free_axes), slack=self.slack)

    @property
    def neighbours(self) -> Integers:
        return _neighbours(tuple(axis.size for axis in self.axes))


def make_grid(curve: Curve, doses: Floats, effort: Effort) -> Grid:
    """A grid for data at or near these doses."""
    doses = np.unique(doses)
    if doses.size > _MOST_DOSES:
        doses = doses[np.linspace(0, doses.size - 1, _MOST_DOSES).round().astype(int)]
    rank = curve.searched.size - 1
    axes = []
    for k in range(curve.searched.size):
        probes, turned = _path(curve, column(doses), k)
        # A share is spread evenly, since a fit can also change where the shape hardly turns.
        evenly = (probes - probes[0]) / (probes[-1] - probes[0]) * 0.6
        steps = turned / effort.turn[rank] + evenly / effort.turn[rank]
        count = min(math.ceil(steps[-1] - 1e-6) + 1, effort.most_nodes[rank])
        axes.append(np.interp(np.linspace(0, steps[-1], count), steps, probes))
    starts = effort.starts[rank] if axes else 1
    slack = effort.slack if len(axes) == 1 else 1.0
    return Grid(curve, tuple(axes), starts=starts, slack=slack)


def _path(curve: Curve, dose: Floats, k: int) -> tuple[Floats, Floats]:
    """Positions on axis k, and the angle that the shape has turned by each, at its fastest over the other axes."""
    ends = curve.position_box[:, :, 0].T
    others = tuple(np.linspace(end[0], end[1], 5) for index, end in enumerate(ends) if index != k)
    probes = np.linspace(ends[k, 0], ends[k, 1], _PROBES)
    for _ in range(6):
        positions = lattice((*others, probes))[np.insert(np.arange(len(others)), k, len(others))]
        basis = np.nan_to_num(orthonormal_basis(curve, dose, np.ones_like(dose), curve.phi(positions)))
        basis[-1] /= np.maximum(np.linalg.norm(basis[-1], axis=0), 1e-300)
        basis = basis.reshape(-1, basis.shape[2] // probes.size, probes.size)
        turns = np.minimum(np.linalg.norm(np.diff(basis), axis=0).max(axis=0), 1.0)
        coarse = np.flatnonzero(turns > 0.3)
        if not coarse.size or probes.size + 7 * coarse.size > 4 * _PROBES:
            break
        finer = np.linspace(probes[coarse], probes[coarse + 1], 9)[1:-1]
        sampled = probes
        probes = np.union1d(probes, finer)
    else:
        probes = sampled
    return probes, np.concatenate([[0.0], np.cumsum(turns)])


@lru_cache(maxsize=16)
def _neighbours(shape: tuple[int, ...]) -> Integers:
    """[node, neighbour], diagonal ones too; a node stands in for a neighbour that it lacks.

    On a face of the box only that face counts: fits often end there, in a valley too narrow for the grid to show.
    """
    if not shape:
        return np.zeros((1, 1), dtype=np.int64)
    index = np.indices(shape).reshape(len(shape), -1)
    moves = [move for move in itertools.product((-1, 0, 1), repeat=len(shape)) if any(move)]
    last = np.array(shape)[:, None] - 1
    on_edge = ((index == 0) | (index == last)) & (last > 0)
    on_edge &= on_edge.sum(axis=0) < np.count_nonzero(last)  # a corner keeps all its neighbours
    moved = (np.clip(index + np.where(on_edge, 0, np.array(move)[:, None]), 0, last) for move in moves)
    return np.stack([np.ravel_multi_index(tuple(each), shape) for each in moved], axis=1).astype(np.int64)
